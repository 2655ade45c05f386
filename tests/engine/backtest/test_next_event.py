"""A backtest's scores of `p_next`, against those worked out from a replay."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize

import streamhawkes as sh
from streamhawkes.engine.backtest.next_event import NextEvents
from streamhawkes.engine.backtest.regression import Logistic, Regression
from tests.engine.market import QUICK, SECOND, coarse, sized, trades


def logged(ticks, **settings):
    config = sh.Config(**QUICK | {"session_gap": "1d"} | settings)
    engine = sh.Engine(config, keep_history=True)
    p_next = engine.update_batch(ticks).columns["p_next"]
    return p_next, engine.take_history()["A"].events


def scores_of(events, cuts=()):
    ledger = NextEvents()
    for part in np.split(events, cuts):
        ledger.add(part)
    return ledger.scores(20)


@pytest.mark.parametrize("settings", [{}, {"sides": True}, {"groups": "A,B"}])
@pytest.mark.parametrize("change", [sized, coarse])
def test_the_forecast_after_each_last_fill_is_scored(change, settings):
    ticks = change(trades(3000, ("A", "B") if "groups" in settings else ("A",)))
    p_next, events = logged(ticks, **settings)
    own = np.flatnonzero(ticks.codes == 0)
    last = own[np.flatnonzero(np.diff(ticks.time[own]))]
    last = last[~np.isnan(p_next[last])]
    following = ticks.time[np.searchsorted(ticks.time, ticks.time[last], "right")]
    came, p_next = following - ticks.time[last] <= SECOND, p_next[last]
    scores = scores_of(events)
    assert (scores.forecasts, scores.came_true) == (len(last), came.mean())
    assert scores.mean == pytest.approx(p_next.mean())
    assert scores.log_loss == pytest.approx(-np.log(np.where(came, p_next, 1 - p_next)).mean())
    assert sum(b.forecasts * b.came_true for b in scores.calibration) == pytest.approx(came.sum())
    assert dataclasses.asdict(scores) == dataclasses.asdict(scores_of(events, [1, 1, 300, 777]))


def test_a_lookahead_within_one_step_is_not_scored():
    assert scores_of(logged(coarse(trades()), lookahead=0.5)[1]) is None


def test_the_regression_sees_neither_its_outcome_nor_its_gap():
    events = logged(sized(trades()))[1]
    changed = events.copy()
    changed["last_outcome"][1500:], changed["gap"][1500:] = 1.0, 0.001
    before, after = (Regression().forecast(rows) for rows in (events, changed))
    np.testing.assert_array_equal(before[:1501], after[:1501])
    assert not np.isnan(before[1500]).any()
    assert before[1501, 1] != after[1501, 1]


def test_the_regression_is_at_its_maximum():
    random = np.random.default_rng(0)
    features = random.normal(size=(20_000, 2)) * [1, 50] + 7
    came = random.random(len(features)) < 1 / (1 + np.exp(6 - features @ [1, 0.01]))

    def loss(weights):
        return np.logaddexp(0, (1 - 2 * came) * (weights[0] + features @ weights[1:])).mean()

    best = minimize(loss, np.zeros(3)).x
    expected = 1 / (1 + np.exp(-best[0] - features @ best[1:]))
    assert Logistic(features, came * 1.0)(features) == pytest.approx(expected, abs=0.003)
