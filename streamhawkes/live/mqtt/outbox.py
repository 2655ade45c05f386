"""The connection that forecasts go out on: in order, and again until the broker has them."""

import asyncio
import json
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import aiomqtt

from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.mqtt.links import GOODBYE_TIMEOUT, Link, abort, unless_lost
from streamhawkes.live.settings import ServeSettings

IN_FLIGHT = 64
_MOST_BYTES = 8 << 20
_CHECK_EVERY = 0.1


@dataclass(slots=True)
class _Parcel:
    position: int  # of the entry that it came of
    received: int
    topic: str
    payload: bytes
    is_delivered: bool = False


class Outbox:
    """Holds a bounded number of messages. While it is full, the backlog stays in the journal."""

    def __init__(
        self,
        settings: ServeSettings,
        client_id: str,
        metrics: Metrics,
        status_topic: str,
        status: Callable[[str | None], dict[str, Any]],
    ) -> None:
        self.client: aiomqtt.Client | None = None
        self.on_room: Callable[[], None] = lambda: None
        self._link = Link("forecasts", settings, metrics)
        self._client_id, self._observe = client_id, metrics.latency.observe
        self._status_topic, self._status = status_topic, status
        self._sent: deque[_Parcel] = deque()
        self._waiting: deque[_Parcel] = deque()
        self._sending: set[asyncio.Task[None]] = set()
        self._bytes = 0

    @property
    def has_room(self) -> bool:
        return len(self._sent) + len(self._waiting) < IN_FLIGHT and self._bytes < _MOST_BYTES

    @property
    def oldest(self) -> _Parcel | None:
        """The first message that the broker has not acknowledged."""
        parcels = self._sent or self._waiting
        return parcels[0] if parcels else None

    def put(self, position: int, received: int, topic: str, payload: bytes) -> None:
        self._waiting.append(_Parcel(position, received, topic, payload))
        self._bytes += len(payload)
        self._send_more()

    async def run(self) -> None:
        will = aiomqtt.Will(self._status_topic, self._encode_status("lost"), qos=1, retain=True)
        while True:
            await self._link.attempt(
                self._use, identifier=self._client_id, will=will, max_inflight_messages=0
            )

    async def _use(self, client: aiomqtt.Client) -> None:
        self.client = client
        self._send_more()
        try:
            await unless_lost(client, self._follow_status(client))
        except asyncio.CancelledError:
            await self._say_goodbye(client)
            raise
        finally:
            self.client = None
            for task in self._sending:
                task.cancel()
            for parcel in reversed(self._sent):
                parcel.is_delivered = False
                self._waiting.appendleft(parcel)
            self._sent.clear()

    async def _follow_status(self, client: aiomqtt.Client) -> None:
        published = b""
        while True:
            if (status := self._encode_status()) != published:
                await client.publish(self._status_topic, status, 1, True, timeout=math.inf)
                published = status
            await asyncio.sleep(_CHECK_EVERY)

    async def _say_goodbye(self, client: aiomqtt.Client) -> None:
        client.timeout = GOODBYE_TIMEOUT
        with suppress(aiomqtt.MqttError):
            await client.publish(self._status_topic, self._encode_status("stopped"), 1, True)

    def _encode_status(self, state: str | None = None) -> bytes:
        return json.dumps(self._status(state)).encode()

    def _send_more(self) -> None:
        # Tasks start in the order of their creation, and each publishes before it first waits.
        while self.client and self._waiting and len(self._sent) < IN_FLIGHT:
            self._sent.append(parcel := self._waiting.popleft())
            publishing = self.client.publish(parcel.topic, parcel.payload, 1, timeout=math.inf)
            self._sending.add(task := asyncio.create_task(publishing))
            task.add_done_callback(partial(self._finish, self.client, parcel))

    def _finish(self, client: aiomqtt.Client, parcel: _Parcel, task: asyncio.Task[None]) -> None:
        self._sending.discard(task)
        if task.cancelled():
            return
        if error := task.exception():
            abort(client, error)
        elif client is self.client:
            parcel.is_delivered = True
            self._observe(max(time.time_ns() - parcel.received, 0) / 1e9)
            was_full = not self.has_room
            while self._sent and self._sent[0].is_delivered:
                self._bytes -= len(self._sent.popleft().payload)
            self._send_more()
            if was_full:
                self.on_room()
