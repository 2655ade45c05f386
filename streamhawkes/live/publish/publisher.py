"""Deliver messages to the broker in order, at least once, across reconnections."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import NamedTuple

import aiomqtt

from streamhawkes.errors import ParameterError, StreamHawkesError
from streamhawkes.live.mqtt.broker import Backoff, BrokerSettings, is_refusal

Notify = Callable[[str], None]

# A broker that was never reached is more likely mistyped than down.
FIRST_CONTACT_SECONDS = 3.0

# These bound what is sent twice after a lost connection.
_MESSAGES_IN_FLIGHT = 200
_TICKS_IN_FLIGHT = 2000


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    ticks: int


class Publisher:
    """`messages` and `ticks` count what the broker has acknowledged.

    Up to `capacity` ticks wait in memory; beyond that, `send` waits.
    """

    def __init__(self, settings: BrokerSettings, notify: Notify, capacity: int = 10_000) -> None:
        self.messages = self.ticks = self.waiting = self.reconnections = 0
        self._settings, self._notify, self._capacity = settings, notify, capacity
        self._unacknowledged: dict[int, Outgoing] = {}
        self._queued = self._ticks_in_flight = 0
        self._reached = asyncio.Event()
        self._acknowledged = asyncio.Event()
        self._work = asyncio.Event()

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Deliver while the block runs. It starts once the broker has accepted the connection."""
        try:
            async with asyncio.TaskGroup() as group:
                delivery = group.create_task(self._stay_connected())
                await self._reached.wait()
                yield
                delivery.cancel()
        except BaseExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def send(self, message: Outgoing) -> None:
        while self.waiting >= self._capacity:
            await self._next_acknowledgement()
        self._unacknowledged[self._queued] = message
        self._queued += 1
        self.waiting += message.ticks
        self._work.set()

    async def drain(self) -> None:
        """Wait until the broker has acknowledged everything."""
        while self._unacknowledged:
            await self._next_acknowledgement()

    async def _next_acknowledgement(self) -> None:
        self._acknowledged.clear()
        await self._acknowledged.wait()

    async def _stay_connected(self) -> None:
        address, backoff, started = self._settings.address, Backoff(), time.monotonic()
        while True:
            was_connected, delivered = False, self.messages
            try:
                client = self._settings.client(max_inflight_messages=_MESSAGES_IN_FLIGHT)
                async with client:
                    was_connected = True
                    if self._reached.is_set():
                        self.reconnections += 1
                        self._notify(f"connected to {address} again")
                    self._reached.set()
                    await self._deliver(client)
            except ParameterError as error:  # a password or certificate file
                if not self._reached.is_set():
                    raise
                self._notify(f"{error}; trying again")
            except aiomqtt.MqttError as error:
                gave_up = is_refusal(error) or time.monotonic() - started > FIRST_CONTACT_SECONDS
                if gave_up and not self._reached.is_set():
                    raise StreamHawkesError(f"cannot connect to {address}: {error}") from None
                if was_connected:
                    self._notify(f"lost the connection to {address}; trying again")
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # a failed goodbye has replaced the cancellation
            if self.messages > delivered:
                backoff.reset()
            await asyncio.sleep(backoff.next())

    async def _deliver(self, client: aiomqtt.Client) -> None:
        """Publish from the oldest unacknowledged message on, until the connection fails."""
        in_flight: set[asyncio.Task[None]] = set()
        failures: list[BaseException] = []

        def finished(task: asyncio.Task[None]) -> None:
            in_flight.discard(task)
            if not task.cancelled() and (error := task.exception()):
                failures.append(error)
            self._work.set()

        def start(work: Coroutine[None, None, None]) -> None:
            task = asyncio.create_task(work)
            in_flight.add(task)
            task.add_done_callback(finished)

        start(_notice_disconnection(client))
        place = next(iter(self._unacknowledged), self._queued)
        self._ticks_in_flight = 0
        try:
            while not failures:
                while (
                    place < self._queued
                    and len(in_flight) <= _MESSAGES_IN_FLIGHT
                    and self._ticks_in_flight < _TICKS_IN_FLIGHT
                ):
                    if message := self._unacknowledged.get(place):
                        self._ticks_in_flight += message.ticks
                        start(self._publish(client, place, message))
                    place += 1
                self._work.clear()
                await self._work.wait()
            raise failures[0]
        finally:
            for task in in_flight:
                task.cancel()

    async def _publish(self, client: aiomqtt.Client, place: int, message: Outgoing) -> None:
        # No time limit: a slow broker is waited for, and the keepalive notices a dead one.
        await client.publish(message.topic, message.payload, qos=1, timeout=math.inf)
        del self._unacknowledged[place]
        self.messages += 1
        self.ticks += message.ticks
        self.waiting -= message.ticks
        self._ticks_in_flight -= message.ticks
        self._acknowledged.set()


async def _notice_disconnection(client: aiomqtt.Client) -> None:
    # A publish in flight is never told that the link has gone, but this iterator is.
    async for _ in client.messages:
        pass
