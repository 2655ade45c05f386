"""Packets are read alike however the bytes are cut, and against a broker at each header size."""

import asyncio
from itertools import pairwise

import paho.mqtt.client as mqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.live.mqtt.broker import BrokerSettings
from streamhawkes.live.mqtt.wire import Wire
from tests.servers import Listener

SIZES = 0, 1, 122, 123, 16_378, 16_379, 2_097_146, 2_097_147  # around each length of a header
PACKETS = b"".join(
    [
        b"\x32\x07\x00\x01a\x01\x02hi",
        b"\x40\x02\x00\x07",
        b"\xd0\x00",  # the answer to a ping, which is paho's
        b"\x31\x83\x01\x00\x01b" + b"x" * 128,
        b"\x40\x03\x00\x08\x87",
    ]
)


def read(pieces):
    paho, found = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, manual_ack=True), []
    paho.socket, paho._sock_recv, paho._ping_t = lambda: True, lambda _: pieces.pop(0), 1
    paho.on_message = lambda _, __, message: found.append(message[:5])
    Wire(paho, lambda *answer: found.append(answer))
    return [paho._packet_read() for _ in list(pieces)][-1], found, paho._ping_t


@given(st.sets(st.integers(1, len(PACKETS) - 1)))
def test_packets_cut_anywhere(cuts):
    pieces = [PACKETS[a:b] for a, b in pairwise([0, *sorted(cuts), len(PACKETS)])]
    found = [("a", b"hi", 1, False, 258), (7, 0), ("b", b"x" * 128, 0, True, 0), (8, 0x87)]
    assert read(pieces) == (mqtt.MQTT_ERR_AGAIN, found, 0)


@pytest.mark.parametrize("packet", [b"\x30\xff\xff\xff\xff\x01", b"\x32\x03\x00\x09a"])
def test_a_malformed_packet_ends_the_connection(packet):
    assert read([packet])[:2] == (mqtt.MQTT_ERR_PROTOCOL, [])


async def test_what_it_sends_and_receives_is_what_paho_does(broker):
    payloads = [bytes([n]) * size for n, size in enumerate(SIZES)]
    with Listener(broker, "t") as listener:
        async with BrokerSettings(broker=broker.url).client() as client, asyncio.timeout(60):
            await client.subscribe("t", qos=1)
            for payload in payloads:
                client.send("t", payload, 1)
            assert [(await anext(client.messages)).payload for _ in payloads] == payloads
        assert listener.until(lambda all: len(all) == len(SIZES)) == [("t", p) for p in payloads]
