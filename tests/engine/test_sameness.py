"""However the ticks are fed, the records are the same to the last bit."""

import itertools
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import streamhawkes as sh
from streamhawkes.engine.refits import RefitResult
from tests.engine.market import QUICK, SECOND, coarse, one_by_one, sized, table, trades

CASES = {
    "trades": ("trades", {}),
    "quotes": ("quotes", {"baseline": "gamma", "risk": "fixed"}),
    "rows": ("trades", {"horizon": "row", "baseline": "poisson", "order": 2}),
    "exceedances": ("trades", {"events": "exceedances", "warmup": 10, "refit_every": 10}),
    "sides": ("trades", {"sides": True, "warmup": 100}),
    "group": ("trades", {"groups": "A,B", "warmup": 100}),
    "time of day": ("trades", {"time_of_day": True}),
    "critical": ("trades", {"kernel": "critical", "order": 2}),
    "sizes": ("trades", {"order": 2}, sized),
    "whole seconds": ("trades", {"time_of_day": True}, sized, coarse),
    "a group in whole seconds": ("trades", {"groups": "A,B", "warmup": 100}, sized, coarse),
    "critical with sizes": ("trades", {"kernel": "critical", "order": 2}, sized),
}


class CountingPool(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *arguments):
        self.tasks += 1
        return super().submit(*arguments)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    kind, settings, *changes = CASES[request.param]
    config, ticks = sh.Config(**QUICK | settings), trades(3000, ("A", "B", "C"), kind=kind)
    for change in changes:
        ticks = change(ticks)
    engine = sh.Engine(config)
    records = table(engine.update_batch(ticks))
    status = engine.status("A")
    assert status.arrival_refits.adopted > 1
    assert status.tail_refits.adopted > 1
    return config, ticks, records


def test_tick_by_tick(case):
    config, ticks, expected = case
    engine = sh.Engine(config)
    assert_array_equal(table([engine.update(tick) for tick in one_by_one(ticks)]), expected)


def test_in_threads(case):
    config, ticks, expected = case
    with CountingPool(3) as threads:
        assert_array_equal(table(sh.Engine(config).update_batch(ticks, threads)), expected)
    assert threads.tasks > 1


def test_uneven_chunks_with_a_restore_and_a_peek_between(case):
    config, ticks, expected = case
    engine, parts = sh.Engine(config, keep_history=True), []
    for start, stop in itertools.pairwise([0, 1, 1, 8, 333, 1500, 1501, 2222, 3000]):
        parts.append(table(engine.update_batch(ticks[start:stop])))
        engine = sh.Engine.restore(engine.snapshot())
        for symbol in engine.symbols:
            engine.peek(symbol, int(ticks.time[stop - 1]) + 100 * SECOND)
    assert_array_equal(np.concatenate(parts), expected)


def test_the_future_changes_nothing(case):
    config, ticks, expected = case
    assert_array_equal(table(sh.Engine(config).update_batch(ticks[:1777])), expected[:1777])


def test_a_symbol_does_not_depend_on_unrelated_ones(case):
    config, ticks, expected = case
    own = ticks.codes == 2
    assert_array_equal(table(sh.Engine(config).update_batch(ticks[own])), expected[own])


def test_deferred_refits_through_pickle_and_json(case):
    config, ticks, expected = case
    engine, records = sh.Engine(config, defer_refits=True), []
    for tick in one_by_one(ticks):
        records.append(engine.update(tick))
        for job in engine.take_jobs():
            result = pickle.loads(pickle.dumps(job)).run()
            engine.adopt(RefitResult.from_dict(json.loads(json.dumps(result.to_dict()))))
    assert_array_equal(table(records), expected)


def test_moving_a_symbol_to_another_engine(case):
    config, ticks, expected = case
    first, second = sh.Engine(config), sh.Engine(config)
    first.update_batch(ticks[:2000])
    moved = second.merge(first.snapshot(["A"]))
    assert first.drop(["A"]) == moved
    rest = ticks[2000:]
    own = np.isin(np.array(rest.symbols)[rest.codes], moved)
    assert_array_equal(table(second.update_batch(rest[own])), expected[2000:][own])
    assert_array_equal(table(first.update_batch(rest[~own])), expected[2000:][~own])
