"""`replay STATE_DIR`: the forecasts that `serve` published, computed again from its journal."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import groupby
from typing import Any

import numpy as np

from streamhawkes.engine.config import Config
from streamhawkes.engine.core import Engine
from streamhawkes.engine.records import (
    INTEGER_FIELDS,
    TICK_FIELDS,
    Forecast,
    ForecastBatch,
    field_names,
)
from streamhawkes.engine.ticks import Tick
from streamhawkes.errors import TickError
from streamhawkes.feeds.messages.payloads import to_batches
from streamhawkes.live.pipeline.outcomes import Outcomes
from streamhawkes.live.pipeline.processor import Processor
from streamhawkes.live.store.folder import StateFolder
from streamhawkes.live.store.journal import JournalReader
from streamhawkes.live.store.recovery import scan_tail
from streamhawkes.live.store.snapshots import first_sound_snapshot, snapshot_files

_CHUNK = 20_000


class JournalReplay:
    """Iterate it for `ForecastBatch` chunks, from the oldest snapshot that the folder keeps.

    It writes nothing, so the service may be running. `fields` has every field that any of the
    settings since then produced.
    """

    def __init__(self, path: str | os.PathLike[str], notify: Callable[[str], None]) -> None:
        self._folder = folder = StateFolder(path)
        is_running = folder.is_in_use()
        snapshot = first_sound_snapshot(snapshot_files(folder.snapshots).values(), notify)
        tail = scan_tail(folder, snapshot, notify)
        self._start = self._position = snapshot.position
        self._end = tail.end
        if is_running or folder.is_in_use():  # it may yet swap a model in before later entries
            self._end = tail.delivered
            notify("serve is running: replaying as far as it has delivered")
        if snapshot.position:
            notify("earlier history has passed its retention: replaying from the oldest snapshot")
        self._processor = Processor.restore(snapshot, tail.swaps)
        names = (name for rules in tail.rules for name in field_names(Config(**rules.config)))
        self.fields = tuple(dict.fromkeys(names))
        self._collector = _Collector(self.fields)
        self.skipped = self._collector.skipped

    @property
    def engine(self) -> Engine:
        return self._processor.engine

    @property
    def fraction_done(self) -> float:
        return (self._position - self._start) / max(self._end - self._start, 1)

    def __iter__(self) -> Iterator[ForecastBatch]:
        collector = self._collector
        with closing(JournalReader(self._folder.journal, self._position)) as reader:
            while entry := reader.read(self._end):
                self._processor.take(entry, collector)
                self._position = reader.position
                if collector.batches or len(collector.singles) >= _CHUNK:
                    yield from collector.take()
        yield from collector.take()


class _Collector(Outcomes):
    def __init__(self, fields: tuple[str, ...]) -> None:
        self._computed = fields[len(TICK_FIELDS) :]
        self.singles: list[tuple[Tick, Forecast]] = []
        self.batches: list[ForecastBatch] = []
        self.skipped: Counter[str] = Counter()

    def forecast(self, tick: Tick, record: Forecast, epoch: int) -> None:
        self.singles.append((tick, record))

    def forecasts(self, records: ForecastBatch, ids: list[Any], epochs: list[int]) -> None:
        self._gather_singles()
        self._add(records)

    def refuse(self, error: TickError, tick: Tick | None = None) -> None:
        self.skipped[error.reason] += 1

    def skip(self, reason: str, count: int = 1) -> None:
        self.skipped += Counter({reason: count})

    def take(self) -> list[ForecastBatch]:
        self._gather_singles()
        batches, self.batches = self.batches, []
        return batches

    def _gather_singles(self) -> None:
        for fields, run in groupby(self.singles, lambda single: single[1]._fields):
            ticks, records = zip(*run, strict=True)
            columns = {
                name: np.array(values, np.int64 if name in INTEGER_FIELDS else np.float64)
                for name, values in zip(fields, zip(*records, strict=True), strict=True)
                if name not in TICK_FIELDS
            }
            start = 0
            for batch in to_batches(ticks):
                rows = slice(start, start := start + len(batch))
                self._add(ForecastBatch(batch, {k: v[rows] for k, v in columns.items()}, {}))
        self.singles = []

    def _add(self, records: ForecastBatch) -> None:
        nulls = np.full(len(records), np.nan)
        columns = {name: records.columns.get(name, nulls) for name in self._computed}
        self.batches.append(ForecastBatch(records.ticks, columns, {}))
