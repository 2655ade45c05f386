"""The risk of a rise, over several bars, and over the night."""

import dataclasses

import numpy as np
import polars as pl
import pytest

import streamhawkes as sh
from tests.engine.market import QUICK, batch, one_by_one, run, table, trades
from tests.thin import DAY, HOUR, MONDAY, SIGMA, market

ALL = {"short": True, "steps": "5,10", "overnight": True}
SECOND = 10**9


def daily(count=1500, seed=0):
    returns = np.random.default_rng(seed).standard_t(6, count) / 100
    return batch((MONDAY + np.arange(count) * DAY) * SECOND, np.exp(returns.cumsum()), "bars")


def test_new_fields_come_last_and_change_no_other():
    ticks = trades(1500)
    (engine, more), (_, plain) = run(ticks, **QUICK | ALL), run(ticks, **QUICK)
    ends = "short", "x5", "x10", "overnight"
    added = [
        f"{name}_{level}_{end}" for end in ends for level in (95, 99) for name in ("var", "es")
    ]
    assert list(more) == [*plain, *added] == list(engine.fields[3:])
    for name, column in plain.items():
        assert np.array_equal(more[name], column, equal_nan=True)
    assert all(more[name][-1] > 0 for name in added)


def test_they_are_the_same_one_by_one_and_over_a_snapshot():
    ticks, config = trades(1200), sh.Config(**QUICK | ALL)
    engine, singles = sh.Engine(config), []
    for row, tick in enumerate(one_by_one(ticks)):
        singles.append(engine.update(tick))
        if row % 190 == 0:
            engine.peek("A", tick.time + 7 * SECOND)
            engine = sh.Engine.restore(engine.snapshot())
    assert np.array_equal(
        table(singles), table(sh.Engine(config).update_batch(ticks)), equal_nan=True
    )


def test_the_risk_of_a_rise_is_that_of_a_fall_in_the_inverse_price():
    ticks = daily()
    inverse = run(dataclasses.replace(ticks, price=1 / ticks.price))[1]
    short = run(ticks, short=True)[1]
    assert short["es_99_short"] == pytest.approx(inverse["es_99"], rel=1e-4, nan_ok=True)


def test_var_over_ten_bars_covers_ten_bars_losses():
    ticks = daily(6000)
    columns = run(ticks, steps=10, levels=0.95)[1]
    losses = np.log(ticks.price[:-10] / ticks.price[10:])
    assert np.mean((losses > columns["var_95_x10"][:-10])[500:]) == pytest.approx(0.05, abs=0.015)


def test_risk_over_several_bars_returns_toward_its_usual_level():
    ticks = daily()
    ticks.price[-1] *= 0.85
    columns = run(ticks, steps=10)[1]
    ratios = columns["var_99_x10"] / columns["var_99"]
    assert ratios[-1] < 0.9 * ratios[-2]


def nights(days, weekend_factor=2.0):
    """A market whose jumps are normal, with a deviation of 1% over a night."""
    ticks, _ = market(60, days=days, seed=3)
    gaps, moves = np.diff(ticks.time) / SECOND, np.diff(np.log(ticks.price))
    moves[gaps > 36 * HOUR] *= weekend_factor
    return dataclasses.replace(ticks, price=np.exp(np.append(0, moves.cumsum()))), gaps


def test_overnight_var_learns_nights_and_weekends():
    ticks, gaps = nights(600)
    var = run(ticks, overnight=True, horizon="15min", refit_every=0)[1]["var_99_overnight"][:-1]
    later = np.arange(len(gaps)) > len(gaps) / 2
    is_weekend, is_night = gaps > 36 * HOUR, (gaps > 10 * HOUR) & (gaps < 36 * HOUR)
    assert np.median(var[later & is_night]) == pytest.approx(0.02326, rel=0.25)
    assert np.median(var[later & is_weekend]) == pytest.approx(0.04652, rel=0.25)


def test_the_first_night_borrows_from_the_session():
    ticks, _ = market(2000, days=1)
    var = run(ticks, overnight=True)[1]["var_99_overnight"][-1]
    assert 1 < var / (SIGMA * (6.5 * HOUR) ** 0.5) < 4


def test_a_daily_bar_has_no_night_of_its_own():
    assert np.isnan(run(daily(400), overnight=True)[1]["var_99_overnight"]).all()


def test_overnight_var_covers_real_opens(reference_data):
    days = pl.read_csv(reference_data / "asx_daily.csv.gz", try_parse_dates=True)
    days = days.filter(pl.col("symbol") == "NAB", pl.col("open") > 0).tail(3000)
    midnights = days["date"].to_physical().to_numpy().astype(np.int64) * DAY
    times = (midnights[:, None] + [0, 6 * HOUR]).ravel() * SECOND
    prices = days.select("open", "close").to_numpy().ravel()
    columns = run(batch(times, prices), overnight=True, horizon="30min", refit_every=0)[1]
    jumps = np.log(prices[1:-1:2] / prices[2::2])
    for level in (95, 99):
        breaches = (jumps > columns[f"var_{level}_overnight"][1:-1:2])[100:]
        assert breaches.mean() == pytest.approx(1 - level / 100, rel=0.4)
