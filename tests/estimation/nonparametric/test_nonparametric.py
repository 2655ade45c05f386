import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import streamhawkes as sh
from benchmarks.reproduce import trend_danish as danish
from benchmarks.reproduce import trend_simulation as study
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.inference.uniformity import compensator, uniformity_test
from streamhawkes.estimation.nonparametric.disorder import best_height
from streamhawkes.estimation.nonparametric.fit import fit_nonparametric
from streamhawkes.process.components.general_kernels import as_general
from streamhawkes.process.components.trends import Linear, Periodic
from tests.naive import trend as naive
from tests.naive.renewal import excitation

TRUTH = sh.Model(Periodic(5.0, [60.0, 70.0]), sh.Exponential(0.5, 4.0))


@pytest.fixture(scope="module")
def times():
    return TRUTH.simulate(10.0, seed=1)


def test_reflected_kernel_is_the_sum_over_mirrored_events(times):
    fit, bandwidth = fit_nonparametric(times, 10.0), 10 / len(times) ** 0.25
    x = (fit.grid[:, None] - np.concatenate([-times, times, 20 - times])) / bandwidth
    expected = (15 / 16 * np.maximum(1 - x**2, 0) ** 2).sum(axis=1) / bandwidth
    assert fit.mean_intensity == pytest.approx(expected, rel=1e-4)


def test_cosine_series_has_the_events_own_coefficients(times):
    fit = fit_nonparametric(times, 10.0, smoother="cosine", terms=4)
    for j in range(7):
        found = integrate.trapezoid(
            fit.mean_intensity * np.cos(j * np.pi * fit.grid / 10), fit.grid
        )
        assert found == pytest.approx(np.cos(j * np.pi * times / 10).sum() * (j <= 4), abs=1e-8)


@pytest.mark.parametrize("disorder", ["square", "entropy"])
@pytest.mark.parametrize("kind", ["exponential", "power"])
def test_the_choice_minimises_the_naive_disorder(times, disorder, kind):
    fit = fit_nonparametric(times, 10.0, disorder=disorder, excitation=kind, decays=(0.01, 1.0))
    lags = np.maximum(fit.grid[::4, None] - fit.grid, 0)
    weights = np.tril(np.ones((513, 513)), -1)[::4] + 0.5 * np.eye(513)[::4]
    weights[:, 0] -= 0.5

    def baseline(height, decay):
        shape = np.exp(-decay * lags) if kind == "exponential" else (1 + lags) ** (-decay - 1)
        return (
            fit.mean_intensity[::4] - height * (shape * weights) @ fit.mean_intensity * fit.grid[1]
        )

    def measure(height, decay):
        rates = baseline(height, decay)
        average = integrate.trapezoid(rates) / 128
        terms = (rates - average) ** 2
        if disorder == "entropy":
            terms = rates / average * np.log(rates / average)
        return integrate.trapezoid(terms) / 128

    height, decay = fit.params["height"], fit.params["decay"]
    assert fit.baseline[::4] == pytest.approx(baseline(height, decay), rel=1e-3)
    assert fit.choice.disorder == pytest.approx(measure(height, decay), rel=0.01)
    bounds = [(0.0, 0.999), (0.01, 1.0)]
    rival = optimize.minimize(
        lambda x: np.log(measure(x[0] * x[1], x[1])),
        [0.5, 0.3],
        bounds=bounds,
        method="Nelder-Mead",
    )
    assert measure(height, decay) < 1.001 * np.exp(rival.fun)
    assert as_general(fit.model.kernel).density(np.zeros(1)) == pytest.approx(height)
    assert fit.model.branching_ratio == pytest.approx(fit.params["branching"])
    assert fit.model.baseline.rate(fit.grid) == pytest.approx(fit.baseline, rel=2e-3)


def test_the_events_themselves_can_be_the_parents(times):
    fit = fit_nonparametric(times, 10.0, parents="events")
    assert fit.params["height"] > 0
    expected = [excitation(fit.model, times, t)[0] for t in fit.grid]
    half_a_cell = fit.params["decay"] * fit.grid[1] / 2  # each event is spread over its cell
    assert fit.mean_intensity - fit.baseline == pytest.approx(expected, rel=half_a_cell)


@given(st.lists(st.tuples(st.integers(-3, 9), st.integers(-2, 4)), min_size=3, max_size=12))
def test_the_height_leaves_the_fewest_negative_points(pairs):
    mean, excited = np.array(pairs, dtype=float).T.copy()
    mean += np.random.default_rng(0).uniform(0, 1e-2, len(mean)) * (mean != 0) + 1e-3
    negative, _, height = best_height(mean, excited, 0.5, 3.0, False)
    tried = [np.sum(mean < h * excited) for h in np.linspace(0.5, 3.0, 2001)]
    assert np.sum(mean < height * excited - 1e-12) == negative <= min(tried)


def test_an_empty_feasible_set_gives_the_least_negative_baseline_raised_to_zero():
    early = np.sort(np.random.default_rng(1).uniform(0, 4, 400))
    assert fit_nonparametric(early, 10.0).feasible
    fit = fit_nonparametric(early, 10.0, heights=(0.5, 2.0), decays=(1.0, 3.0))
    weakest, strongest = (
        fit_nonparametric(early, 10.0, heights=(height, height), decays=(decay, decay)).choice
        for height, decay in ((0.5, 3.0), (2.0, 2.5))
    )
    assert fit.choice.negative_share == weakest.negative_share < strongest.negative_share
    assert not fit.feasible
    assert fit.baseline.min() == 0
    assert 0.3 < fit.choice.negative_share < 0.6
    assert "raised to zero" in fit.warnings[0]
    ringing = fit_nonparametric(early, 10.0, smoother="cosine")
    assert 0 < ringing.choice.negative_share <= np.mean(ringing.mean_intensity < 0)


def test_any_unit_of_time_gives_the_same_estimate(times):
    fit, scaled = fit_nonparametric(times, 10.0), fit_nonparametric(times * 1e7, 1e8)
    assert scaled.baseline * 1e7 == pytest.approx(fit.baseline, rel=1e-3)


def test_the_published_targets():
    assert study.target(study.USED, "square") == pytest.approx((0.67, 1.27), abs=0.01)
    assert study.target(study.USED, "entropy") == pytest.approx((0.63, 1.13), abs=0.01)


@pytest.mark.parametrize("scale", [50, 400])
def test_the_published_mean_integrated_squared_errors(scale):
    errors = [study.replicate(scale, (1, scale, i))[0] for i in range(80)]
    assert abs(np.mean(errors) - study.ERRORS[scale]) < 3 * stats.sem(errors)


def test_the_danish_claims(reference_data):
    times = np.loadtxt(reference_data / "danish.csv", delimiter=",", skiprows=1, usecols=2)
    fit = fit_nonparametric(times, 11.0)
    assert (fit.params["height"], fit.params["decay"]) == pytest.approx((0.068, 0.13), abs=5e-4)
    assert danish.published_test(fit.model, times) == pytest.approx(0.69, abs=0.005)
    spike = fit_nonparametric(times, 11.0, decays=(0.01, 9.0))
    assert spike.choice.disorder < fit.choice.disorder
    assert "edge of its range" in spike.warnings[0]


@pytest.mark.parametrize("kind", ["exponential", "power"])
def test_bootstrap_bands_have_the_smoothers_width(times, kind):
    fit = fit_nonparametric(times, 10.0, excitation=kind, heights=(0.0, 0.02))
    draws = pickle.loads(pickle.dumps(fit)).bootstrap(100, seed=1)
    (low, high), middle = draws.band("mean_intensity"), len(fit.grid) // 2
    # A Poisson process gives the variance h · 5 / (7 b), and so little excitation adds little.
    poisson = np.sqrt(fit.mean_intensity[middle] * 5 / 7 * len(times) ** 0.25 / 10)
    assert 0.75 < (high - low)[middle] / (2 * 1.96 * poisson) < 1.25
    low, high = draws.band("baseline")
    assert np.mean((low < fit.baseline) & (fit.baseline < high)) > 0.9


def test_the_compensator_is_the_naive_one():
    model, times = sh.Model(Linear(1.0, 0.2), sh.Exponential(0.5, 1.0)), np.array([1.0, 1.5, 4.0])
    expected = [
        naive.integral(model.baseline, 0, t) + excitation(model, times, t)[1] for t in (*times, 6)
    ]
    assert np.append(*compensator(model, times, 6.0)) == pytest.approx(expected)


def test_chi_squared_passes_the_true_model_and_fails_a_missed_trend():
    truth = sh.Model(Linear(1.0, 0.05), sh.Exponential(0.3, 0.1))
    paths = [truth.simulate(100.0, seed) for seed in range(200)]
    tests = [uniformity_test(truth, times, 100.0) for times in paths]
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 1e-3
    assert tests[0].p_value == pytest.approx(stats.chisquare(tests[0].counts).pvalue)
    flat = sh.Model(sh.Poisson(3.5), truth.kernel)
    assert np.mean([uniformity_test(flat, times, 100.0).p_value < 0.01 for times in paths]) > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoother": "loess"}, "smoother is kernel or cosine"),
        ({"terms": 3}, "terms for the cosine"),
        ({"bandwidth": 0.0}, "bandwidth must be from"),
        ({"smoother": "cosine", "terms": 0}, "terms must be a whole number"),
        ({"offset": 1.0}, "for the power"),
        ({"heights": (2, 1)}, "heights must be"),
        ({"decays": (0, 1)}, "decays must be"),
        ({"heights": (5, 6), "decays": (1, 2)}, "branching ratio of 1 or more"),
    ],
)
def test_impossible_options_are_refused(times, options, message):
    with pytest.raises(ParameterError, match=message):
        fit_nonparametric(times, **options)


def test_too_few_events_are_refused():
    with pytest.raises(FitError, match="at least 20 events, and there are 3"):
        fit_nonparametric([1, 2, 3])
