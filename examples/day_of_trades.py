"""How buys and sells of E-mini futures excite each other over a day.

python examples/day_of_trades.py [PICTURE]
"""

import sys

import streamhawkes as sh

# The fills of one order share a time, and become one event. Give your file in the sample's place.
events = sh.to_events("emini", end="1d", sides=True, time_of_day=True)
print(events, events.left_out, events.clock, sep="\n")

fit = events.fit(order=2, shared_means=True)

# So many real ticks reject any model, and the usual errors are then too small.
robust = fit.sandwich()
print(f"\n{robust.summary()}\n")
print(f"The residuals' KS statistic is {sh.check_residuals(fit.residuals()).ks.statistic:.3f}.")
widest = max(robust.std_errors[name] / error for name, error in fit.std_errors.items() if error > 0)
print(f"Sandwich errors are up to {widest:.1f} times the usual ones.")

for child, row in zip(fit.model.names, fit.model.branching_matrix, strict=True):
    for parent, children in zip(fit.model.names, row, strict=True):
        print(f"A {parent} brings {children:.2f} {child}s.")

fit.plot().savefig(sys.argv[1] if len(sys.argv) > 1 else "day_of_trades.png", dpi=80)
