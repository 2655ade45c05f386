import numpy as np
import pytest

from streamhawkes.estimation.preprocessing.closures import find_closures
from tests.thin import ALWAYS, DAY, HOUR, TOKYO, market


def found(ticks):
    return int(find_closures(ticks.time / 1e9).sum())


@pytest.mark.parametrize("per_day", [20, 50, 100, 2000])
@pytest.mark.parametrize("seed", range(3))
def test_nights_and_weekends_are_found_however_thin_the_market(per_day, seed):
    ticks, closures = market(per_day, seed=seed)
    assert found(ticks) == closures == 29


@pytest.mark.parametrize("per_day", [20, 100, 2000])
def test_a_market_that_never_closes_has_none(per_day):
    assert found(market(per_day, hours=ALWAYS, weekends=False)[0]) == 0


@pytest.mark.parametrize("per_day", [20, 50, 1000])
def test_a_lunch_break_too_short_to_stand_out_is_known_by_recurring(per_day):
    times = market(per_day, hours=TOKYO)[0].time / 1e9
    over_lunch = (times[:-1] % DAY < 2.5 * HOUR) & (times[1:] % DAY > 3.5 * HOUR)
    over_night = np.diff(times // DAY) > 0
    later = times[1:] > times[0] + 14 * DAY
    assert list(find_closures(times)[later]) == list((over_lunch | over_night)[later])


def test_a_halt_of_five_minutes_in_a_busy_market():
    gaps = np.random.default_rng(0).exponential(0.5, 3000)
    gaps[[1000, 2500]] = 300.0, 100.0
    assert list(np.flatnonzero(find_closures(np.append(0, gaps.cumsum())))) == [1000]


def test_waits_between_bursts_are_learnt_within_days():
    times = market(100, hours=ALWAYS, weekends=False, burst=5)[0].time / 1e9
    assert not find_closures(times)[times[1:] > times[0] + DAY].any()


def test_a_feed_that_slows_down_soon_stops_looking_closed():
    random = np.random.default_rng(0)
    gaps = np.append(random.exponential(0.1, 5000), random.exponential(600, 300))
    assert not find_closures(np.append(0, gaps.cumsum()))[-280:].any()


@pytest.mark.parametrize("step", [HOUR, DAY])
def test_regular_samples_are_no_closures(step):
    assert not find_closures(np.arange(2000.0) * step)[1:].any()


def test_a_verdict_never_depends_on_later_ticks():
    times = market(50, hours=TOKYO)[0].time / 1e9
    assert list(find_closures(times[:700])) == list(find_closures(times)[:699])
