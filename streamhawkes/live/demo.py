"""A broker, the service, a publisher and a subscriber in one process, on the E-mini sample."""

import asyncio
import math
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

import aiomqtt
from pydantic_core import from_json, to_json

from streamhawkes.engine.status import SymbolStatus
from streamhawkes.engine.ticks import NANOSECONDS, TickBatch, to_nanoseconds
from streamhawkes.errors import StreamHawkesError
from streamhawkes.feeds.samples import sample_path
from streamhawkes.feeds.source import open_ticks
from streamhawkes.live.jetstream.embedded import LocalServers
from streamhawkes.live.mqtt.embedded import embedded_broker
from streamhawkes.live.mqtt.filters import POSITIONS
from streamhawkes.live.mqtt.topics import FORECASTS
from streamhawkes.live.pipeline.processor import Processor
from streamhawkes.live.publish.playback import play
from streamhawkes.live.publish.publisher import Notify, Publisher
from streamhawkes.live.publish.settings import PublishSettings
from streamhawkes.live.service import Service
from streamhawkes.live.settings import ServeSettings
from streamhawkes.live.tasks import cancel

Record = dict[str, Any]

SYMBOL = "emini"
# The sample's clock is Chicago's, where the stock market opens at 08:30.
HISTORY_FROM, SHOW_FROM, SHOW_UNTIL = (
    to_nanoseconds(f"2013-09-03T{clock}") for clock in ("04:30", "08:00", "09:15")
)
SHOWN_SECONDS = (SHOW_UNTIL - SHOW_FROM) / NANOSECONDS

BOOK, CONTRACTS, LIMIT = "futures", 100, 9000

_HELD = [{"symbol": SYMBOL, "quantity": CONTRACTS, "multiplier": 50}]  # dollars a point
_BATCH, _PARTITIONS = 500, 3  # with so many, the first instance keeps the symbol
_PATIENCE = 300.0


class Demo:
    """`on_forecasts` is given each array of records as it comes back from the broker.

    `on_cluster` runs three NATS servers and two instances, and kills the first in mid-show.
    """

    def __init__(
        self, on_forecasts: Callable[[list[Record]], None], notify: Notify, on_cluster: bool = False
    ) -> None:
        self.forecasts, self._on_cluster = 0, on_cluster
        self._services: dict[Service, asyncio.Task[None]] = {}
        self._on_forecasts, self._notify = on_forecasts, notify
        with open_ticks(sample_path(SYMBOL)) as source:
            self._sample = [_between(chunk, HISTORY_FROM, SHOW_UNTIL) for chunk in source]

    @property
    def ticks(self) -> int:
        return self._publisher.ticks

    @property
    def page_url(self) -> str:
        return list(self._services)[-1].url

    def book(self) -> tuple[Record, list[Record]] | None:
        """The book's record, and its alerts so far."""
        for processor in self._processors():
            if BOOK in processor.engine.books:
                return processor.books.message(BOOK), list(processor.books.recent_alerts)
        return None

    def status(self) -> SymbolStatus | None:
        engines = (p.engine for p in self._processors() if p.answers_symbols)
        return next((engine.status(SYMBOL) for engine in engines if engine.symbols), None)

    def _processors(self) -> list[Processor]:
        return [pump.processor for service in self._services for pump in service.store.pumps]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Start every part, and leave no process or file behind."""
        async with AsyncExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamhawkes-demo-"))
            self.url = await stack.enter_async_context(embedded_broker())
            options: dict[str, Any] = {"broker": self.url, "limit": f"{BOOK}={LIMIT}"}
            if self._on_cluster:
                servers = stack.enter_context(LocalServers(Path(folder)))
                options |= {"cluster": servers.address, "partitions": _PARTITIONS}
            else:
                options["state_dir"] = folder
            stack.push_async_callback(self._stop_services)
            settings = ServeSettings(**options)
            subscriber = await stack.enter_async_context(settings.client())
            await subscriber.subscribe(f"{FORECASTS}/#", qos=1)
            self._listening = asyncio.create_task(self._listen(subscriber))
            stack.callback(self._listening.cancel)
            for name in ("first", "second")[: 1 + self._on_cluster]:
                service = Service(ServeSettings(**options, name=name, metrics_port=0))
                self._services[service] = asyncio.create_task(service.run())
                await self._until(service.ready.is_set, "the service to start")
            await subscriber.publish(f"{POSITIONS}/{BOOK}", to_json(_HELD), qos=1)
            self._publisher = Publisher(settings, self._notify)
            await stack.enter_async_context(self._publisher.connected())
            yield

    async def warm_up(self) -> None:
        """Send the hours before the show flat out, and wait for the models fitted to them."""
        await self._send(HISTORY_FROM, SHOW_FROM, math.inf)
        await self._until(self._has_models, "the first fits")

    async def show(self, seconds: float) -> None:
        cut = (SHOW_FROM + SHOW_UNTIL) // 2 if self._on_cluster else SHOW_UNTIL
        await self._send(SHOW_FROM, cut, SHOWN_SECONDS / seconds)
        if self._on_cluster:
            self._notify(f"Killing the instance that has {SYMBOL} and the book. Ticks keep coming.")
            await cancel(self._services.pop(next(iter(self._services))))
            await self._send(cut, SHOW_UNTIL, SHOWN_SECONDS / seconds)

    async def settle(self) -> None:
        """Wait for the forecast of every tick that was sent."""
        await self._publisher.drain()
        await self._until(lambda: self.forecasts >= self.ticks, "the forecasts")
        pumps = (pump for service in self._services for pump in service.store.pumps)
        for pump in list(pumps):  # the books may be a partition of their own
            await self._until(lambda own=pump: not own.backlog_bytes, "the book")  # type: ignore[misc]

    async def _send(self, start: int, end: int, speed: float) -> None:
        settings = PublishSettings(broker=self.url, speed=speed, batch=_BATCH)
        await play([_between(c, start, end) for c in self._sample], self._publisher, settings)
        await self.settle()

    def _has_models(self) -> bool:
        status = self.status()
        refits = (status.arrival_refits, status.tail_refits) if status else ()
        return bool(refits) and all(0 < refit.asked == refit.answered for refit in refits)

    async def _listen(self, subscriber: aiomqtt.Client) -> None:
        async for message in subscriber.messages:
            answer = from_json(message.payload)
            records = answer if isinstance(answer, list) else [answer]
            records = [record for record in records if record["seq"] > self.forecasts]  # repeats
            self.forecasts += len(records)
            self._on_forecasts(records)

    async def _until(self, condition: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            ended, _ = await asyncio.wait([*self._services.values(), self._listening], timeout=0.02)
            for task in ended:
                task.result()
            if time.monotonic() > deadline:
                raise StreamHawkesError(f"the demo waited {_PATIENCE:g} s for {what}")

    async def _stop_services(self) -> None:
        for service, life in self._services.items():
            service.stop()
            await life


def _between(chunk: TickBatch, start: int, end: int) -> TickBatch:
    return chunk[(chunk.time >= start) & (chunk.time < end)]
