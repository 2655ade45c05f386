"""Crowley's critical process: recovery of parameters, and the test's size and power."""

from functools import partial

import numpy as np
from scipy import stats

import streamhawkes as sh
from benchmarks.reproduce._context import Context, print_table
from streamhawkes.arrays import Floats
from streamhawkes.estimation.inference.criticality import criticality_test
from streamhawkes.process.components.critical import Critical, NoImmigration

_KERNEL = Critical([0.6, 0.4], [0.02, 5.0])
_FIT_EVENTS, _TEST_EVENTS, _TEST_PATHS = 3000, 500, 39


def long_path(model: sh.Model, count: int, seed: tuple[int, int]) -> Floats:
    """The first `count` events of a line that has so many. Without immigrants, most die out."""
    random, end = np.random.default_rng(seed), 2e4
    while len(times := model.simulate(end, random, max_events=count)) < count:
        pass
    return times


def _fit(model: sh.Model, seed: tuple[int, int]) -> Floats:
    times = long_path(model, _FIT_EVENTS, seed)
    fit = sh.fit(times, kernel="critical", baseline=model.baseline.name, order=2)
    return np.array([list(fit.params.values()), list(fit.std_errors.values())])


def _test(model: sh.Model, seed: tuple[int, int]) -> tuple[float, float]:
    random = np.random.default_rng((*seed, 1))
    times = long_path(model, _TEST_EVENTS, seed)
    found = criticality_test(times, baseline="poisson", replications=_TEST_PATHS, seed=random)
    return found.p_value, stats.chi2.sf(found.statistic, 1) / 2


def run(context: Context) -> None:
    seeds = [(context.seed, i) for i in range(context.replications or 200)]
    rows = []
    for baseline in (sh.Poisson(0.1), NoImmigration()):
        model = sh.Model(baseline, _KERNEL)
        results = np.array(context.map(partial(_fit, model), seeds))
        for (name, truth), (values, errors) in zip(model.params.items(), results.T, strict=True):
            spread = values.std(ddof=1), np.nanmean(errors)
            coverage = np.mean(abs(values - truth) < 1.96 * errors)
            rows.append([baseline.name, name, truth, values.mean(), *spread, coverage])
    print_table(["baseline", "parameter", "true", "mean", "spread", "std error", "coverage"], rows)

    rows = []
    for branching in (1.0, 0.9, 0.8):
        model = sh.Model(sh.Poisson(1.0), sh.Exponential(branching, 1.0))
        p_values = np.array(context.map(partial(_test, model), seeds))
        rows.append([branching, *np.mean(p_values <= 0.05, axis=0)])
    print_table(["branching", "rejected at 5%", "by chi-squared"], rows)
    print(f"Each row is from {len(seeds)} samples.\n")
