"""Sizes, fills and moves scale the excitation, and a coarse stamp stands for its step."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import streamhawkes as sh
from streamhawkes.engine.refits import RefitResult
from streamhawkes.estimation.preprocessing.ties import clock_step
from streamhawkes.process.components.impacts import Impacts
from tests.engine.market import QUICK, SECOND, START, batch, run, table, trades

HAWKES = sh.Model(sh.Poisson(0.5), sh.Exponential(0.6, 1.0))


def stamped(model, step=1.0, end=12_000):
    return START + (np.floor(model.simulate(end, 3) / step) * step * SECOND).astype(np.int64)


def forecasts_and_outcomes(times, columns, lookahead=1.0):
    last = np.flatnonzero(np.diff(times))
    last = last[~np.isnan(columns["p_next"][last])]
    return columns["p_next"][last], times[last + 1] - times[last] <= lookahead * SECOND


def test_each_fill_revises_its_events_impact():
    engine = sh.Engine(sh.Config(risk="off", lookahead=2, refit_every=0), HAWKES)
    engine.update(sh.Tick("A", START - 500 * SECOND, 10.0))
    impacts = Impacts.of([np.log(4)], [[[-0.3, 0.5, 0.2, 0.7]]])
    engine.adopt(RefitResult("A", "arrivals", 1, "adopted", model=HAWKES, impacts=impacts))
    fills = [(10.0, 2.0), (10.5, None), (10.5, 6.0), (11.0, 1e300)]
    found = [engine.update(sh.Tick("A", START, price, size=size)).hazard for price, size in fills]
    features = np.log([[2 / 4, 1, 1], [2 / 4, 2, 2], [8 / 4, 3, 2], [np.exp(6), 4, 3]])
    children = 0.6 * np.exp(-0.3 + features @ [0.5, 0.2, 0.7])
    assert found == pytest.approx(0.5 + children * -np.expm1(-2) / 2)


def test_refits_find_what_sizes_do():
    random, times, sizes = np.random.default_rng(0), [], []
    parents = random.uniform(0, 10_000, 4000)
    while len(parents):
        log_sizes = random.normal(3, 1, len(parents))
        times, sizes = np.append(times, parents), np.append(sizes, np.exp(log_sizes))
        counts = random.poisson(0.6 * np.exp(0.7 * (log_sizes - 3) - 0.7**2 / 2))
        parents = np.repeat(parents, counts) + random.exponential(0.5, counts.sum())
    ranks = np.argsort(times)
    ticks = batch(START + (times[ranks] * SECOND).astype(np.int64), np.ones(len(times)))
    engine = sh.Engine(sh.Config(risk="off", order=1, warmup=len(times)), defer_refits=True)
    engine.update_batch(dataclasses.replace(ticks, size=sizes[ranks]))
    result = engine.take_jobs()[0].run()
    assert result.impacts.terms[0][0][1] == pytest.approx(0.7, abs=0.06)
    assert result.model.branching_ratio == pytest.approx(0.6, abs=0.04)
    assert result.step == 0


@pytest.mark.parametrize(
    ("model", "step", "settings"),
    [
        (HAWKES, 1.0, {}),
        (HAWKES, 1.0, {"lookahead": 2.5}),
        (HAWKES, 1.0, {"time_of_day": True}),
        (sh.Model(sh.Weibull(0.5, 1.0), sh.Exponential(0.6, 0.2)), 0.25, {}),
    ],
)
def test_p_next_comes_true_on_a_coarse_clock(model, step, settings):
    times = stamped(model, step)
    engine, columns = run(batch(times), **settings)
    forecasts, came = forecasts_and_outcomes(times, columns, settings.get("lookahead", 1.0))
    for half in (forecasts < np.median(forecasts), forecasts >= np.median(forecasts)):
        assert forecasts[half].mean() == pytest.approx(came[half].mean(), abs=0.03)
    assert sh.check_residuals(engine.status("A").residuals).ks.statistic < 0.1


def test_a_feed_with_an_event_at_every_step_is_sure_of_the_next():
    _, columns = run(batch(START + SECOND * np.arange(1500)))
    assert columns["p_next"][-1] > 0.98


def test_sizes_that_are_unknown_change_nothing():
    ticks = trades()
    sizes = np.resize([np.nan, 0.0, -1.0, np.inf], len(ticks))
    given = sh.Engine(sh.Config(**QUICK)).update_batch(dataclasses.replace(ticks, size=sizes))
    assert_array_equal(table(given), table(sh.Engine(sh.Config(**QUICK)).update_batch(ticks)))


def test_the_clocks_step():
    random = np.random.default_rng(0)
    times = np.cumsum(random.exponential(1.0, 3000))
    assert clock_step(np.diff(times)) == clock_step(np.zeros(9)) == 0
    assert clock_step(np.diff(times.round(6))) == 0
    assert clock_step(np.diff(1.7e9 + times.round(1))) == 0.1
    assert clock_step(np.append(np.diff(times.round()), [0.013, 0.4])) == 1
    assert clock_step(1 + random.normal(0, 0.02, 3000)) == 0  # a heartbeat
