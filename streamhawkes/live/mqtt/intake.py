"""The connection that ticks come in on: each is in the journal before it is acknowledged."""

import asyncio
import logging
from collections.abc import Callable

import aiomqtt

from streamhawkes.errors import StreamHawkesError
from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.mqtt.client import Client
from streamhawkes.live.mqtt.filters import CONTROL, MOVES
from streamhawkes.live.mqtt.links import Link, unless_lost
from streamhawkes.live.settings import ServeSettings
from streamhawkes.live.store.journal import FIRST_OF_CONNECTION, RETAINED, Kind
from streamhawkes.live.store.storage import Storage

log = logging.getLogger("streamhawkes")

_CHECK_EVERY = 0.1
_LOSS_STANDS = 3600.0  # seconds


class Intake:
    """`wanted` gives the filters to subscribe to, and whether all others can be dropped."""

    def __init__(
        self,
        settings: ServeSettings,
        client_id: str,
        storage: Storage,
        metrics: Metrics,
        wanted: Callable[[], tuple[set[str], bool]],
        on_message: Callable[[], None],
    ) -> None:
        self.subscribed: set[str] = set()
        self.is_ready = False
        self._link = Link("ticks", settings, metrics)
        self._client_id, self._storage, self._metrics = client_id, storage, metrics
        self._wanted, self._on_message = wanted, on_message
        self._filters = settings.topic
        self._own_topics = f"{settings.forecast_prefix}/", f"{settings.current_prefix}/"
        self._has_subscribed = False

    async def run(self) -> None:
        while True:
            await self._storage.is_writable.wait()
            session = {"identifier": self._client_id, "clean_session": False}
            await self._link.attempt(self._use, session | {"queue_type": self._journalling_queue()})

    async def _use(self, client: Client) -> None:
        if self._storage.folder.subscriptions and not client.had_session:
            self._metrics.sessions_lost.inc()
            text = "the broker has lost the session, and any ticks that were queued in it"
            self._metrics.troubles.note("session_lost", text, _LOSS_STANDS)
        await unless_lost(client, self._follow_subscriptions(client))

    def _journalling_queue(self) -> type[asyncio.Queue[aiomqtt.Message]]:
        """paho acknowledges when aiomqtt's call of `put_nowait` returns, and not if it raises."""
        append, count, notify = self._storage.append, self._metrics.messages.inc, self._on_message
        own_topics, count_echo = self._own_topics, self._metrics.skipped.labels("echo").inc

        class JournallingQueue(asyncio.Queue[aiomqtt.Message]):
            flags = FIRST_OF_CONNECTION
            has_failed = False

            def put_nowait(self, message: aiomqtt.Message) -> None:
                # amqtt resends retained messages that other clients subscribed to, and a periodic
                # forecast would pass for a tick.
                if message.retain and message.topic.value.startswith(own_topics):
                    count_echo()
                    return
                flags = self.flags | (RETAINED if message.retain else 0)
                packet_id = message.mid if message.qos else 0
                # After one failure, taking a later message would put the two out of order.
                self.has_failed = self.has_failed or (
                    append(Kind.MESSAGE, message.payload, message.topic.value, packet_id, flags) < 0
                )
                if self.has_failed:
                    raise OSError("the journal cannot be written")
                self.flags = 0
                count()
                notify()

        return JournallingQueue

    async def _follow_subscriptions(self, client: Client) -> None:
        tried: set[str] = set()
        try:
            while True:
                wanted, is_final = self._wanted()
                known = self._storage.folder.subscriptions
                # Recorded first, so that no crash leaves a subscription that nobody knows of.
                if self._storage.save_subscriptions(known | wanted):
                    for pattern in sorted(wanted - tried):
                        await self._subscribe(client, pattern)
                    tried |= wanted
                    if is_final and (stale := known - wanted):
                        await client.unsubscribe(sorted(stale))
                        self._storage.save_subscriptions(wanted)
                        tried, self.subscribed = tried - stale, self.subscribed - stale
                self.is_ready = self.subscribed.issuperset(self._filters)
                self._has_subscribed |= self.is_ready
                await asyncio.sleep(_CHECK_EVERY)
        finally:
            self.is_ready, self.subscribed = False, set()

    async def _subscribe(self, client: Client, pattern: str) -> None:
        (code,) = await client.subscribe(pattern, qos=1)
        if getattr(code, "value", code) in (1, 2):
            self.subscribed.add(pattern)
            return
        problem = f"the broker refused a QoS 1 subscription to {pattern}"
        if pattern in self._filters and not self._has_subscribed:
            raise StreamHawkesError(problem)
        if pattern == MOVES or not pattern.startswith(CONTROL):
            log.warning("%s%s", problem, ", so `move` will not work" * (pattern == MOVES))
        if pattern in self._filters:
            raise aiomqtt.MqttError(problem)
