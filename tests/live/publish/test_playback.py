import time

import numpy as np
import pytest

from streamhawkes.engine.ticks import TickBatch
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.feeds.messages.payloads import MAX_PAYLOAD_BYTES, parse_message, to_batches
from streamhawkes.live.mqtt.topics import symbol_of
from streamhawkes.live.publish.playback import Encoder, Schedule, play
from streamhawkes.live.publish.settings import MAX_BATCH, PublishSettings

START = 1_700_000_000_123_456_789


def chunk(seconds, kind="trades", start=START, symbols=("A",)):
    rows = np.arange(len(seconds))
    return TickBatch(
        kind,
        symbols,
        (rows % len(symbols)).astype(np.int32),
        start + (np.array(seconds) * 10**9).astype(np.int64),
        None if kind == "events" else 100 / 3 + rows,
        (rows % 3 - 1).astype(np.int8),
    )


def read_back(messages):
    parsed = [parse_message(m.payload, symbol_of(m.topic), 0) for m in messages]
    assert not any(message.refused for message in parsed)
    return [tick for message in parsed for tick in message.ticks]


@pytest.mark.parametrize("kind", ["trades", "quotes", "events"])
@pytest.mark.parametrize("start", [START, 5, -START])
@pytest.mark.parametrize(("prefix", "batch"), [("ticks", 1), ("ticks", 3), ("ticks/desk", 1)])
def test_the_reader_gets_exactly_what_was_played(kind, start, prefix, batch):
    sent = chunk([0, 0, 1, 2.5, 7], kind, start, ["BTC/USD"])
    [got] = to_batches(read_back(Encoder(prefix, batch).encode(sent)))
    assert (got.kind, got.symbols) == (kind, ["BTC/USD"])
    for column in ("time", "price", "side"):
        assert np.array_equal(getattr(got, column), getattr(sent, column))


def test_bare_numbers_go_as_seconds():
    def events(*times):
        return TickBatch("events", ["A"], np.zeros(len(times), np.int32), np.array(times))

    ticks = read_back(Encoder("ticks", 1).encode(events(-0.25, 3.5, 2e9)))
    assert [tick.time for tick in ticks] == [-250_000_000, 3_500_000_000, 2 * 10**18]
    with pytest.raises(InputError, match="rescale"):
        list(Encoder("ticks", 1).encode(events(1e12)))


def test_ids_repeat_for_the_same_file_and_differ_for_another():
    def ids(data, batch, cut):
        encoder = Encoder("ticks", batch)
        messages = [*encoder.encode(data[:cut]), *encoder.encode(data[cut:])]
        return {(tick.symbol, tick.id) for tick in read_back(messages)}

    today = chunk([0] * 9, symbols="AB")
    assert len(ids(today, 1, 0)) == 9
    assert ids(today, 1, 0) == ids(today, 4, 5)
    assert not ids(today, 1, 0) & ids(chunk([86400] * 9, symbols="AB"), 1, 0)


def test_the_largest_batch_fits_in_a_payload():
    [message] = Encoder("ticks", MAX_BATCH).encode(chunk(range(MAX_BATCH), "quotes", start=1))
    assert len(message.payload) < MAX_PAYLOAD_BYTES


def test_the_schedule_scales_gaps_and_cuts_long_ones_across_chunks():
    schedule = Schedule(speed=2, max_pause=10)
    assert schedule.offsets(chunk([5, 6, 4, 8])).tolist() == [0, 0.5, 0.5, 1.5]
    assert schedule.offsets(chunk([10, 50_000, 50_001])).tolist() == [2.5, 12.5, 13]


@pytest.mark.parametrize("batch", [1, 50])
async def test_no_tick_is_sent_early_or_left_out(batch):
    sent = []

    class Recorder:
        async def send(self, message):
            sent.extend((time.monotonic(), tick) for tick in read_back([message]))

    data = chunk(range(200), symbols="AB")
    settings = PublishSettings(broker="localhost", speed=1000, batch=batch)
    began = time.monotonic()
    await play([data[:0], data[:70], data[70:]], Recorder(), settings)
    for symbol, own in (("A", data[::2]), ("B", data[1::2])):
        assert [tick.time for _, tick in sent if tick.symbol == symbol] == own.time.tolist()
    assert all(when - began >= (tick.time - START) / 1e12 for when, tick in sent)


@pytest.mark.parametrize(("written", "speed"), [("60x", 60), ("max", np.inf), ("0", np.inf)])
def test_speeds(written, speed):
    assert PublishSettings(broker="localhost", speed=written).speed == speed


@pytest.mark.parametrize("written", ["-1", "nan", "fast"])
def test_bad_speeds(written):
    with pytest.raises(ParameterError, match="a positive number, or max"):
        PublishSettings(broker="localhost", speed=written)
