import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import streamhawkes as sh
from streamhawkes.errors import FitError, InputError, ParameterError
from streamhawkes.estimation.inference.comparison import compare, poisson_immigration_test
from streamhawkes.estimation.inference.uncertainty import (
    draw_models,
    forecast_counts_with_uncertainty,
)
from streamhawkes.estimation.optimize.newton import newton
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.estimation.preprocessing.ties import resolve_ties
from streamhawkes.process.components.general_kernels import CustomKernel
from tests.conformance.cases import CASES

MODEL, END = sh.Model(sh.Weibull(0.5, 0.5), sh.Exponential(0.5, 2.0)), 300.0


@pytest.fixture(scope="module")
def times():
    return MODEL.simulate(END, 1)


@pytest.fixture(scope="module")
def fit(times):
    return sh.fit(times, END)


def test_criteria_and_intervals(fit, times):
    assert fit.aic == pytest.approx(8 - 2 * fit.log_likelihood)
    assert fit.bic == pytest.approx(4 * math.log(len(times)) - 2 * fit.log_likelihood)
    expected = stats.norm.interval(0.8, fit.params["shape"], fit.std_errors["shape"])
    assert fit.intervals(0.8)["shape"] == pytest.approx(expected)
    assert f"{fit.params['branching']:.6g}" in fit.summary()
    assert fit.warnings == []


def test_standard_errors_do_not_follow_later_changes_to_the_input(fit, times):
    own = times.copy()
    again = sh.fit(own, END)
    own *= 0.5
    assert again.std_errors == fit.std_errors


@pytest.mark.parametrize(
    "options", [{}, {"method": "newton"}, {"method": "em"}, {"kernel": "omori"}]
)
def test_the_unit_of_time_does_not_matter(times, options):
    seconds, nanoseconds = sh.fit(times, END, **options), sh.fit(times * 1e9, END * 1e9, **options)
    shifted = nanoseconds.log_likelihood + len(times) * math.log(1e9)
    assert shifted == pytest.approx(seconds.log_likelihood, abs=1e-3)
    assert nanoseconds.std_errors["shape"] == pytest.approx(seconds.std_errors["shape"], rel=0.01)


@pytest.mark.parametrize("name", ["exponential sum", "markov_pareto"])
def test_methods_agree_on_sums_and_marks(name):
    model = CASES[name].model
    times, marks = model.simulate(400, 1) if model.marks else (model.simulate(400, 1), None)
    methods = "quasi-newton", "newton", "em"
    first, *others = (sh.fit(times, 400, marks=marks, start=model, method=m) for m in methods)
    for other in others:
        assert other.converged
        assert other.log_likelihood == pytest.approx(first.log_likelihood, abs=1e-4)
        assert other.params == pytest.approx(first.params, rel=5e-3)


@pytest.mark.parametrize("method", ["quasi-newton", "newton", "em"])
def test_an_estimate_on_a_bound_says_so(method):
    evenly = np.arange(1, 201) + np.random.default_rng(1).uniform(0, 0.3, 200)
    fit = sh.fit(evenly, 204, baseline="poisson", method=method)
    assert "branching" in fit.at_bounds
    assert "On a bound" in fit.summary()
    assert fit.to_dict()["std_errors"]["branching"] is None
    assert fit.std_errors["rate"] == pytest.approx(200**0.5 / 204, rel=1e-3)


def test_a_fit_that_did_not_converge_says_so(fit):
    assert "did not converge" in dataclasses.replace(fit, converged=False).summary()


def test_newton_climbs_from_a_saddle_to_a_bound():
    def objective(point):
        x, y = point
        return Evaluation(x * x - y**4, np.array([2 * x, -4 * y**3]), np.diag([-2.0, 12 * y * y]))

    bounds = np.array([-9.0, -9.0]), np.array([5.0, 9.0])
    best = newton(objective, np.array([0.1, 3.0]), *bounds)
    assert best.converged
    assert best.point == pytest.approx([5.0, 0.0], abs=0.02)
    assert not newton(objective, np.array([0.1, 3.0]), *bounds, max_iterations=2).converged


def test_the_likelihood_ratio_is_chi_squared_under_poisson_immigration():
    hawkes = sh.Model(sh.Poisson(1.0), sh.Exponential(0.5, 0.2))
    tests = [poisson_immigration_test(hawkes.simulate(200, seed), 200) for seed in range(25)]
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 1e-3


def test_comparison_finds_the_true_family(times):
    candidates = [{"baseline": "poisson"}, {"baseline": "weibull"}, {"baseline": "gamma"}]
    comparison = compare(MODEL.simulate(1500, 1), 1500, candidates=candidates)
    assert comparison.best.model.baseline.name == "weibull"
    assert [row.fit.aic for row in comparison.rows] == sorted(r.fit.aic for r in comparison.rows)
    assert comparison.summary().splitlines()[1].startswith("weibull")
    few = compare(times[:8], candidates=[{"order": 1}, {"order": 3}])
    assert "at least 9 events" in few.to_dict()["failures"]["order=3"]


def test_drawn_models_have_the_covariance_of_the_estimates(fit):
    drawn = np.array([list(model.params.values()) for model in draw_models(fit, 3000, seed=1)])
    scales = np.outer(*[list(fit.std_errors.values())] * 2)
    assert np.cov(drawn.T) / scales == pytest.approx(fit.covariance / scales, abs=0.1)


def test_parameter_uncertainty_widens_a_forecast(fit, times):
    request = {"horizons": 1500, "paths": 301, "seed": 1}
    uncertain = forecast_counts_with_uncertainty(fit, times, END, draws=100, **request)
    assert uncertain.counts.shape == (301, 1)
    assert (
        uncertain.counts.std() > 1.5 * fit.model.forecast_counts(times, END, **request).counts.std()
    )


def test_ties():
    times, marks = [1.0, 1.0, 3.0, 4.0, 4.0, 4.0, 4.0], np.arange(7.0)
    merged, spread = resolve_ties(times, "merge", marks), resolve_ties(times, "spread", marks)
    assert (list(merged.times), list(merged.marks), merged.tied) == ([1, 3, 4], [1, 2, 18], 4)
    assert list(spread.times) == [0.5, 1, 3, 3.25, 3.5, 3.75, 4]
    assert list(spread.marks) == list(marks)
    assert list(resolve_ties(times, "spread", resolution=0.5).times[:2]) == [0.75, 1]


def test_a_fit_counts_the_ties_it_resolved(times):
    rounded = np.ceil(times * 100) / 100
    tied = len(times) - len(np.unique(rounded))
    with pytest.raises(InputError, match="merge or spread"):
        sh.fit(rounded, END)
    merged, spread = sh.fit(rounded, END, ties="merge"), sh.fit(rounded, END, ties="spread")
    assert (merged.events, spread.events) == (len(times) - tied, len(times))
    assert f": {tied};" in spread.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "cauchy"}, "baseline must be one of"),
        ({"kernel": "gauss"}, "kernel must be"),
        ({"kernel": "omori", "order": 2}, "order is for"),
        ({"kernel": "omori", "method": "em"}, "needs exponentials"),
        ({"kernel": CustomKernel(lambda t, a: a * np.cos(t), {"a": 1})}, "must not be negative"),
        ({"kernel": MODEL.kernel}, "Model as start"),
        ({"baseline": "none", "kernel": "exponential"}, "needs the kernel"),
        ({"method": "simplex"}, "method must be"),
        ({"order": 1.5}, "whole number"),
        ({"ties": "drop"}, "ties must be"),
        ({"parents": 0}, "parents must be"),
        ({"start": {"shape": 1}}, "start must be a Model"),
        ({"period": 3}, "does not take period"),
    ],
)
def test_bad_options(times, options, message):
    with pytest.raises(ParameterError, match=message):
        sh.fit(times, END, **options)


@pytest.mark.parametrize("kernel", ["exponential", "omori"])
@pytest.mark.parametrize("few", [[], [1.0, 2.0]])
def test_too_few_events(kernel, few):
    with pytest.raises(FitError, match="at least"):
        sh.fit(few, 5, kernel=kernel)
