"""Ids that come again, ticks that overtake each other, and feeds of two kinds."""

import json

import numpy as np
import pytest

from streamhawkes.live.mqtt.filters import RESET, RESET_DONE
from streamhawkes.live.store.journal import FIRST_OF_CONNECTION, Kind
from tests.offline import NOW, SECOND, Instance, expected
from tests.serving import make_ticks

DAY = 86400 * SECOND


def live_ticks(count=600):
    """Sixty a second, as they are stamped."""
    times = NOW + np.cumsum(np.random.default_rng(0).exponential(SECOND / 60, count)).astype(int)
    return [{"time": time, "price": 1.0 + n % 3} for n, time in enumerate(times.tolist())]


def deliver(instance, ticks, arrivals, restart_every=97):
    for n, row in enumerate(np.argsort(arrivals, kind="stable")):
        instance.clock = int(arrivals[row])
        instance.feed(ticks[row])
        if n % restart_every == 0:
            instance.restart()
    for _ in range(60):
        instance.wait(0.2)


def test_ids_that_start_again_each_day_are_no_repeats():
    days = [make_ticks(400, start=NOW - (3 - day) * DAY) for day in range(3)]
    instance = Instance()
    instance.feed(*days, days[2][-5:])
    assert instance.records == expected("A", [tick for day in days for tick in day])
    assert instance.skipped == {"duplicate": 5}


def test_reorder_saves_the_ticks_of_a_slower_path():
    ticks = live_ticks()
    arrivals = [tick["time"] + n % 2 * SECOND // 20 for n, tick in enumerate(ticks)]
    hasty, patient = Instance(), Instance(reorder=0.06)
    for instance in (hasty, patient):
        deliver(instance, ticks, arrivals)
    assert hasty.refused.count("late") > 100
    assert patient.records == expected("A", ticks)


def test_reorder_waits_no_longer_than_it_says():
    instance = Instance(reorder=0.3)
    instance.feed({"time": NOW, "price": 1.0})
    instance.wait(0.29)
    assert not instance.records
    instance.wait(0.05)
    assert len(instance.records) == 1


def test_a_lost_connection_does_not_end_the_wait():
    ticks, instance = live_ticks(2), Instance(reorder=0.3)
    instance.feed(ticks[1])
    instance.clock += 5 * SECOND
    instance.feed(ticks[0], flags=FIRST_OF_CONNECTION)
    instance.wait(1)
    assert instance.records == expected("A", ticks)


@pytest.mark.parametrize("reorder", [0, 0.1])
@pytest.mark.parametrize("ahead", [0.5, 4, 60])
@pytest.mark.parametrize("is_live", [True, False])
def test_one_stamp_ahead_costs_no_other_tick(reorder, ahead, is_live):
    ticks, instance = live_ticks(1200), Instance(reorder=reorder)
    arrivals = [tick["time"] if is_live else NOW + DAY + n * 10**5 for n, tick in enumerate(ticks)]
    ticks[300] = {"time": ticks[300]["time"] + round(ahead * SECOND), "price": 9.0}
    if reorder and not is_live:  # slowly enough for the wait to end in the middle of the feed
        arrivals = [NOW + DAY + n * 10**7 for n in range(len(ticks))]
    deliver(instance, ticks, arrivals)
    assert sum(record["price"] != 9 for record in instance.records) == len(ticks) - 1
    assert len(instance.records) + len(instance.refused) == len(ticks)


def test_use_skips_the_other_kind_and_counts_it():
    ticks, instance = make_ticks(5), Instance(use="trades")
    instance.feed({"time": NOW, "bid": 1, "ask": 2}, ticks)
    assert (instance.records, instance.skipped) == (expected("A", ticks), {"other_kind": 1})


def test_starting_with_use_frees_a_symbol_that_began_with_the_other_kind():
    ticks, instance = make_ticks(5), Instance()
    instance.feed({"time": NOW, "bid": 1, "ask": 2})
    rules = instance.processor.rules
    instance.feed(rules._replace(config=rules.config | {"use": "trades"}).encode(), kind=Kind.RULES)
    instance.feed(ticks)
    assert instance.records[1:] == expected("A", ticks)
    assert instance.epochs[1] > instance.epochs[0]


def test_a_reset_starts_one_symbol_again_in_a_new_epoch():
    ticks, instance = make_ticks(6), Instance()
    instance.feed({"time": NOW, "bid": 1, "ask": 2})
    instance.feed(ticks[0], topic="ticks/B")
    instance.feed(ticks[0])
    instance.feed({"symbol": "A"}, {"symbol": "unknown"}, b"A", topic=RESET)
    instance.restart()
    instance.feed(ticks)
    instance.feed(ticks[1], topic="ticks/B")
    assert instance.refused == ["mixed_kinds", "malformed"]
    assert instance.records[2:-1] == expected("A", ticks)
    assert instance.epochs[2] > instance.epochs[0]
    assert (instance.records[-1]["seq"], instance.epochs[-1]) == (2, instance.epochs[1])
    [(topic, answer)] = instance.sent
    assert (topic, json.loads(answer)["forgotten"]) == (RESET_DONE, ["A"])


def test_binance_prints_off_the_book_are_no_trades():
    trade = {"e": "trade", "s": "BTCUSDT", "T": 1_700_000_000_000, "p": "40000", "q": "2"}
    instance = Instance()
    instance.feed(trade | {"X": "MARKET"}, trade | {"X": "INSURANCE_FUND", "p": "39000"})
    assert ([r["price"] for r in instance.records], instance.skipped) == ([40000], {"off_book": 1})


def test_absolute_losses_take_any_price():
    ticks = [{"time": NOW + n, "price": price} for n, price in enumerate([1.0, 0.0, -37.6, 0])]
    usual, absolute = Instance(), Instance(loss="absolute")
    for instance in (usual, absolute):
        instance.feed(*ticks[:2], ticks[2:])
    assert usual.refused == ["bad_price"] * 3
    assert absolute.records == expected("A", ticks, loss="absolute")


def test_a_bad_size_or_range_costs_no_tick_and_is_counted():
    extras = [{"size": "1.2M"}, {"size": -1}, {"high": 0.5, "low": 0}, {"size": "3", "low": 0.9}]
    instance = Instance(risk="adaptive")
    instance.feed([{"time": NOW + n, "price": 1.0} | extra for n, extra in enumerate(extras)])
    assert len(instance.records) == 4
    assert instance.processor.engine.status("A").bad_extras == 4
