"""Moving entries from the journal through the processor. Only this task changes the engine."""

import asyncio
import time
from collections import deque

from streamhawkes.engine.refits import RefitJob, RefitResult
from streamhawkes.live.archive.archive import Archive
from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.mqtt.outbox import Outbox
from streamhawkes.live.pipeline.delivery import Delivery
from streamhawkes.live.pipeline.outcomes import Both, Outcomes
from streamhawkes.live.pipeline.processor import Processor, Swap
from streamhawkes.live.store.journal import JournalReader, Kind
from streamhawkes.live.store.recovery import encode_delivered
from streamhawkes.live.store.snapshots import Snapshot
from streamhawkes.live.store.storage import Storage

_SLICE = 0.002  # seconds of work between looks at the sockets
_LULL_TRIES = 4


class Pump:
    def __init__(
        self,
        processor: Processor,
        reader: JournalReader,
        delivered: int,
        storage: Storage,
        outbox: Outbox,
        delivery: Delivery,
        metrics: Metrics,
        archive: Archive | None = None,
    ) -> None:
        self.processor, self.reader = processor, reader
        self._storage, self._outbox, self._archive = storage, outbox, archive
        self._delivery = Both(delivery, archive) if archive else delivery
        self._repeats = archive or Outcomes()  # what the broker has, a kill may have kept from it
        self._journal, self._metrics = storage.journal, metrics
        self._marked = self._already_delivered = delivered
        # An earlier process may have published any forecast up to here. A new swap before this
        # position would make the repeat of such a forecast differ from the first.
        self._recovered_at = storage.journal.end
        self._entry_time = time.time_ns()
        self._clock_entry = self._last_answered = -1
        self._results: deque[RefitResult] = deque()
        self._snapshot_wanted: asyncio.Future[Snapshot] | None = None
        self._has_work, self._has_jobs = asyncio.Event(), asyncio.Event()
        self.wake = outbox.on_room = self._has_work.set

    @property
    def has_recovered(self) -> bool:
        return self.reader.position >= self._recovered_at

    @property
    def delivered(self) -> int:
        """The broker has the outcomes of all entries before this position."""
        oldest = self._outbox.oldest
        return max(oldest.position if oldest else self.reader.position, self._already_delivered)

    @property
    def backlog_bytes(self) -> int:
        return max(self._journal.end - self.delivered, 0)

    @property
    def backlog_seconds(self) -> float:
        oldest = self._outbox.oldest
        return max(time.time_ns() - (oldest.received if oldest else self.clock), 0) / 1e9

    @property
    def clock(self) -> int:
        """The time up to which every message received has been processed."""
        return self._entry_time if self.reader.position < self._journal.end else time.time_ns()

    async def run(self) -> None:
        self.wake()
        while True:
            await self._has_work.wait()
            await self._let_intake_go_first()
            self._has_work.clear()
            if (wanted := self._snapshot_wanted) and not wanted.done():
                wanted.set_result(await self.snapshot_now())
            self._adopt_one()
            self._take_entries()
            self._storage.flush_set_aside()
            if self.processor.jobs and self.has_recovered:
                self._has_jobs.set()

    async def snapshot_now(self) -> Snapshot:
        """For `run` itself, or once it has stopped. Ticks are journalled meanwhile."""
        position = self.reader.position
        return await asyncio.to_thread(self.processor.snapshot, position, time.time_ns())

    async def snapshot(self) -> Snapshot:
        self._snapshot_wanted = asyncio.get_running_loop().create_future()
        self.wake()
        try:
            return await asyncio.shield(self._snapshot_wanted)
        finally:
            self._snapshot_wanted = None

    async def next_job(self) -> RefitJob:
        """The refit that has waited longest, but first those of symbols with no model."""
        await self._lull()
        while not (self.processor.jobs and self.has_recovered):
            self._has_jobs.clear()
            await self._has_jobs.wait()
            await self._lull()
        jobs = self.processor.jobs
        firsts = (key for key, job in jobs.items() if job.current is None)
        return jobs.pop(next(firsts, next(iter(jobs))))

    async def finish(self, result: RefitResult) -> None:
        await self._lull()
        self._results.append(result)
        self.wake()

    def mark_delivered(self) -> None:
        """Journal how far the broker has got, so that a restart repeats little."""
        delivered = self.delivered
        is_news = self._marked <= self._last_answered and self._marked < delivered
        if is_news and self._storage.append(Kind.DELIVERED, encode_delivered(delivered)) >= 0:
            self._marked = delivered
        self.wake()

    def release_overdue(self) -> None:
        """Journal the time if a held tick has waited long enough, so that replay sees it too."""
        is_awaited = self._clock_entry >= self.reader.position
        if not is_awaited and self.processor.is_due(time.time_ns()):
            self._clock_entry = self._storage.append(Kind.CLOCK)
            self.wake()

    async def _lull(self) -> None:
        """A swap, or handing out a job, takes as long as a few ticks: let those in flight pass."""
        for _ in range(_LULL_TRIES):
            await asyncio.sleep(0.001)
            if not self.backlog_bytes:
                return

    async def _let_intake_go_first(self) -> None:
        """In a burst, the backlog is safer in the journal than in the broker's queue."""
        deadline, seen = time.monotonic() + 2 * _SLICE, -1
        while seen != self._journal.end and time.monotonic() < deadline:
            seen = self._journal.end
            await asyncio.sleep(0)

    def _take_entries(self) -> None:
        if self._archive and not self._archive.has_room:
            return
        deadline = time.monotonic() + _SLICE
        while self._outbox.has_room and (entry := self.reader.read(self._journal.end)):
            is_new = entry.position >= self._already_delivered
            self.processor.take(entry, self._delivery if is_new else self._repeats)
            self._entry_time = entry.time
            if entry.kind in (Kind.MESSAGE, Kind.CLOCK):
                self._last_answered = entry.position
            if time.monotonic() > deadline:
                self.wake()
                return

    def _adopt_one(self) -> None:
        """A swap is in the journal before it can change a forecast."""
        if not self._results:
            return
        result, at = self._results[0], self.reader.position
        payload = Swap.encode(at, result)
        position = self._storage.append(Kind.SWAP, payload)
        if position >= 0:
            self._results.popleft()
            outcome = self.processor.swap(Swap(at, position, payload))
            self._metrics.refits.labels(result.part, outcome).inc()
            self.wake()
