"""paho's connection, with the two packets that every tick needs handled in bulk.

paho spends three reads on each packet, and a write on each answer. Here one read takes all the
packets that are waiting, and one write sends all that a turn of the event loop has made. Only
PUBLISH and PUBACK are read here: the others, and the session, stay paho's.
"""

import asyncio
import struct
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from paho.mqtt.client import MQTT_ERR_AGAIN, MQTT_ERR_CONN_LOST, MQTT_ERR_PROTOCOL, MQTTv5

_PUBLISH, _PUBACK = 0x30, 0x40
_READ_SIZE = 100_000  # bytes: a larger buffer would be mapped afresh for each read
_ID = struct.Struct("!H").pack
_ACKNOWLEDGEMENT = struct.Struct("!BBH").pack


class Received(NamedTuple):
    """What is used of paho's own message."""

    topic: str
    payload: bytes
    qos: int
    retain: bool
    mid: int
    properties: None = None


class Wire:
    """`on_acknowledged` takes the packet id and the reason code of what `publish` sent."""

    def __init__(self, paho: Any, on_acknowledged: Callable[[int, int], None]) -> None:
        self._paho, self._on_acknowledged = paho, on_acknowledged
        self._is_mqtt_5 = paho.protocol == MQTTv5
        self._partial: list[bytes] = []  # of a packet
        self._lacking = 0  # bytes, at least, until it is whole
        self._outgoing: list[bytes] = []
        self._send_some = paho._sock_send
        paho._packet_read, paho._sock_send = self._read, self._send

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        name, packet_id = topic.encode(), self._paho._mid_generate() if qos else 0
        rest = (_ID(packet_id) if qos else b"") + b"\0" * self._is_mqtt_5  # no properties
        size, header = 2 + len(name) + len(rest) + len(payload), [_PUBLISH | qos << 1 | retain]
        while size > 0x7F:
            header.append(size & 0x7F | 0x80)
            size >>= 7
        self._queue(bytes((*header, size)), _ID(len(name)), name, rest, payload)
        return packet_id

    def acknowledge(self, packet_id: int) -> None:
        self._queue(_ACKNOWLEDGEMENT(_PUBACK, 2, packet_id))

    def flush(self) -> None:
        data, self._outgoing = b"".join(self._outgoing), []
        if data and self._paho.socket():
            packet = {"command": _PUBLISH, "qos": 1, "pos": 0, "to_process": len(data)}
            self._paho._out_packet.append(packet | {"packet": data})
            self._paho.loop_write()

    def _queue(self, *pieces: bytes) -> None:
        if not self._outgoing:
            asyncio.get_running_loop().call_soon(self.flush)
        self._outgoing += pieces

    def _send(self, data: bytes) -> int:
        if sent := self._send_some(data):
            return int(sent)
        raise BlockingIOError  # half a websocket frame is out, and paho would drop the packet

    def _read(self) -> int:
        paho = self._paho
        try:
            data = paho._sock_recv(_READ_SIZE)
        except BlockingIOError:
            return MQTT_ERR_AGAIN
        except OSError:
            return MQTT_ERR_CONN_LOST
        if not data:
            return MQTT_ERR_CONN_LOST
        paho._last_bytes_received = time.monotonic()
        self._partial.append(data)
        self._lacking -= len(data)
        if self._lacking > 0:
            return MQTT_ERR_AGAIN
        failure = self._take_packets(b"".join(self._partial))
        self.flush()
        return failure or MQTT_ERR_AGAIN

    def _take_packets(self, data: bytes) -> int:
        """Returns paho's code for a failure, or 0."""
        start, end, self._lacking = 0, len(data), 0
        while start + 1 < end and self._paho.socket():
            size, body = 0, start + 1
            for shift in (0, 7, 14, 21):
                digit = data[body] if body < end else 0
                size, body = size | (digit & 0x7F) << shift, body + 1
                if digit < 0x80:
                    break
            else:
                return MQTT_ERR_PROTOCOL
            if body + size > end:
                self._lacking = body + size - end
                break
            command, start = data[start], body + size
            if failure := self._take(command, data, body, start):
                return failure
        self._partial = [data[start:]] if start < end else []
        return 0

    def _take(self, command: int, data: bytes, start: int, end: int) -> int:
        paho, qos = self._paho, command >> 1 & 3
        if command & 0xF0 == _PUBLISH and qos < 2 and not self._is_mqtt_5 and end - start > 2:
            name_end = start + 2 + (data[start] << 8 | data[start + 1])
            if name_end + 2 * qos > end:
                return MQTT_ERR_PROTOCOL
            packet_id = data[name_end] << 8 | data[name_end + 1] if qos else 0
            topic, payload = data[start + 2 : name_end].decode(), data[name_end + 2 * qos : end]
            # If this raises, the message is not acknowledged, and the connection ends.
            paho.on_message(paho, None, Received(topic, payload, qos, bool(command & 1), packet_id))
            if qos and not paho._manual_ack:
                self.acknowledge(packet_id)
            return 0
        if command == _PUBACK and end - start >= 2:
            packet_id = data[start] << 8 | data[start + 1]
            if packet_id not in paho._out_messages:
                self._on_acknowledged(packet_id, data[start + 2] if end - start > 2 else 0)
                return 0
        packet = bytearray(data[start:end])
        paho._in_packet.update(command=command, packet=packet, remaining_length=len(packet), pos=0)
        return int(paho._packet_handle())
