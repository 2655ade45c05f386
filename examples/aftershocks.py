"""Find the law of a catalogue's aftershocks, and forecast the weeks after its worst day.

python examples/aftershocks.py [PICTURE]
"""

import sys

import numpy as np

import streamhawkes as sh

# Thirty simulated years, in days. Put your catalogue's times here.
truth = sh.Model(sh.Poisson(0.05), sh.Omori.with_branching(0.7, offset=0.02, power=1.3))
end = 30 * 365.0
times = truth.simulate(end, seed=1)

kernels = [{"order": 1}, {"order": 2}, {"kernel": "omori"}]
comparison = sh.compare(times, end, candidates=[{"baseline": "poisson"} | k for k in kernels])
fit = comparison.best
print(comparison.summary(), fit.summary(), sep="\n\n")

main_shocks = fit.model.decluster(times, end).sum()
print(f"\nAbout {main_shocks:.0f} of the {len(times):,} shocks are no aftershocks.")

now = np.bincount(times.astype(int)).argmax() + 1.0
past, horizons = times[times <= now], [1, 7, 30]
counts = fit.model.forecast_counts(past, now, horizons=horizons, seed=1)
for days, mean, low, high in zip(horizons, counts.mean, *counts.interval(0.9), strict=True):
    came = np.sum((times > now) & (times <= now + days))
    print(f"Day {now:.0f} + {days}: {mean:.1f} expected, {low:.0f} to {high:.0f}; {came} came.")

fit.plot().savefig(sys.argv[1] if len(sys.argv) > 1 else "aftershocks.png", dpi=80)
