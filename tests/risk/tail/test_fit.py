"""Fitting, scoring and calibration."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats

import streamhawkes as sh
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.risk.tail import adaptive_likelihood as nearby
from streamhawkes.risk.tail.interface import fit_tail
from streamhawkes.risk.tail.pareto import NARROW
from streamhawkes.risk.tail.scale import FEATURES, features_before
from tests.risk.tail_samples import (
    ADAPTIVE,
    FIXED,
    LEVELS,
    adaptive,
    bars_of,
    clustered_bars,
    forecasts,
    grid_bars,
    simulate,
)


@pytest.fixture(scope="module")
def simulated():
    return {model.kind: simulate(model, 30_000, seed=0) for model in (ADAPTIVE, FIXED)}


def likelihood_near(model, bars):
    """The nearby likelihood, and the model's own point."""
    rate = 1 / sh.Weibull(model.shape, model.wait_scale).mean_wait
    names = "branching", "gain_branching", "excess_scale", "coupling", "shape"
    logarithms = np.log([rate, *(model.params[name] for name in names)])
    point = np.array([*logarithms, model.xi, *(model.params[f"{f}_weight"] for f in FEATURES)])
    features = features_before(bars, model.unit, model.bar_seconds)
    return nearby.NearbyLikelihood(model, bars, features), point


def test_the_nearby_likelihood_is_exact_at_the_model_itself():
    bars = clustered_bars(500)
    likelihood, point = likelihood_near(ADAPTIVE, bars)
    outlooks = ADAPTIVE.outlooks(bars)
    excess = (bars["loss"] - outlooks["threshold"]) / outlooks["scale"]
    sizes = stats.genpareto.logpdf(
        excess, ADAPTIVE.xi, 0, outlooks["excess_scale"] / outlooks["scale"]
    )
    expected = stats.bernoulli.logpmf(excess > 0, outlooks["p_exceed"]).sum()
    expected += (sizes[excess > 0] + np.log(NARROW * ADAPTIVE.mean_excess)).sum()
    assert likelihood(point).value == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("on_grid", [False, True])
def test_its_gradient_matches_finite_differences(on_grid):
    model, bars = adaptive(bar_seconds=60.0), clustered_bars(500, 60)
    if on_grid:
        model = adaptive(bar_seconds=60.0, unit=1.5e-4, price_step=0.25)
        bars = grid_bars(np.round(np.random.default_rng(0).standard_t(4, 500)))
    likelihood, point = likelihood_near(model, bars)
    point += np.random.default_rng(1).normal(0, 0.05, len(point))
    slopes = [
        (likelihood(point + step).value - likelihood(point - step).value) / 2e-4
        for step in 1e-4 * np.eye(len(point))
    ]
    np.testing.assert_allclose(likelihood(point).gradient, slopes, rtol=1e-4, atol=1e-4)


def breach_p_values(losses, var, levels):
    counts = (losses[:, None] > var[:, : len(levels)]).sum(axis=0)
    pairs = zip(counts.tolist(), levels, strict=True)
    return [stats.binomtest(count, len(losses), 1 - level).pvalue for count, level in pairs]


# At 0.9 and 0.95, the fixed model's VaR often stops at its threshold.
CALIBRATED = [(ADAPTIVE, LEVELS), (FIXED, (0.975, 0.99, 0.999))]


@pytest.mark.parametrize(("model", "levels"), CALIBRATED)
def test_breach_rates_are_nominal_on_the_models_own_data(simulated, model, levels):
    bars = simulated[model.kind]
    var = forecasts(model.state(bars[:0], levels), bars)["var"]
    assert min(breach_p_values(bars["loss"], var, levels)) > 0.001
    assert max(breach_p_values(bars["loss"], 0.8 * var, levels)) < 0.001


@pytest.mark.parametrize(("model", "levels"), CALIBRATED)
def test_they_stay_nominal_out_of_sample_with_rolling_refits(simulated, model, levels):
    bars, found = simulated[model.kind], []
    for start in range(2000, len(bars), 1000):
        window = bars[start - 2000 : start]
        tail = fit_tail(window, model.kind, 0.9).state(window, levels)
        found.append(forecasts(tail, bars[start : start + 1000])["var"])
    assert min(breach_p_values(bars["loss"][2000:], np.concatenate(found), levels)) > 0.001


def test_a_long_window_brings_var_close_to_a_truth_far_from_the_prior():
    truth = adaptive(level_weight=0.5, leverage_weight=-0.2, trend_weight=0.02, xi=0.22)
    bars = simulate(truth, 32_000, seed=0)

    def var_99(model):
        return forecasts(model.state(bars[:-2000], [0.99]), bars[-2000:])["var"][:, 0]

    short, long = (
        np.abs(np.log(var_99(fit_tail(bars[:count], "adaptive", 0.9)) / var_99(truth))).mean()
        for count in (250, 30_000)
    )
    assert long < min(0.05, short / 2)


def test_the_renewal_shape_follows_the_truth():
    """Only in order: shrinkage, and excitation that mimics bursts, keep it nearer to 1."""
    bursty, plain, regular = (
        fit_tail(simulate(adaptive(shape=shape), 10_000, seed=0), "adaptive", 0.9).shape
        for shape in (0.6, 1.0, 1.6)
    )
    assert bursty + 0.05 < plain < regular - 0.05


def test_the_fixed_fit_is_the_marked_process_fitted_to_the_exceedances(simulated):
    bars = simulated["fixed"][:2000]
    fitted = fit_tail(bars, "fixed", 0.9)
    exceeds = bars["loss"] > fitted.threshold
    times, marks = np.flatnonzero(exceeds) + 1.0, bars["loss"][exceeds] - fitted.threshold
    assert len(times) == 200
    best = sh.fit(times, end=2000, marks=marks).log_likelihood
    assert fitted.process.log_likelihood(times, 2000, marks=marks) == pytest.approx(best, abs=0.3)


@pytest.mark.parametrize(("model", "spread"), [(ADAPTIVE, "excess_scale"), (FIXED, "a")])
def test_the_true_model_outscores_wrong_ones(simulated, model, spread):
    bars = simulated[model.kind]
    for name, factor in itertools.product((spread, "threshold", "wait_scale"), (0.6, 1.6)):
        wrong = dataclasses.replace(model, **{name: factor * model.params[name]})
        assert wrong.score(bars) < model.score(bars), (name, factor)


@pytest.mark.parametrize("kind", ["adaptive", "fixed"])
def test_a_refit_outscores_a_model_of_a_calmer_time(kind):
    calm, wild = clustered_bars(500, seed=1), bars_of(5 * clustered_bars(500, seed=2)["loss"])
    old = fit_tail(calm, kind, 0.9)
    assert fit_tail(wild, kind, 0.9, old).score(wild) > old.score(wild)


@pytest.mark.parametrize("kind", ["adaptive", "fixed"])
def test_forecasts_scale_with_the_losses(kind):
    losses = clustered_bars(500)["loss"]
    large, small = (
        fit_tail(bars, kind, 0.9).state(bars, LEVELS)["closed"]["var"]
        for bars in (bars_of(losses), bars_of(losses / 1024))
    )
    np.testing.assert_allclose(large, 1024 * small, rtol=1e-4)


def test_thirty_bars_give_a_usable_var():
    random, law = np.random.default_rng(0), stats.t(5, scale=0.01)
    masses = []
    for _ in range(100):
        bars = bars_of(law.rvs(30, random_state=random))
        masses.append(law.sf(fit_tail(bars, "adaptive", 0.9).state(bars, LEVELS)["closed"]["var"]))
    np.testing.assert_allclose(np.mean(masses, axis=0)[:4], 1 - np.array(LEVELS[:4]), rtol=0.5)


@pytest.mark.parametrize(
    ("losses", "kind", "reason"),
    [
        (np.zeros(100), "adaptive", "price did not change in 100 bars"),
        (np.zeros(100), "fixed", "needs 5 losses above its threshold, and 100 bars have 0"),
        (np.ones(29), "adaptive", "needs 30 bars, and there are 29"),
        (np.append(np.zeros(50), np.nan), "adaptive", "not finite"),
    ],
)
def test_an_impossible_fit_says_why(losses, kind, reason):
    with pytest.raises(FitError, match=reason):
        fit_tail(bars_of(losses), kind, 0.9)


def test_impossible_settings_are_refused():
    with pytest.raises(ParameterError, match="adaptive or fixed, not 'garch'"):
        fit_tail(clustered_bars(50), "garch", 0.9)
    with pytest.raises(ParameterError, match="rising levels"):
        ADAPTIVE.state(clustered_bars(50), (0.99, 0.95))
