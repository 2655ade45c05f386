"""Keeping a connection to the broker up."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn

import aiomqtt

from streamhawkes.errors import ParameterError
from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.mqtt.broker import Backoff, BrokerSettings, is_refusal

log = logging.getLogger("streamhawkes")

GOODBYE_TIMEOUT = 1.0

_STABLE = 5.0  # seconds up, after which the next wait is short again


class Link:
    """Reconnects for ever. Only a refusal before the first connection ends the service."""

    def __init__(self, name: str, settings: BrokerSettings, metrics: Metrics) -> None:
        self._name, self._settings = name, settings
        self._connected = metrics.connected.labels(name)
        self._disconnections = metrics.disconnections.labels(name)
        self._backoff = Backoff()
        self._has_connected = False
        self._last_problem = ""

    async def attempt(
        self, use: Callable[[aiomqtt.Client], Awaitable[None]], **options: Any
    ) -> None:
        """Connect once and run `use`. If the connection fails, wait before returning."""
        address, client = self._settings.address, None
        began = (loop := asyncio.get_running_loop()).time()
        try:
            client = self._settings.client(**options)
            # aiomqtt drops this future unread if the connection fails just as it opens.
            client._disconnected.add_done_callback(_mark_seen)
            async with client:
                await self._run(client, use)
            return
        except (aiomqtt.MqttError, ParameterError) as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from None  # a failed goodbye hid the cancellation
            problem = _describe(error)
            if not self._has_connected and (client is None or is_refusal(error)):
                raise ParameterError(f"cannot connect to {address}: {problem}") from None
        finally:
            if client:
                abort(client)
        if problem != self._last_problem:
            log.warning("%s: no connection to %s (%s); retrying", self._name, address, problem)
        self._last_problem = problem
        if loop.time() - began > _STABLE:
            self._backoff.reset()
        await asyncio.sleep(self._backoff.next())

    async def _run(
        self, client: aiomqtt.Client, use: Callable[[aiomqtt.Client], Awaitable[None]]
    ) -> None:
        if self._last_problem:
            log.info("%s: connected to %s", self._name, self._settings.address)
        self._has_connected, self._last_problem = True, ""
        self._connected.set(1)
        try:
            await use(client)
        except aiomqtt.MqttError:
            self._disconnections.inc()
            raise
        finally:
            self._connected.set(0)
            client.timeout = GOODBYE_TIMEOUT


async def until_lost(client: aiomqtt.Client) -> NoReturn:
    """Raise `MqttError` when the connection ends."""
    while True:
        await anext(client.messages)


async def unless_lost(client: aiomqtt.Client, work: Awaitable[None]) -> None:
    """Run `work`. aiomqtt's own calls would wait out their timeouts on a lost connection."""
    tasks = [asyncio.ensure_future(work), asyncio.ensure_future(until_lost(client))]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        results = await asyncio.gather(*tasks, return_exceptions=True)
    for result in results:
        if isinstance(result, Exception):
            raise result


def abort(client: aiomqtt.Client, cause: BaseException | None = None) -> None:
    """Close the socket now. aiomqtt leaves it open after a timeout or an error in a callback."""
    client._client._sock_close()
    ended = client._disconnected
    if cause and not ended.done():
        ended.set_exception(cause)
    ended.add_done_callback(_mark_seen)


def _mark_seen(ended: asyncio.Future[None]) -> None:
    if not ended.cancelled():
        ended.exception()  # or asyncio logs that nobody looked


def _describe(error: Exception) -> str:
    return str(error.__cause__ or error)
