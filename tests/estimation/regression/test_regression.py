import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import streamhawkes as sh
from benchmarks.reproduce import regression_bladder as bladder
from benchmarks.reproduce import regression_simulation as study
from streamhawkes.errors import FitError, InputError, ParameterError
from streamhawkes.estimation.regression.excitation import spline_columns
from streamhawkes.estimation.regression.fit import EXCITATIONS, regress
from streamhawkes.estimation.regression.model import Regression, Residuals
from streamhawkes.estimation.regression.paths import Paths
from streamhawkes.process.components.splines import Spline
from tests.naive import regression as naive
from tests.naive.information import numerical_information

EXPONENTIAL = sh.Exponential(0.5, 0.125)
SPLINE = Spline([0, 0.1, 0.3, 0.7], [4.0, 3.0, 0.5, 0.4, 0.1])
NEW = {"x": 0.5, "group": "b"}


def sample(kernel=EXPONENTIAL, size=60, seed=1):
    random = np.random.default_rng(seed)
    covariates = {"x": random.random(size), "group": random.choice(["a", "b"], size)}
    like = Paths([[]] * size, random.uniform(0.5, 1.5, size), covariates)
    truth = Regression(like.coding, (1.0, 1.0, 2.0), kernel)
    return truth, truth.simulate(like, random)


def rebuilt(paths, scale=1.0, **covariates):
    return Paths([row * scale for row in paths], paths.ends * scale, paths.covariates | covariates)


@given(
    st.lists(st.lists(st.integers(0, 4000), max_size=30), min_size=1, max_size=4),
    st.sets(st.integers(1, 400), min_size=1, max_size=4),
    st.integers(1, 5),
    st.sampled_from([0.0, 2.0**30]),
)
def test_sliding_spline_sums_equal_the_sums_over_pairs(rows, knots, order, shift):
    paths = Paths([np.array(row) / 8 + shift for row in rows], 500 + shift)
    knots = np.array([0, *sorted(knots)]) / 2
    columns, integrals = spline_columns(paths, knots, order)
    weights = np.arange(1.0, len(integrals) + 1)
    kernel = Spline(knots, np.cumsum(weights[::-1])[::-1])
    expected = [naive.excitation(kernel, t - row[row < t]).sum() for row in paths for t in row]
    assert columns @ weights == pytest.approx(np.array(expected), abs=1e-9)
    assert integrals @ weights == pytest.approx(naive.children(kernel, paths.remaining).sum())


@pytest.mark.parametrize("excitation", EXCITATIONS)
def test_fit_is_the_naive_maximum_with_its_information(excitation):
    paths = sample(size=40)[1]
    fit = regress(paths, excitation, order=3, intervals=3)
    kernel = fit.model.kernel
    if isinstance(kernel, Spline):
        own = -np.diff(kernel.heights, append=0.0)
    else:
        own = np.array(list(fit.params.values())[3:])

    def log_likelihood(values):
        trial = kernel
        if isinstance(kernel, Spline):
            trial = Spline(kernel.knots, np.cumsum(values[:2:-1])[::-1])
        elif excitation == "exponential":
            trial = sh.Exponential(*values[3:])
        return naive.log_likelihood(paths, values[:3], trial)

    best = np.append(fit.model.coefficients, own)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(log_likelihood(best), abs=1e-8)
    bounds = [(1e-9, None)] * len(best)
    rival = optimize.minimize(lambda x: -log_likelihood(x), best + 0.1, bounds=bounds)
    assert fit.log_likelihood - 0.01 < -rival.fun < fit.log_likelihood + 1e-6
    free = np.eye(len(best))[:, best != 0]
    information = numerical_information(lambda x: log_likelihood(free @ x), best[best != 0])
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    count = 3 if excitation == "spline" else len(best)
    assert list(fit.std_errors.values())[:count] == pytest.approx(errors[:count], rel=1e-3)
    assert fit.p_values["x"] == pytest.approx(2 * stats.norm.sf(abs(best[1]) / errors[1]), rel=0.01)


@pytest.mark.parametrize("excitation", EXCITATIONS)
@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_units_and_offsets_do_not_matter(excitation, scale):
    paths = sample()[1]
    moved = rebuilt(paths, scale, x=1e6 + 1e3 * paths.covariates["x"])
    fit, other = (regress(each, excitation, intervals=4) for each in (paths, moved))
    assert other.converged
    assert other.params["x"] * 1e3 * scale == pytest.approx(fit.params["x"], rel=1e-3)
    assert other.z_values["x"] == pytest.approx(fit.z_values["x"], rel=1e-3)


def test_knots_are_chosen_by_aic():
    paths = sample(size=150)[1]
    fit = regress(paths, order=2)
    fixed = {m: regress(paths, order=2, intervals=m) for m in range(1, 21)}
    aics = {m: 2 * (3 + m + 1) - 2 * each.log_likelihood for m, each in fixed.items()}
    assert fit.aic_by_intervals == pytest.approx(aics)
    assert fit.aic == pytest.approx(min(aics.values()))
    assert len(fit.model.kernel.knots) > 2


def test_log_knots_find_a_fast_excitation_on_long_paths():
    like = Paths([[]] * 3, 3000.0)
    paths = Regression(like.coding, (0.5,), sh.Exponential(0.5, 0.01)).simulate(like, 1)
    fit = regress(paths, spacing="log", support=20.0, intervals=8)
    assert fit.model.kernel.integral(0.01) == pytest.approx(0.5 * (1 - np.exp(-1)), rel=0.08)
    assert abs(fit.params["intercept"] - 0.5) < 4 * fit.std_errors["intercept"]


def test_the_baseline_stays_positive_where_a_straight_line_would_not():
    x = np.repeat([0.0, 1.0, 2.0], 10)
    rows = [np.linspace(0.05, 1, count) for count in np.repeat([20, 1, 0], 10)]
    fit = regress(Paths(rows, 1.0, {"x": x}), "none")
    assert 0 < fit.model.baseline({"x": 2}) < 1e-4
    assert fit.params["intercept"] == pytest.approx(14.0, rel=1e-5)  # 210 events over 10 + 5
    assert "10 of the paths" in fit.warnings[0]
    with pytest.raises(InputError, match="not positive"):
        fit.model.baseline({"x": 3})


def test_a_category_without_events_still_has_a_table():
    fit = regress(Paths([np.arange(1.0, 17), []], 20.0, {"group": ["a", "b"]}), "none")
    assert list(fit.coefficients.values()) == pytest.approx([0.8, -0.8], rel=1e-4)
    assert fit.std_errors["intercept"] == pytest.approx(0.2, rel=1e-4)


@pytest.mark.parametrize("excitation", EXCITATIONS[1:])
def test_regular_events_have_no_excitation(excitation):
    fit = regress(Paths([np.arange(0.5, 10)] * 5, 12.0), excitation)
    assert fit.model.branching_ratio == 0
    assert fit.params["intercept"] == pytest.approx(10 / 12, rel=1e-5)
    assert fit.warnings == ["The excitation is estimated to be zero."]
    assert fit.model.streaming_model()[0].branching_ratio == 0


@pytest.mark.parametrize("kernel", [EXPONENTIAL, SPLINE, Spline([0, 2], [0.8])], ids=range(3))
def test_residuals_are_the_naive_ones_and_simulated_ones_are_exponential(kernel):
    truth, paths = sample(kernel, 15)
    waits, observed = truth.residuals(paths)
    assert waits == pytest.approx(naive.waits(paths, truth.coefficients, kernel), abs=1e-9)
    assert np.array_equal(np.flatnonzero(~observed), np.cumsum(paths.counts + 1) - 1)
    truth, paths = sample(kernel, 4000)
    waits, hazard, errors = truth.residuals(paths).nelson_aalen()
    at = np.searchsorted(waits, [0.05, 0.5, 1, 2, 3])
    assert np.all(np.abs(hazard - waits)[at] < 4 * errors[at])


def test_nelson_aalen_by_hand():
    waits, observed = np.array([1.0, 2, 2, 2, 3, 4]), np.array([1, 1, 1, 0, 0, 1], dtype=bool)
    steps, hazard, _ = Residuals(waits, observed).nelson_aalen()
    assert list(steps) == [1, 2, 4]
    assert hazard == pytest.approx(np.cumsum([1 / 6, 2 / 5, 1]))


def test_prediction_matches_the_closed_form():
    truth, history = sample()[0], np.array([0.1, 0.35, 0.4])
    found = truth.predict(NEW, 0.5, history=history, start=0.45, simulations=40_000, seed=1)
    wait = sh.Model(sh.Poisson(3.5), EXPONENTIAL).next_event(history, 0.45)
    assert found.intensity == pytest.approx(wait.hazard(0.0))
    assert found.p_event == pytest.approx(wait.probability(0.5))
    # The mean rate relaxes from the present intensity to 7, at the rate 8 - 4.
    mean = 7 * 0.5 + (found.intensity - 7) * -np.expm1(-4 * 0.5) / 4
    assert abs(found.mean - mean) < 4 * stats.sem(found.counts)
    low, high = found.interval(0.8)
    assert np.mean(found.counts < low) < 0.1 > np.mean(found.counts > high) - 1e-12


def test_a_spline_predicts_the_first_event_as_it_simulates_it():
    found = sample(SPLINE)[0].predict(NEW, 0.1, history=[0.1, 0.7, 0.9], simulations=40_000, seed=1)
    assert abs(np.mean(found.counts > 0) - found.p_event) < 4 * stats.sem(found.counts > 0)


def test_a_spline_fit_starts_the_engine():
    fit = regress(sample(size=1500)[1], intervals=6)
    model, error = fit.model.streaming_model(NEW)
    assert model.baseline.rate == pytest.approx(np.dot(fit.model.coefficients, [1, 0.5, 1]))
    assert model.branching_ratio == pytest.approx(fit.model.branching_ratio, rel=1e-3)
    assert error < 0.15
    engine = sh.Engine(sh.Config(risk="off"), model)
    intensity = [engine.update(sh.Tick("A", time, None)).intensity for time in (1.0, 1.1)][-1]
    assert intensity == pytest.approx(3.5 + 4 * np.exp(-0.8), rel=0.08)
    with pytest.raises(ParameterError, match="would explode"):
        sample(Spline([0, 2], [0.8]))[0].streaming_model(NEW)


def test_bootstrap_agrees_with_the_information_on_any_executor():
    fit, done = pickle.loads(pickle.dumps(regress(sample(size=150)[1], intervals=4))), []
    with ThreadPoolExecutor(1) as executor:
        draws = fit.bootstrap(150, seed=1, executor=executor, progress=done.append)
    assert done[-1] == 1
    for name in fit.coefficients:
        assert draws.std_errors[name] == pytest.approx(fit.std_errors[name], rel=0.25)
    low, high = draws.band("excitation")
    curve, early = fit.model.kernel.density(draws.grid), draws.grid < 0.3
    assert np.all((low < curve)[early] & (curve < high)[early])
    assert np.array_equal(fit.bootstrap(4, seed=1).params["x"], draws.params["x"][:4])


def test_bootstrap_counts_replications_with_too_few_events():
    draws = regress(Paths([[1, 2, 3], [1, 2]], 4.0), "none").bootstrap(100, seed=1)
    assert draws.failed + draws.replications == 100
    assert draws.failed == pytest.approx(100 * stats.poisson.cdf(3, 5), abs=15)


def test_bias_and_coverage_of_table_1():
    like, methods = study.design(100, 1), [None, (3, 5)]
    results = np.array([study.replicate(like, methods, (1, i)) for i in range(150)])
    for place, method in enumerate(methods):
        for coefficient in range(3):
            cells = study.measure(results[:, place], method, 100, coefficient)
            assert max(distance for *_, distance in cells) < 3


def test_bladder_table(reference_data):
    comparison = bladder.fit_all(reference_data / "bladder1.csv")
    fits = comparison.fits
    assert -fits["none"].log_likelihood == pytest.approx(732.43, abs=0.005)
    assert -fits["constant"].log_likelihood == pytest.approx(713.08, abs=0.005)
    assert -fits["exponential"].log_likelihood <= 710.33
    assert fits["spline"].model.kernel.knots == (0, 64)
    apart = np.subtract(fits["spline"].model.coefficients, bladder.ESTIMATES["spline"])
    assert np.all(np.abs(apart) < 0.25 * np.array(bladder.ERRORS["spline"]))
    gain = fits["exponential"].log_likelihood - fits["constant"].log_likelihood
    assert comparison.p_values["exponential"] == pytest.approx(stats.chi2.sf(2 * gain, 1))


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda p: rebuilt(p, y=2 * p.covariates["x"] + 1), FitError, "y follows from x;"),
        (lambda p: rebuilt(p, y=p.covariates["group"] == "a"), FitError, "y follows from group=b"),
        (lambda p: rebuilt(p, y=np.full(60, 0.1)), FitError, "y is the same on every path"),
        (lambda p: rebuilt(p, y=np.zeros(60)), FitError, "y is the same on every path"),
        (lambda p: rebuilt(p, y=["z"] * 60), FitError, "y is the same on every path"),
        (lambda p: rebuilt(p, y=list(map(str, range(60)))), FitError, "at least as many paths"),
        (lambda p: rebuilt(p, y=[np.nan] * 60), InputError, "path 0 has no value for y"),
        (lambda p: rebuilt(p, y=[1, 2]), InputError, "2 values for 60 paths"),
        (lambda p: rebuilt(p, intercept=p.ends), InputError, "called intercept"),
        (
            lambda _: Paths([[1], [3]], 2, labels="AB"),
            InputError,
            "B .* 3, after its censoring time 2",
        ),
        (lambda _: Paths([[-1]], 2), InputError, "not before the path's start"),
        (lambda _: Paths([[1]], np.inf), InputError, "censoring time is finite"),
        (lambda _: Paths([], []), InputError, "no paths"),
        (lambda _: Paths([[1, 2], []], 2), FitError, "too few events: 5 parameters .* are 2"),
        (lambda _: Paths([[1]] * 20, 2), FitError, "no path has two"),
        (lambda _: [[1, 2]], InputError, "takes Paths"),
    ],
)
def test_bad_data_get_a_clear_message(build, error, message):
    with pytest.raises(error, match=message):
        regress(build(sample()[1]))


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"x": 1}, "needs a value for group"),
        (NEW | {"y": 1}, "has no covariate y"),
        (NEW | {"group": "c"}, "group is one of a, b, not c"),
        (NEW | {"x": "high"}, "x must be a finite number"),
    ],
)
def test_a_new_path_needs_the_fitted_covariates(covariates, message):
    with pytest.raises(InputError, match=message):
        sample()[0].predict(covariates, 1.0)
