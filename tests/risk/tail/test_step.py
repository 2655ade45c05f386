"""The compiled step against the formulas."""

import numpy as np
import pytest
from scipy import stats

from streamhawkes.risk.tail.interface import close_bar, fit_tail, preview
from tests.naive.tails import Outlook, adaptive_outlooks, fixed_outlook
from tests.risk.tail_samples import (
    ADAPTIVE,
    FIXED,
    LEVELS,
    adaptive,
    bars_of,
    clustered_bars,
    forecasts,
    grid_bars,
    outlook_of,
)


@pytest.mark.parametrize(
    ("model", "seconds"),
    [
        (ADAPTIVE, 86_400),
        (adaptive(shape=1.6, bar_seconds=3600.0), 3600),
        (adaptive(shape=0.5, bar_seconds=300.0, branching=0.6), 300),
    ],
)
def test_adaptive_outlooks_match_the_naive_model(model, seconds):
    bars = clustered_bars(350, seconds)
    bars["loss"][200] = 0.9  # beyond every cap
    bars["span"][100:150] = np.linspace(0.1, 5, 50)
    expected = np.array(adaptive_outlooks(model, bars))
    found = model.outlooks(bars)
    for column, name in enumerate(Outlook._fields):
        np.testing.assert_allclose(found[name], expected[:-1, column], rtol=1e-4)
    np.testing.assert_allclose(outlook_of(model.state(bars, LEVELS)), expected[-1], rtol=1e-4)


@pytest.mark.parametrize("count", [0, 1, 57, 58, 120, 200])
def test_fixed_forecasts_match_the_published_formulas(count):
    bars = clustered_bars(200)[:count]
    bars["loss"][56:57] = 0.05  # so one case ends on an exceedance
    u, p, scale = fixed_outlook(FIXED, bars["loss"])
    risk = FIXED.state(bars, LEVELS)["closed"]
    assert risk["p_exceed"] == pytest.approx(p, rel=1e-4)
    for i, level in enumerate(LEVELS):
        var = u + stats.genpareto(FIXED.xi, scale=scale).isf(min((1 - level) / p, 1))
        assert risk["var"][i] == pytest.approx(var, rel=1e-4)
        assert risk["es"][i] == pytest.approx(
            (var + scale - u * FIXED.xi) / (1 - FIXED.xi), rel=1e-4
        )


def test_fixed_var_stops_at_the_threshold_and_adaptive_goes_below():
    quiet = bars_of(np.full(100, 1e-4))
    assert FIXED.state(quiet, LEVELS)["closed"]["var"][0] == FIXED.threshold
    tail = adaptive(wait_scale=30.0).state(quiet, LEVELS)
    assert 0 < tail["closed"]["var"][0] < tail["closed"]["var"][1] < tail["outlook"]["threshold"]


@pytest.fixture(params=["adaptive", "fixed", "grid"])
def model_and_bars(request):
    if request.param == "grid":
        bars = grid_bars(np.round(np.random.default_rng(1).standard_t(4, 600)))
        return fit_tail(bars[:300], "adaptive", 0.9), bars
    bars = clustered_bars(600, 600)
    return fit_tail(bars[:300], request.param, 0.9), bars


def test_a_preview_is_what_closing_gives_and_leaves_no_trace(model_and_bars):
    model, bars = model_and_bars
    tail, untouched = model.state(bars[:300], LEVELS), model.state(bars[:300], LEVELS)
    crash = bars_of([0.3])[0]
    for bar in bars[300:]:
        preview(tail, crash)
        preview(tail, bar)
        close_bar(tail, bar)
        close_bar(untouched, bar)
        assert tail["open"].tobytes() == tail["closed"].tobytes() == untouched["closed"].tobytes()


def test_closing_bars_one_by_one_equals_running_the_window(model_and_bars):
    model, bars = model_and_bars
    tail = model.state(bars[:100], LEVELS)
    forecasts(tail, bars[100:])
    assert tail["closed"].tobytes() == model.state(bars, LEVELS)["closed"].tobytes()


@pytest.mark.parametrize("model", [ADAPTIVE, FIXED])
def test_a_crash_raises_var_at_once(model):
    bars = clustered_bars(300)
    tail, crash = model.state(bars, LEVELS), bars[-1:].copy()
    crash["loss"] = 0.2
    preview(tail, crash[0])
    assert tail["open"]["var"][3] > 1.5 * tail["closed"]["var"][3]
    assert tail["open"]["p_exceed"] > tail["closed"]["p_exceed"]


def test_a_busy_hour_is_learnt_before_it_comes_again():
    bars = clustered_bars(24 * 60, 3600)
    bars["loss"][14::24] *= 4
    bars["swing"] = 0
    tail = fit_tail(bars[:1200], "adaptive", 0.9).state(bars[:1200], LEVELS)
    by_hour = forecasts(tail, bars[1200:])["var"][:, 1].reshape(-1, 24).mean(axis=0)
    assert by_hour.argmax() == 14
    assert by_hour[14] > 2 * np.median(by_hour)
