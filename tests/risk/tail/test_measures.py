"""VaR and ES of one outlook: body, tail and price grid."""

import numpy as np
import pytest
from scipy import integrate, stats

from streamhawkes.risk.tail.interface import fit_tail
from streamhawkes.risk.tail.price_grid import find_price_step
from tests.naive.tails import loss_quantile
from tests.risk.tail_samples import (
    FIXED,
    LEVELS,
    adaptive,
    clustered_bars,
    forecasts,
    grid_bars,
    outlook_of,
)

BARS = clustered_bars(40)


def mean_var_beyond(model, bars, level):
    """`∫ VaR(a) da / (1 - level)` from the level to 1, over the logarithm of the tail mass."""

    def weighted(depth):
        mass = (1 - level) * np.exp(-depth)
        return model.state(bars, [1 - mass])["closed"]["var"][0] * np.exp(-depth)

    return integrate.quad(weighted, 0, 26, epsabs=0, epsrel=1e-6, limit=200, full_output=True)[0]


@pytest.mark.parametrize("level", [0.9, 0.975, 0.999])
@pytest.mark.parametrize(
    "model",
    [
        adaptive(),
        adaptive(wait_scale=80.0, branching=0.02, gain_branching=0.01),  # 0.9 is in the body
        adaptive(xi=0.0),
        adaptive(xi=-0.25),
        adaptive(xi=0.4),
    ],
)
def test_es_is_the_mean_of_var_over_higher_levels(model, level):
    es = model.state(BARS, [level])["closed"]["es"][0]
    assert es == pytest.approx(mean_var_beyond(model, BARS, level), rel=1e-5)


def test_so_is_the_fixed_models_above_its_threshold():
    es = FIXED.state(BARS, [0.99])["closed"]["es"][0]
    assert es == pytest.approx(mean_var_beyond(FIXED, BARS, 0.99), rel=1e-5)


@pytest.mark.parametrize("wait_scale", [4.0, 80.0])
def test_var_is_the_quantile_of_body_and_tail(wait_scale):
    model = adaptive(wait_scale=wait_scale, branching=0.02)
    tail = model.state(BARS, LEVELS)
    expected = [loss_quantile(outlook_of(tail), model.xi, 1 - level) for level in LEVELS]
    np.testing.assert_allclose(tail["closed"]["var"][: len(LEVELS)], expected, rtol=1e-10)


def on_grid(steps_in_threshold, **changes):
    """A model with a constant scale, whose threshold is this many price steps, and its bars."""
    still = {f"{name}_weight": 0.0 for name in ("level", "leverage", "long_leverage", "trend")}
    unit = steps_in_threshold * 0.25 / 1600 / 1.2
    return adaptive(unit=unit, price_step=0.25, **still, **changes), grid_bars([1, -1, 0, 0])


@pytest.mark.parametrize("level", [0.9, 0.95, 0.99])
@pytest.mark.parametrize(("steps", "wait_scale"), [(0.8, 7.0), (1.6, 7.0), (1.6, 60.0)])
def test_es_follows_var_onto_a_grid(steps, wait_scale, level):
    model, bars = on_grid(steps, wait_scale=wait_scale)
    es = model.state(bars, [level])["closed"]["es"][0]
    # The grid's part of ES takes the tail as locally exponential.
    assert es == pytest.approx(mean_var_beyond(model, bars, level), rel=0.005)


@pytest.mark.parametrize("steps", np.linspace(0.8, 3, 12))
def test_a_grid_draws_var_toward_the_nearest_step_but_not_across(steps):
    model, bars = on_grid(steps)
    tail = model.state(bars, LEVELS)
    smooth = [loss_quantile(outlook_of(tail), model.xi, 1 - level) for level in LEVELS]
    smooth, drawn = -np.expm1(-np.array([smooth, tail["closed"]["var"][:5]])) * 1600 / 0.25
    assert (np.floor(drawn) == np.floor(smooth)).all()
    assert (np.abs(drawn - np.round(smooth)) < np.abs(smooth - np.round(smooth))).all()


@pytest.mark.parametrize(("excess_scale", "wait_scale"), [(0.5, 7.0), (2.0, 7.0), (2.0, 60.0)])
def test_whole_steps_match_the_discrete_distribution(excess_scale, wait_scale):
    model, bars = on_grid(0.5, excess_scale=excess_scale, wait_scale=wait_scale, branching=0.01)
    tail, step = model.state(bars, LEVELS), 0.25 / 1600
    _, p, scale = outlook_of(tail)
    beyond = p * stats.genpareto(model.xi, scale=scale).sf(step * np.arange(5000))
    for i, level in enumerate(LEVELS):
        steps = np.argmax(beyond <= 1 - level)
        assert tail["closed"]["var"][i] / step == pytest.approx(steps, abs=0.01)
        es = steps + beyond[steps:].sum() / (1 - level)
        assert tail["closed"]["es"][i] / step == pytest.approx(es, rel=0.005)


def test_one_step_moves_get_a_var_of_one_step_that_they_do_not_breach():
    bars = grid_bars(np.random.default_rng(0).choice([-1, 0, 1], 3000, p=[0.12, 0.76, 0.12]))
    tail = fit_tail(bars[:2000], "adaptive", 0.9).state(bars[:2000], (0.95, 0.99))
    var = forecasts(tail, bars[2000:])["var"][:, :2]
    assert np.median(var, axis=0) * 1600 / 0.25 == pytest.approx([1, 1], abs=0.02)
    assert not (bars["loss"][2000:] > var[:, 1]).any()


@pytest.mark.parametrize(("step", "price"), [(0.25, 1600.0), (1e-5, 1.1), (1 / 32, 120.0)])
def test_the_price_step_is_found_despite_a_stray_trade(step, price):
    steps = np.round(np.random.default_rng(0).normal(0, 2, 300))
    steps[100:102] = 0.1, -0.1
    assert find_price_step(grid_bars(steps, step, price)) == step


def test_no_step_is_found_off_a_grid_or_on_a_fine_one():
    assert find_price_step(clustered_bars(300)) == 0
    assert find_price_step(grid_bars(np.round(np.random.default_rng(0).normal(0, 12, 300)))) == 0
