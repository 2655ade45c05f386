"""The live service: its tasks, its health, and an orderly stop."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, closing, suppress
from typing import Any

from streamhawkes import __version__
from streamhawkes.engine.config import Config
from streamhawkes.engine.core import Engine
from streamhawkes.errors import InputError
from streamhawkes.feeds.positions import beside_prices, load_positions, read_limits
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.live.archive.archive import Archive
from streamhawkes.live.archive.files import ArchiveFiles
from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.monitoring.readings import (
    book_samples,
    publish_books,
    publish_current,
    symbol_samples,
)
from streamhawkes.live.mqtt.filters import MOVES, RESET, desk_filters, handover_topic, status_topic
from streamhawkes.live.mqtt.intake import Intake
from streamhawkes.live.mqtt.outbox import Outbox
from streamhawkes.live.pipeline.delivery import Delivery
from streamhawkes.live.pipeline.processor import Processor
from streamhawkes.live.pipeline.pump import Pump
from streamhawkes.live.pipeline.rules import Rules
from streamhawkes.live.refit.pool import Worker
from streamhawkes.live.refit.warm_up import warm_up
from streamhawkes.live.settings import ServeSettings
from streamhawkes.live.store.folder import StateFolder
from streamhawkes.live.store.journal import JournalReader, Kind
from streamhawkes.live.store.opening import check_change, recover
from streamhawkes.live.store.snapshot_keeper import SnapshotKeeper
from streamhawkes.live.store.storage import Storage
from streamhawkes.live.warming.files import History, ProgressBar, StoppedError
from streamhawkes.live.web.access import read_token
from streamhawkes.live.web.instance import InstanceView
from streamhawkes.live.web.server import serving

log = logging.getLogger("streamhawkes")

_BEAT, _SHORTEST_BEAT = 0.1, 0.01
_STUCK_AFTER = 30.0
_SCRAPE_TIMEOUT = 5.0
_SETTLING = 1.0  # after subscribing, for the broker's queue to start arriving


class Service:
    """`await run()` serves until `stop()`, which must be called on the same event loop.

    `ready` is set once it is first subscribed, compiled and recovered. `reading` and `bar` are
    for the files of `--history`.
    """

    def __init__(
        self,
        settings: ServeSettings,
        config: Config | None = None,
        model: Any = None,
        reading: ReadOptions | None = None,
        bar: ProgressBar | None = None,
    ) -> None:
        self.settings = settings
        self.ready = asyncio.Event()
        self.metrics_port: int | None = None
        self._fresh = Engine(config, model, defer_refits=True)
        self._desk = self._read_desk(reading or ReadOptions())
        self._token = read_token(settings.token_file)
        self._history = History(settings.history, reading, bar) if settings.history else None
        self._stopping = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self._is_compiled = False
        self._heartbeat = time.monotonic()

    def stop(self) -> None:
        if not self._stopping.is_set() and self._tasks:
            is_prompt = self._is_compiled or self._history
            log.info("stopping%s", "" if is_prompt else " once compilation is over")
        self._stopping.set()

    async def run(self) -> None:
        settings, self._loop = self.settings, asyncio.get_running_loop()
        assert settings.state_dir is not None
        with ExitStack() as stack:
            self._open(stack.enter_context(StateFolder.locked(settings.state_dir)), stack)
            if settings.metrics_port is not None:
                address = settings.metrics_host, settings.metrics_port
                self.metrics_port = stack.enter_context(
                    serving(*address, self._token, self.metrics.registry, self, self._view)
                )
            self._failure: asyncio.Future[None] = self._loop.create_future()
            self._life = asyncio.create_task(self._serve())
            try:
                await asyncio.wait([self._life, self._failure], return_when=asyncio.FIRST_COMPLETED)
            finally:
                await _cancel(self._life, *self._tasks)
            (self._failure if self._failure.done() else self._life).result()

    def why_unhealthy(self) -> str | None:
        if time.monotonic() - self._heartbeat > _STUCK_AFTER:
            return "the event loop is stuck"
        return "; ".join(list(self._storage.problems.values())) or None

    def why_not_ready(self) -> str | None:
        return self._why_not_serving() or self._outbox.why_denied

    @property
    def url(self) -> str:
        """Of the page."""
        host = self.settings.metrics_host
        return f"http://{f'[{host}]' if ':' in host else host}:{self.metrics_port}/"

    def _why_starting(self) -> str | None:
        if history := self._history:
            return history.doing
        if not self._is_compiled:
            return "compiling"
        return None if self.pump.has_recovered else "recovering from the journal"

    def _why_not_serving(self) -> str | None:
        starting = self._why_starting()
        checks = {
            "stopping": not self._stopping.is_set(),
            starting: not starting,
            "not connected to the broker": self._intake.is_ready and self._outbox.client,
        }
        return self.why_unhealthy() or next((why for why, ok in checks.items() if not ok), None)

    def refresh_metrics(self) -> None:
        """For the HTTP thread. If the loop does not answer, the last readings stand."""
        with suppress(TimeoutError, RuntimeError):
            asyncio.run_coroutine_threadsafe(self._read(), self._loop).result(_SCRAPE_TIMEOUT)
        self.metrics.healthy.set(self.why_unhealthy() is None)
        kept, free = self._storage.sizes()
        self.metrics.journal_bytes.set(kept)
        self.metrics.disk_free.set(free)

    def _read_desk(self, reading: ReadOptions) -> dict[str, Any]:
        """The books and limits of the settings, checked before anything is written."""
        path, config = self.settings.positions, self._fresh.config
        rows = load_positions(path, beside_prices(reading), log.info) if path else []
        if rows:
            Engine(config).desk.check(rows)
        return {"positions": rows, "limits": read_limits(self.settings.limit)}

    def _open(self, folder: StateFolder, stack: ExitStack) -> None:
        settings = self.settings
        self.name = settings.name or folder.id
        self.metrics = metrics = Metrics(self.name)
        rules = Rules.of(
            self.name,
            settings.topic,
            settings.max_ahead,
            self._fresh,
            settings.reorder,
            **self._desk,
            fields=settings.fields or "",
        )
        processor, position, tail = recover(folder, rules, self._fresh, bool(self._history))
        self._history = self._history if tail.awaits_history else None
        check_change(folder, tail.rules[-1], rules, rewarm=settings.rewarm)
        folder.upgrade()
        self._storage = storage = Storage(folder, tail.end, settings, metrics)
        stack.enter_context(closing(storage))
        storage.prune()  # first, so that a shorter --retention can free a full disk
        if rules != tail.rules[-1] and storage.append(Kind.RULES, rules.encode()) < 0:
            raise InputError(self.why_unhealthy() or f"cannot write the journal in {folder.path}")

        client_id = settings.client_id or f"streamhawkes{folder.id}"
        reader = JournalReader(folder.journal, position, lambda _, size: metrics.damaged.inc(size))
        stack.enter_context(closing(reader))
        self._outbox = outbox = Outbox(
            settings, f"{client_id}out", metrics, status_topic(self.name), self._status
        )
        delivery = Delivery(settings, outbox, storage.set_aside, metrics)
        self._archive = archive = self._open_archive(folder.id, tail.end)
        self.pump = Pump(
            processor, reader, tail.delivered, storage, outbox, delivery, metrics, archive
        )
        self._intake = Intake(settings, client_id, storage, metrics, self._wanted, self.pump.wake)
        flush = archive.write if archive else None
        self._snapshots = SnapshotKeeper(self.pump, storage, settings.snapshot_every, flush)
        self._view = InstanceView(self.pump, metrics, self._why_starting, self._health)

    def _open_archive(self, owner: str, end: int) -> Archive | None:
        if not (path := self.settings.archive):
            return None
        try:
            files = ArchiveFiles(path, owner, end)
        except OSError as error:
            raise InputError(f"cannot keep the archive in {path}: {error.strerror}") from None
        return Archive(
            files,
            self.settings.archive_retention,
            self._storage.journal.sync,
            lambda: self.pump.processor.engine.config.levels,
            self.metrics.troubles,
        )

    async def _serve(self) -> None:
        settings, pump, start = self.settings, self.pump, self._start
        intake = start(self._intake.run())  # ticks wait in the journal while the rest starts
        start(self._outbox.run())
        start(self._storage.keep_synced())
        start(self._storage.keep_writable())
        start(self._keep_time())
        if self._history and not await self._read_history(self._history):
            return
        await asyncio.to_thread(warm_up, self._fresh.config, self._fresh.model)
        self._is_compiled = True
        pumping = start(pump.run())
        background = [start(self._run_refits()) for _ in range(settings.refit_workers)]
        background.append(start(self._snapshots.run()))
        if self._archive:
            background.append(start(self._archive.run()))
        if self.metrics_port:
            background.append(start(self._view.trails.run()))
        if interval := settings.update_every:
            current = publish_current(pump, self._outbox, settings.current_prefix, interval)
            background += start(current), start(publish_books(pump, self._outbox, interval))

        await self._stopping.wait()
        await _cancel(intake, *background)
        await _wait_until(lambda: not pump.backlog_bytes, settings.drain_timeout)
        left = pump.backlog_bytes
        await _cancel(pumping)
        await _wait_until(lambda: not self._outbox.oldest, _SETTLING * bool(self._outbox.client))
        pump.mark_delivered()
        if not self._outbox.oldest:
            await self._snapshots.save(await pump.snapshot_now())
        elif self._archive:
            await self._archive.write()
        log.info("stopped%s", f"; {left:,} bytes of backlog wait in the journal" if left else "")

    async def _read_history(self, history: History) -> bool:
        """Replace the folder's first snapshot by a warm one. False if the service stops first."""
        work = asyncio.to_thread(history.first_snapshot, self.pump.processor.rules)
        warming, stopping = asyncio.create_task(work), self._start(self._until_stopping())
        try:
            await asyncio.wait([warming, stopping], return_when=asyncio.FIRST_COMPLETED)
        finally:
            history.is_stopped = True
        try:
            snapshot = await warming
        except StoppedError:
            log.info("stopped; the next start reads the history again")
            return False
        if not await self._storage.save_snapshot(snapshot):
            raise InputError(str(self.why_unhealthy()))
        self.pump.processor = await asyncio.to_thread(Processor.restore, snapshot, [])
        self._history = None
        return True

    async def _until_stopping(self) -> None:
        await self._stopping.wait()

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """A task whose failure ends the service."""

        def pass_on_failure(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()) and not self._failure.done():
                self._failure.set_exception(error)

        self._tasks.append(task := asyncio.create_task(work))
        task.add_done_callback(pass_on_failure)
        return task

    async def _keep_time(self) -> None:
        last_unready = time.monotonic()
        beat = min(max(self.settings.reorder / 5 or _BEAT, _SHORTEST_BEAT), _BEAT)
        while True:
            self._heartbeat = now = time.monotonic()
            self.pump.mark_delivered()
            if self._why_not_serving():
                last_unready = now
            elif not self.ready.is_set():
                self._announce()
            elif now - last_unready > _SETTLING:  # a held tick's successor has had its chance
                self.pump.release_overdue()
            await asyncio.sleep(beat)

    def _announce(self) -> None:
        settings, metrics = self.settings, f"; page on {self.url}, metrics on {self.url}metrics"
        log.info(
            "%s is ready: %s on %s to %s/<symbol>%s",
            *(self.name, ", ".join(settings.topic), settings.address, settings.forecast_prefix),
            metrics if self.metrics_port else "",
        )
        self.ready.set()

    async def _run_refits(self) -> None:
        worker = Worker(self.settings.refit_timeout, self.metrics)
        try:
            while True:
                job = await self.pump.next_job()
                await self.pump.finish(await worker.run(job))
        finally:
            await worker.stop()

    def _wanted(self) -> tuple[set[str], bool]:
        filters = self.settings.topic
        borrowed = self.pump.processor.handover.extra_topics(filters)
        # Until it has recovered, the processor may not know yet of a symbol that was moved here.
        prefixes = self.settings.forecast_prefix, self.settings.current_prefix
        own = MOVES, RESET, handover_topic(self.name), *desk_filters(filters, prefixes)
        return {*filters, *borrowed, *own}, self.pump.has_recovered

    def _status(self, final: str | None) -> dict[str, Any]:
        status = {"state": final, "name": self.name, "version": __version__}
        if final:
            return status
        problem = self.why_not_ready()
        state = "unhealthy" if self.why_unhealthy() else "unready" if problem else "ready"
        troubles = self.metrics.troubles.current
        details = {"state": state, "problem": problem or "; ".join(troubles.values()) or None}
        return status | details | {"topics": sorted(self._intake.subscribed), "troubles": troubles}

    def _health(self) -> dict[str, Any]:
        kept, free = self._storage.sizes()
        return self._status(None) | {"journal_bytes": kept, "disk_free_bytes": free}

    async def _read(self) -> None:
        pump, metrics, limit = self.pump, self.metrics, self.settings.metric_symbols
        symbols = [name for name, gate in pump.processor.admission.gates.items() if gate.topics]
        metrics.symbols.set(len(symbols))
        metrics.unlisted.set(len(symbols[limit:]))
        metrics.backlog_bytes.set(pump.backlog_bytes)
        metrics.backlog_seconds.set(pump.backlog_seconds if pump.backlog_bytes else 0)
        metrics.refits_waiting.set(len(pump.processor.jobs))
        metrics.snapshot_age.set(self._snapshots.age)
        if self._is_compiled and pump.has_recovered:  # or the counters would seem to go back
            metrics.stale.set(sum(pump.processor.is_stale(name, pump.clock) for name in symbols))
            metrics.samples = await symbol_samples(pump, symbols[:limit]) + await book_samples(pump)


async def _cancel(*tasks: asyncio.Task[None]) -> None:
    # Again if need be: before Python 3.12, `wait_for` can swallow a cancellation.
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=3)


async def _wait_until(condition: Callable[[], bool], timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while not condition() and time.monotonic() < deadline:
        await asyncio.sleep(0.01)
