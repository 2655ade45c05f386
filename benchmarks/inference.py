"""How often 95% intervals cover, under a wrong model and on a coarse clock.

python -m benchmarks.inference [REPLICATIONS]
"""

import sys
import warnings

import numpy as np

import streamhawkes as sh
from benchmarks.reproduce._context import print_table

HAWKES = sh.Model(sh.Poisson(0.5), sh.Exponential(0.6, 0.3))
KERNEL = sh.Exponential(0.4, 0.3)


def unequal_days(random, scale=1):
    """Each of 30 days has an immigration rate of its own."""
    rates = 0.5 * random.gamma(4, 1 / 4, 30 * scale)
    return [sh.Model(sh.Poisson(rate), KERNEL).simulate(300, random) for rate in rates], 300


def slow_excitation(random, scale=1):
    """A second exponential, a hundred times slower."""
    model, end = sh.Model(sh.Poisson(0.2), sh.Exponential([0.4, 0.4], [0.3, 30.0])), 20_000 * scale
    return model.simulate(end, random), end


def right_model(random, scale=1):
    return HAWKES.simulate(10_000 * scale, random), 10_000 * scale


def covers(fit, truth):
    return [low <= truth[name] <= high for name, (low, high) in fit.intervals().items()]


def sandwich_coverage(simulate, replications, seed=1):
    """By parameter, of the usual and the sandwich intervals for one exponential.

    What they should cover is where that model's estimates tend, as a long sample shows.
    """
    random = np.random.default_rng(seed)
    limit = sh.fit(*simulate(random, 200), start=HAWKES)
    fits = (sh.fit(*simulate(random), start=limit.model) for _ in range(replications))
    found = [[covers(own, limit.params) for own in (fit, fit.sandwich())] for fit in fits]
    return dict(zip(limit.params, np.mean(found, axis=0).T, strict=True))


def coarse_clock(model, replications):
    """Rows for each parameter, from about 2,500 events stamped in whole units."""
    found = []
    for seed in range(replications):
        stamps, options = np.ceil(model.simulate(2000, seed)), {"baseline": model.baseline.name}
        with warnings.catch_warnings(action="ignore"):
            merged = sh.fit(stamps, 2000, ties="merge", **options)
        fit = sh.fit(stamps, 2000, ties="censor", **options)
        found.append([[*merged.params.values()], [*fit.params.values()], covers(fit, model.params)])
    merged, censored, covered = np.transpose(found, (1, 0, 2))
    columns = np.median(merged, axis=0), np.median(censored, axis=0), covered.mean(axis=0)
    return zip(model.params, model.params.values(), *columns, strict=True)


def main(replications):
    rows = [
        [simulate.__name__.replace("_", " "), name, *shares]
        for simulate in (right_model, unequal_days, slow_excitation)
        for name, shares in sandwich_coverage(simulate, replications).items()
    ]
    print_table(["simulation", "parameter", "usual", "sandwich"], rows)
    models = HAWKES, sh.Model(sh.Weibull(0.6, 1.0), sh.Exponential(0.5, 2.0))
    rows = [row for model in models for row in coarse_clock(model, replications // 10)]
    print_table(["parameter", "true", "merged", "censored", "coverage"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
