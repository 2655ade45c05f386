import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamhawkes import Exponential, Model, Weibull
from streamhawkes.errors import FitError, InputError
from streamhawkes.estimation.preprocessing.time_of_day import DAY, fit_daily_clock, seasonal_factors

PHASES = (np.arange(96) + 0.5) / 96


def true_factor(times):
    return 1 + 0.7 * np.sin(2 * np.pi * times / DAY)


@pytest.fixture(scope="module")
def times():
    random = np.random.default_rng(1)
    proposed = np.cumsum(random.exponential(5.0, 100_000))
    return proposed[1.7 * random.random(len(proposed)) < true_factor(proposed)]


def test_the_clock_takes_out_the_daily_pattern(times):
    clock = fit_daily_clock(times)
    assert clock.pace(PHASES * DAY) == pytest.approx(true_factor(PHASES * DAY), rel=0.1)
    before, after = np.diff(times), np.diff(clock.adjust(times))
    assert stats.kstest(before / before.mean(), "expon").pvalue < 1e-9
    assert stats.kstest(after / after.mean(), "expon").pvalue > 0.01


def test_days_keep_their_length_and_times_can_be_restored(times):
    clock = fit_daily_clock(times, origin=1_700_000_000.0)
    assert clock.adjust(DAY * np.arange(4)) == pytest.approx(DAY * np.arange(4), abs=1e-6)
    assert clock.restore(clock.adjust(times)) == pytest.approx(times, abs=1e-6)


def test_the_origin_places_midnight(times):
    later = times[times > 20_000] - 20_000
    peak = (np.argmax(fit_daily_clock(later, origin=20_000).paces) + 0.5) / 1440
    assert peak == pytest.approx(0.25, abs=0.04)


def test_dates_have_their_own_time_of_day(times):
    later = times[times > 20_000]
    dates = np.datetime64("2024-05-01") + np.rint(later * 1e9).astype("timedelta64[ns]")
    clock, expected = fit_daily_clock(dates), fit_daily_clock(later)
    assert clock.pace(dates) == pytest.approx(expected.pace(later), rel=0.01)
    assert expected.adjust(dates) == pytest.approx(
        expected.adjust(later) - expected.adjust(later[0]), abs=1e-6
    )


def test_nights_are_not_durations(times):
    session = times[times % DAY < 0.3 * DAY]
    hours = np.linspace(0.01, 0.29, 20) * DAY
    relative = fit_daily_clock(session).pace(hours) / true_factor(hours)
    assert relative == pytest.approx(relative.mean(), rel=0.1)


def test_unseen_hours_get_no_factor_beyond_those_seen():
    waits = np.random.default_rng(1).exponential(size=20_000) * np.linspace(3, 0.1, 20_000)
    times = np.cumsum(waits)
    clock = fit_daily_clock(times)
    assert clock.paces.max() == clock.pace(times).max()
    assert clock.paces.min() == clock.pace(times).min()


def test_a_clock_needs_events():
    with pytest.raises(FitError, match="at least 48"):
        fit_daily_clock([1.0, 2.0])


def test_factor_follows_strong_evidence():
    exposure, truth = np.full(96, 900.0 * 20), true_factor(PHASES * DAY)
    counts = np.random.default_rng(1).poisson(0.2 * exposure * truth)
    assert seasonal_factors(counts, exposure) == pytest.approx(truth, rel=0.05)


def test_factor_is_shrunk_where_evidence_is_thin():
    counts, exposure = np.zeros((2, 96))
    assert np.all(seasonal_factors(counts, exposure) == 1)
    counts[40:44], exposure[40:44] = [3, 0, 1, 0], 900
    assert seasonal_factors(counts, exposure) == pytest.approx(1, abs=0.3)
    # One burst on one day says little, however many events it has; on many days it says more.
    counts[30:60], exposure[30:60] = 1000, 900
    counts[45] = 5000
    assert (
        seasonal_factors(counts, exposure)[45]
        < 2.5
        < seasonal_factors(30 * counts, 30 * exposure)[45]
    )
    assert seasonal_factors(counts, exposure)[90] == pytest.approx(1, abs=0.02)


@given(seed=st.integers(0, 10**6), empty=st.floats(0, 0.98), spread=st.floats(0, 6))
def test_factor_is_positive_with_mean_one(seed, empty, spread):
    random = np.random.default_rng(seed)
    exposure = 10 ** random.uniform(-3, 6, 96) * (random.random(96) > empty)
    counts = np.floor(exposure * np.exp(random.normal(0, spread, 96)))
    factor = seasonal_factors(counts, exposure)
    assert np.all((factor > 0) & np.isfinite(factor))
    assert factor @ exposure == pytest.approx(exposure.sum())


def test_factor_refuses_negative_input():
    with pytest.raises(InputError, match="not negative"):
        seasonal_factors(np.ones(96), -np.ones(96))


@pytest.mark.parametrize("hours", [6.5, 24])
@pytest.mark.parametrize("seed", range(3))
def test_a_thin_market_with_no_pattern_gets_a_flat_clock(hours, seed):
    session = hours * 3600
    model = Model(Weibull(0.7, session / 30), Exponential(0.5, 60.0))
    days, within = np.divmod(model.simulate(20 * session, seed), session)
    paces = fit_daily_clock(days * DAY + 34_200 + within).paces
    assert 0.7 < paces.min() <= paces.max() < 1.4
