"""`--fields`: any JSON to ticks."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.engine.ticks import Tick
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.messages.mapping import FieldMap
from streamhawkes.feeds.messages.payloads import parse_message
from streamhawkes.feeds.messages.shapes import Dialect
from tests.offline import Instance

MS, NS = 1_700_000_000_000, 1_700_000_000 * 10**9
TRADE = Tick("T", NS, 2.5)


def read(fields, document):
    dialect = Dialect(fields=FieldMap(fields) if fields else None)
    return parse_message(json.dumps(document).encode(), "T", 0, dialect)


@pytest.mark.parametrize(
    ("fields", "document", "ticks", "is_array"),
    [
        ("time=ts,price=trade.px", {"ts": MS, "trade": {"px": "2.5"}, "x": 1}, [TRADE], False),
        ("time=ts,price=a.b", {"ts": MS, "a.b": 2.5}, [TRADE], False),
        ("time=ts", [{"ts": MS, "price": 2.5}] * 2, [TRADE] * 2, True),
        ("time=0,price=1", [MS, 2.5], [TRADE], False),
        ("time=0,price=1", [[MS, 2.5]], [TRADE], True),
        (
            "symbol=s,time=data.*.t,price=data.*.p",
            {"s": "X", "data": [{"t": MS, "p": 2.5}] * 2},
            [TRADE._replace(symbol="X")] * 2,
            True,
        ),
        (
            "time=t,bid=b.0,ask=a.0",
            {"t": MS, "b": [2, 10], "a": [3, 10], "price": 99},
            [Tick("T", NS, bid=2.0, ask=3.0)],
            False,
        ),
        ("id=,side=", {"time": MS, "price": 2.5, "id": {}, "side": 7}, [TRADE], False),
        ("time=ts,price=px", {"time": MS, "price": 2.5}, [TRADE], False),  # as usual
        ("time=ts,price=px", {"type": "heartbeat"}, [], False),
    ],
    ids=str,
)
def test_shapes(fields, document, ticks, is_array):
    assert read(fields, document) == (ticks, [], is_array)


@pytest.mark.parametrize(
    ("fields", "document", "text"),
    [
        ("", {"ts": MS, "trade": {"px": 1}}, "the keys are ts, trade.px"),
        ("", {"time": MS, "px": 1}, "the keys are time, px"),
        ("time=ts,price=px", {"ts": MS, "last": 1}, "price=px is not found; the keys are ts, last"),
        ("time=ts", {"ts": MS, "px": 1}, "there is no price"),
        ("time=ts,symbol=s", {"ts": MS, "price": 1}, "symbol=s is not found"),
    ],
)
def test_a_refusal_shows_the_keys_and_names_the_flag(fields, document, text):
    ticks, (error,), _ = read(fields, document)
    assert (ticks, text in str(error), "--fields" in str(error)) == ([], True, True)


@pytest.mark.parametrize(
    "fields", ["ts", "when=ts", "time=a,time=b", "time=", "bid=b", "symbol=topic:0", "time=*.*"]
)
def test_a_bad_mapping_is_refused(fields):
    with pytest.raises(ParameterError):
        FieldMap(fields)


@pytest.mark.parametrize("level", ["2", "-2"])
def test_the_symbol_comes_from_any_level_of_the_topic_also_after_a_restart(level):
    instance = Instance(desk={"fields": f"symbol=topic:{level},time=ts"})
    instance.restart()
    instance.feed({"ts": MS, "price": 1, "symbol": "no"}, topic="md/BTC%2FUSD/trade")
    instance.feed({"ts": MS, "price": 1}, topic="md")
    assert [record["symbol"] for record in instance.records] == ["BTC/USD"]
    assert instance.refused == ["bad_symbol"]


KEYS = st.sampled_from(["t", "p", "data", "time", "price", "symbol", "0", "*"])
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.floats() | st.just(MS) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
)


@given(DOCUMENTS)
def test_no_document_raises(document):
    for fields in ("time=t,price=p", "time=0,price=1", "time=data.*.t,price=p", "time=*.t"):
        assert all(type(tick.time) is int for tick in read(fields, document).ticks)
