"""Keeping a connection to the broker up."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn

import aiomqtt

from streamhawkes.errors import ParameterError
from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.mqtt.broker import Backoff, BrokerSettings, is_refusal
from streamhawkes.live.mqtt.client import Client, HandshakeError, reason_code

log = logging.getLogger("streamhawkes")

GOODBYE_TIMEOUT = 1.0

_STABLE = 5.0  # seconds up, after which the next wait is short again
# A malformed packet, a protocol error, an unknown version of MQTT, and no retained messages.
_UNSUPPORTED = (1, 0x81, 0x82, 0x84, 0x9A)


class Link:
    """Reconnects for ever. Only a refusal before the first connection ends the service."""

    def __init__(self, name: str, settings: BrokerSettings, metrics: Metrics) -> None:
        self._name, self._settings = name, settings
        self._gauge = metrics.connected
        self._connected = metrics.connected.labels(name)
        self._disconnections = metrics.disconnections.labels(name)
        self.options: dict[str, Any] = {}  # those that the broker last accepted
        self.backoff = Backoff()
        self._has_connected = False
        self._last_problem = ""

    def close(self) -> None:
        """It is no longer wanted, so must not look lost."""
        self._gauge.remove(self._name)

    async def attempt(
        self, use: Callable[[Client], Awaitable[None]], *offers: dict[str, Any]
    ) -> None:
        """Connect once and run `use`. If the connection fails, wait before returning.

        `offers` are the client's options. A broker that turns down one is offered the next, and
        so is one that does not answer within an offer's own `timeout`.
        """
        address, began = self._settings.address, (loop := asyncio.get_running_loop()).time()
        for options in offers:
            client = None
            try:
                client = self._settings.client(**options)
                async with client:
                    self.options = options
                    await self._run(client, use)
                return
            except (aiomqtt.MqttError, ParameterError) as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError from None  # a failed goodbye hid the cancellation
                problem = _describe(error)
                if not self._has_connected and (client is None or is_refusal(error)):
                    raise ParameterError(f"cannot connect to {address}: {problem}") from None
                is_ignored = "timeout" in options and client and client.is_unanswered
                is_declined = (
                    isinstance(error, HandshakeError) or reason_code(error) in _UNSUPPORTED
                )
                if not is_ignored and not is_declined:
                    break
            finally:
                if client:
                    client.abort()
        if problem != self._last_problem:
            log.warning("%s: no connection to %s (%s); retrying", self._name, address, problem)
        self._last_problem = problem
        if loop.time() - began > _STABLE:
            self.backoff.reset()
        await asyncio.sleep(self.backoff.next())

    async def _run(self, client: Client, use: Callable[[Client], Awaitable[None]]) -> None:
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


async def until_lost(client: Client) -> NoReturn:
    """Raise `MqttError` when the connection ends."""
    while True:
        await anext(client.messages)


async def unless_lost(client: Client, work: Awaitable[None]) -> None:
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


def _describe(error: Exception) -> str:
    return str(error.__cause__ or error)
