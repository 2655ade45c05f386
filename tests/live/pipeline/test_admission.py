import pytest

from streamhawkes.live.pipeline.duplicates import REMEMBERED_IDS
from streamhawkes.live.store.journal import FIRST_OF_CONNECTION, RETAINED
from tests.offline import NOW, SECOND, Instance, expected
from tests.serving import START, make_ticks

DAY = 86400 * SECOND


def shifted(ticks, by):
    return [tick | {"time": tick["time"] + by} for tick in ticks]


def test_singles_and_arrays_give_the_plain_engines_records_in_their_own_shape():
    ticks, instance = make_ticks(60), Instance()
    instance.feed(ticks[0], ticks[1:2], ticks[2:50], *ticks[50:])
    assert instance.records == expected("A", ticks)
    assert [type(message) for message in instance.published[:4]] == [dict, list, list, dict]


@pytest.mark.parametrize("ahead", [60 * SECOND, DAY, 365 * DAY, 3650 * DAY])
@pytest.mark.parametrize("shape", ["singles", "inside an array", "ending an array"])
def test_one_bad_time_in_a_replayed_feed_costs_only_itself(ahead, shape):
    ticks, instance = make_ticks(40), Instance()
    before = [*ticks[:20], {"time": ticks[19]["time"] + ahead, "price": 1.0}]
    messages = {
        "singles": before + ticks[20:],
        "inside an array": [before + ticks[20:]],
        "ending an array": [before, ticks[20:]],
    }
    for message in messages[shape]:
        instance.feed(message)
        instance.restart()
    assert instance.refused == ["future"]
    assert instance.records == expected("A", ticks)


@pytest.mark.parametrize("place", [0, 5])
@pytest.mark.parametrize("ahead", [90 * SECOND, 300 * SECOND, 3600 * SECOND])
@pytest.mark.parametrize("gap", [3, 60])
def test_one_bad_time_in_a_slow_live_feed_costs_only_itself(place, ahead, gap):
    instance = Instance()
    for n in range(10):
        if n == place:
            instance.feed({"time": instance.clock + ahead, "price": 1.0})
        instance.wait(gap)
        instance.feed({"time": instance.clock, "price": 2.0})
    assert instance.refused == ["future"]
    assert [record["price"] for record in instance.records] == [2.0] * 10


def test_a_run_of_times_past_the_limit_is_refused():
    instance = Instance()
    instance.feed({"time": NOW, "price": 1.0}, *make_ticks(5, start=NOW + DAY))
    instance.feed({"time": NOW + SECOND, "price": 1.0})
    assert instance.refused == ["future"] * 5
    assert len(instance.records) == 2


def test_a_live_tick_after_a_weekend_is_answered_at_once():
    instance = Instance()
    for pause in (0, 0.1, 0.1, 2 * 86400):
        instance.wait(pause)
        instance.feed({"time": instance.clock, "price": 1.0})
    assert len(instance.records) == 4


def test_a_simulation_may_run_ahead_of_the_clock():
    ticks, instance = [{"time": NOW + n * SECOND, "price": 1.0} for n in range(2000)], Instance()
    instance.feed(ticks)
    assert instance.records == expected("A", ticks)


@pytest.mark.parametrize("as_array", [False, True])
def test_a_closure_in_a_replayed_feed_loses_nothing(as_array):
    ticks, instance = make_ticks(40), Instance()
    ticks[20:] = shifted(ticks[20:], 3 * DAY)
    instance.feed(*([ticks] if as_array else ticks))
    assert instance.records == expected("A", ticks)
    assert len(instance.published) == (1 if as_array else 40)


def test_a_jump_with_no_tick_after_it_is_believed_in_the_end():
    ticks, instance = make_ticks(21), Instance()
    ticks[20:] = shifted(ticks[20:], 600 * SECOND)
    instance.feed(*ticks)
    instance.wait(0.5)
    assert len(instance.records) == 20
    instance.wait(0.6)
    assert instance.records == expected("A", ticks)


def test_a_group_keeps_its_order_over_a_closure():
    ticks = [tick | {"symbol": "AB"[n % 2]} for n, tick in enumerate(make_ticks(40))]
    ticks[20:] = shifted(ticks[20:], DAY)
    instance = Instance(groups="A,B")
    instance.feed(*ticks)
    assert instance.records == expected("A", ticks, groups="A,B")


def test_ids_are_per_symbol_and_survive_a_restart():
    ticks, instance = make_ticks(30), Instance()
    instance.feed(ticks[:20], ticks[19])
    instance.restart()
    instance.feed(ticks[10:])
    assert instance.records == expected("A", ticks)
    instance.feed(ticks, topic="ticks/B")
    assert (len(instance.records), instance.skipped, instance.refused) == (
        60,
        {"duplicate": 11},
        [],
    )


@pytest.mark.parametrize("tied", [False, True])
def test_a_repeat_never_gets_through_however_old(tied):
    count, instance = 5 * REMEMBERED_IDS, Instance()
    ticks = [{"time": START + n * (not tied), "price": 1.0, "id": n} for n in range(count)]
    instance.feed(ticks, ticks)
    assert len(instance.records) == count
    assert instance.skipped["duplicate"] + len(instance.refused) == count


def test_a_refused_tick_may_come_again_corrected():
    ticks, instance = make_ticks(3), Instance()
    instance.feed(*ticks[:2], ticks[2] | {"time": START - 1}, ticks[2])
    assert (instance.refused, instance.records) == (["late"], expected("A", ticks))


def test_only_a_redelivery_of_a_message_without_ids_is_a_duplicate():
    tick, instance = {"time": START, "price": 1.0}, Instance()
    instance.feed(tick, packet_id=1, flags=FIRST_OF_CONNECTION)
    instance.feed(tick, packet_id=2)
    instance.restart()
    instance.feed(tick, packet_id=2, flags=FIRST_OF_CONNECTION)
    assert (len(instance.records), instance.skipped) == (2, {"duplicate": 1})
    instance.feed(tick, packet_id=3)
    instance.feed(tick, packet_id=1)  # a broker may use an acknowledged id again
    assert len(instance.records) == 4


def test_a_retained_tick_counts_once():
    instance = Instance()
    instance.feed(*make_ticks(1, ids=False) * 2, flags=RETAINED)
    assert (len(instance.records), instance.skipped) == (1, {"duplicate": 1})


def test_refused_symbols_take_no_memory():
    instance = Instance(max_symbols=2)
    for n, time in enumerate([START] * 20 + [NOW + 60 * SECOND] * 20 + [NOW + DAY] * 20):
        instance.feed({"time": time, "price": 1.0}, topic=f"ticks/{n}")
    assert instance.refused == ["too_many_symbols"] * 38 + ["future"] * 20
    assert list(instance.processor.admission.gates) == ["0", "1"]


def test_an_internal_error_costs_one_message(monkeypatch):
    ticks, instance = make_ticks(2), Instance()
    with monkeypatch.context() as patch:
        patch.setattr(instance.processor.engine, "update", lambda tick: 1 / 0)
        instance.feed(ticks[0])
    instance.feed(ticks[1])
    assert (instance.refused, len(instance.records)) == (["internal_error"], 1)
