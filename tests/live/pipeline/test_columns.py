"""An array that goes as columns gives what its ticks would give one by one."""

import json
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic_core import to_json

from streamhawkes.engine.records import ForecastBatch
from streamhawkes.engine.ticks import TickBatch
from streamhawkes.feeds.messages import payloads
from streamhawkes.feeds.messages.fields import write_time
from streamhawkes.feeds.messages.payloads import encode_batch, parse_message
from streamhawkes.feeds.messages.trades import Trades
from streamhawkes.live.pipeline.admission import Admission
from tests.offline import NOW, SECOND, Instance


def general_reader():
    return patch.object(payloads, "read_trades", lambda *_: None)


ODD = st.sampled_from(
    [
        None,
        True,
        0,
        -1,
        7,
        2.5,
        10**11,
        10**14,
        2**63,
        2**64,
        1e308,
        "",
        "b",
        "buy",
        "7",
        "x" * 129,
        "2024-01-02T03:04:05.5Z",
        [],
        float("nan"),
    ]
)


@given(
    st.sampled_from([1_700_000_000 * 1000**n for n in range(4)]),
    st.lists(
        st.tuples(st.sampled_from(["time", "price", "id", "side", "size", "symbol"]), ODD),
        max_size=2,
    ),
)
def test_the_short_cut_reads_what_the_general_reader_does(start, changes):
    rows = [{"time": start + n, "price": 1.5 + n} for n in range(20)]
    rows[7] |= dict(changes)
    quick = parse_message(payload := json.dumps(rows).encode(), "A", 0)
    with general_reader():
        general = parse_message(payload, "A", 0)
    assert changes or type(quick.ticks) is Trades
    assert repr((list(quick.ticks), quick.refused)) == repr((general.ticks, general.refused))


@pytest.mark.parametrize("seed", range(4))
def test_a_troubled_feed_gives_the_same_messages_and_the_same_state(seed):
    random, quick, general = np.random.default_rng(seed), Instance(), Instance()
    time, count, arrays, taken = NOW - 10**15 * (seed % 2), 0, [], []
    admit = Admission._admit_columns
    for step in range(120):
        size = int(random.choice([12, 40, 300, 2100], p=[0.5, 0.3, 0.17, 0.03]))
        gaps = random.choice([0, 10**6, SECOND, 20 * SECOND], size, p=[0.3, 0.69, 0.007, 0.003])
        gaps[-1] += random.choice([0, SECOND, 900 * SECOND], p=[0.7, 0.25, 0.05])
        times, trouble = (time + np.cumsum(gaps)).tolist(), random.integers(14)
        ids = [(count + n, f"x,{count + n}", (count + n) % 1500, None)[seed] for n in range(size)]
        rows = [{"time": t, "price": 1.0, "id": i} for t, i in zip(times, ids, strict=True)]
        if trouble == 0 and arrays:
            rows = arrays[-random.integers(1, min(len(arrays), 12) + 1)][-20:] + rows
        elif trouble == 1:
            rows[3], rows[9] = rows[9], rows[3]
        elif trouble == 2:
            rows.insert(5, rows[5])
        passed, time, count = times[-2] - time, times[-2], count + size
        time = times[-1] if gaps[-1] < 100 * SECOND else time
        arrays.append(rows)
        quick.clock = general.clock = quick.clock + passed
        with patch.object(
            Admission, "_admit_columns", lambda *a: taken.append(admit(*a)) or taken[-1]
        ):
            quick.feed(rows)
        with general_reader():
            general.feed(rows)
        if step % 25 == 0:
            quick.restart()
        saved = [json.dumps(one.processor.admission.export("A")) for one in (quick, general)]
        assert saved[0] == saved[1], step
    assert 15 < sum(taken) < 115
    assert quick.published == general.published
    assert (quick.refused, quick.skipped) == (general.refused, general.skipped)


TEXT = st.text('a",\\}{é\n', min_size=1, max_size=5)


@given(
    st.lists(
        st.tuples(
            st.integers(1 - 2**63, 2**63 - 1),
            st.floats(),
            st.none() | st.integers(-(2**63), 2**64 - 1) | TEXT,
        ),
        max_size=8,
    ),
    st.lists(TEXT, min_size=1, max_size=2),
)
def test_columns_are_written_as_their_records_would_be(rows, symbols):
    times, values, ids = ([row[n] for row in rows] for n in range(3))
    codes = np.arange(len(rows), dtype=np.int32) % len(symbols)
    ticks = TickBatch("events", symbols, codes, np.array(times, np.int64))
    batch = ForecastBatch(ticks, {symbols[0]: np.array(values)}, {})
    records = [
        {
            "symbol": symbols[code],
            "time": write_time(time),
            "price": None,
            symbols[0]: x,
            "id": name,
        }
        for code, (time, x, name) in zip(codes, rows, strict=True)
    ]
    assert encode_batch(batch, id=ids) == to_json(records, inf_nan_mode="null")
