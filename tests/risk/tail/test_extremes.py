"""Whatever the bars, a forecast is finite and ordered, or the fit says why there is none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.errors import FitError
from streamhawkes.risk.tail.interface import fit_tail
from tests.risk.tail_samples import LEVELS, bars_of, clustered_bars, forecasts, grid_bars

pytestmark = pytest.mark.filterwarnings("error")

USUAL = clustered_bars(300)["loss"]
CRASH = np.log(100)
AFTERMATHS = {
    "crash": [CRASH, *USUAL[:50]],
    "bad print": [CRASH, -CRASH, *USUAL[:50]],
    "flat stretch": [*np.zeros(5000), *USUAL[:50]],
    "steady fall": np.full(1000, 0.02),
    "steady rise": np.full(1000, -0.02),
    "wild": 300 * USUAL,
}


def assert_sound(found):
    var, es = found["var"][:, : len(LEVELS)], found["es"][:, : len(LEVELS)]
    assert np.isfinite(es).all()
    assert (es >= var).all()
    assert (np.diff(var) >= 0).all()
    assert ((found["p_exceed"] > 0) & (found["p_exceed"] <= 1)).all()


@pytest.mark.parametrize("kind", ["adaptive", "fixed"])
@pytest.mark.parametrize("aftermath", AFTERMATHS)
def test_extremes_after_a_fit_and_inside_its_window(kind, aftermath):
    bars = bars_of(np.append(USUAL, AFTERMATHS[aftermath]))
    before = fit_tail(bars[:300], kind, 0.9)
    assert_sound(forecasts(before.state(bars[:300], LEVELS), bars[300:]))
    after = fit_tail(bars, kind, 0.995 if aftermath == "steady fall" else 0.9, before)
    assert_sound(forecasts(after.state(bars[:0], LEVELS), bars))
    assert np.isfinite([before.score(bars), after.score(bars)]).all()


@pytest.mark.parametrize("aftermath", ["crash", "bad print", "flat stretch"])
def test_the_adaptive_var_recovers(aftermath):
    model = fit_tail(bars_of(USUAL), "adaptive", 0.9)
    usual, shaken = (
        model.state(bars_of(np.concatenate([USUAL, middle, USUAL[:200]])), LEVELS)["closed"]["var"]
        for middle in ([], AFTERMATHS[aftermath])
    )
    np.testing.assert_allclose(shaken, usual, rtol=0.2)


def test_one_crash_in_a_short_window_does_not_rule_the_fit():
    plain, crashed = bars_of(USUAL[:120]), bars_of(np.append(CRASH, USUAL[1:120]))
    usual, shaken = (
        fit_tail(bars, "adaptive", 0.9).state(plain, LEVELS)["closed"]["var"][1]
        for bars in (plain, crashed)
    )
    assert usual / 2 < shaken < 2 * usual


STRETCHES = st.lists(
    st.tuples(
        st.integers(30, 150),
        st.sampled_from([0.0, 1e-15, 1e-6, 0.01, 5.0]),  # scale
        st.sampled_from([0.02, 0.3, 1.0]),  # share of bars that move
        st.sampled_from([-3.0, 0.0, 0.0, 3.0]),  # drift
    ),
    min_size=1,
    max_size=4,
)


@given(STRETCHES, st.sampled_from(["adaptive", "adaptive", "fixed"]), st.booleans())
def test_any_run_of_regimes(stretches, kind, on_grid):
    random = np.random.default_rng(0)
    losses = np.concatenate(
        [
            scale * (drift + random.standard_t(3, count)) * (random.random(count) < moving)
            for count, scale, moving, drift in stretches
        ]
    )
    bars = grid_bars(np.round(np.clip(100 * losses, -9, 9))) if on_grid else bars_of(losses, 60)
    window = bars[: max(30, len(bars) // 2)]
    try:
        model = fit_tail(window, kind, 0.9)
    except FitError:
        assert kind == "fixed" or not window["loss"].any()
        return
    assert_sound(forecasts(model.state(bars[:0], LEVELS), bars))
    assert np.isfinite([model.score(bars), model.score(bars_of(np.zeros(50)))]).all()
