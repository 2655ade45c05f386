import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.errors import ParameterError
from streamhawkes.live.mqtt.broker import BrokerSettings
from streamhawkes.live.mqtt.topics import check_prefix, symbol_of, topic_for
from tests.servers import Broker

AWKWARD = ["BTC/USD", "a+b", "#", "../x", "$SYS", "50%", "%2F", "a b", "é€", "\0\n\x7f\uffff"]


def test_ordinary_symbols_stay_readable():
    for symbol in ("BTC-USD", "^GSPC", "ES=F", "BRK.B"):
        assert topic_for("ticks", symbol) == f"ticks/{symbol}"
    assert topic_for("ticks", "BTC/USD") == "ticks/BTC%2FUSD"


@given(st.text(min_size=1) | st.text("%2Ff/+#5", min_size=1))
def test_any_symbol_is_one_level_and_comes_back(symbol):
    topic = topic_for("ticks", symbol)
    assert aiomqtt.Topic(topic).matches("ticks/+")
    assert symbol_of(topic) == symbol


@pytest.mark.parametrize("written", ["BTC/USD", "50%", "%ff", "%ED%A0%80", ""])
def test_a_topic_that_was_not_escaped_is_taken_as_written(written):
    assert symbol_of(f"ticks/{written}") == written


@pytest.mark.parametrize("prefix", ["", "a/#", "a+", "$SYS", "a\n"])
def test_a_prefix_has_no_wildcard(prefix):
    with pytest.raises(ParameterError, match="prefix"):
        check_prefix(prefix)


async def test_a_real_broker_carries_awkward_symbols(tmp_path):
    with Broker(tmp_path) as broker:
        async with BrokerSettings(broker=broker.url).client() as client:
            await client.subscribe("ticks/+", qos=1)
            for symbol in AWKWARD:
                await client.publish(topic_for("ticks", symbol), b"1", qos=1)
                assert symbol_of((await anext(client.messages)).topic.value) == symbol
