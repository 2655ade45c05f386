"""`replay STATE_DIR`: the forecasts that `serve` published, computed again from its journal."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import chain, groupby
from typing import Any

import numpy as np

from streamhawkes.engine.books.desk import ClosedBars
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
from streamhawkes.live.store.journal import JournalReader, Kind
from streamhawkes.live.store.recovery import scan_tail
from streamhawkes.live.store.snapshots import first_sound_snapshot, snapshot_files

_CHUNK = 20_000


class JournalReplay:
    """Iterate it for `ForecastBatch` chunks, from the oldest snapshot that the folder keeps.

    It writes nothing, so the service may be running. `fields` has every field that any of the
    settings since then produced.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        notify: Callable[[str], None],
        symbols: Sequence[str] = (),
        keep_history: bool = False,
    ) -> None:
        self._folder = folder = StateFolder(path)
        is_running = folder.is_in_use()
        snapshot = first_sound_snapshot(snapshot_files(folder.snapshots).values(), notify)
        tail = scan_tail(folder, snapshot, notify)
        self._start = self._position = snapshot.position
        self._end = tail.end
        if is_running or folder.is_in_use():  # it may yet swap a model in before later entries
            self._end = tail.delivered
            notify("serve is running: replaying as far as it has delivered")
        if tail.awaits_history:
            self._end = self._start
            notify("serve has not finished its --history, so has answered no tick")
        if snapshot.position:
            notify("earlier history has passed its retention: replaying from the oldest snapshot")
        self._processor = Processor.restore(snapshot, tail.swaps, keep_history)
        names = (name for rules in tail.rules for name in field_names(Config(**rules.config)))
        self.fields = tuple(dict.fromkeys(names))
        self.config = Config(**tail.rules[-1].config)
        self.symbols = symbols
        self._collector = _Collector(self.fields, symbols, self.config)
        self.skipped = self._collector.skipped

    @property
    def engine(self) -> Engine:
        return self._processor.engine

    @property
    def fraction_done(self) -> float:
        return (self._position - self._start) / max(self._end - self._start, 1)

    def take_book_bars(self) -> list[ClosedBars]:
        """Those since the last call, of the levels that the folder now has."""
        runs, self._collector.books = self._collector.books, []
        return runs

    def __iter__(self) -> Iterator[ForecastBatch]:
        return chain.from_iterable(self.steps())

    def steps(self) -> Iterator[list[ForecastBatch]]:
        """All the records since the last step, each time with `engine` as they left it."""
        collector = self._collector
        with closing(JournalReader(self._folder.journal, self._position)) as reader:
            while entry := reader.read(self._end):
                if entry.kind == Kind.RULES:  # which may replace the engine
                    yield collector.take()
                collector.levels = self.engine.config.levels
                self._processor.take(entry, collector)
                self._position = reader.position
                if collector.batches or len(collector.singles) >= _CHUNK:
                    yield collector.take()
        yield collector.take()


class _Collector(Outcomes):
    def __init__(self, fields: tuple[str, ...], symbols: Sequence[str], config: Config) -> None:
        self._symbols, self._config, self.levels = set(symbols), config, config.levels
        self.books: list[ClosedBars] = []
        self._computed = fields[len(TICK_FIELDS) :]
        self.singles: list[tuple[Tick, Forecast]] = []
        self.batches: list[ForecastBatch] = []
        self.skipped: Counter[str] = Counter()

    def forecast(self, tick: Tick, record: Forecast, epoch: int) -> None:
        self.singles.append((tick, record))

    def forecasts(self, records: ForecastBatch, ids: list[Any], epochs: list[int]) -> None:
        self._gather_singles()
        self._add(records)

    def book_bars(self, closed: ClosedBars) -> None:
        if self.levels == self._config.levels:
            self.books.append(closed)
        else:
            self.skipped["book_bar_at_other_levels"] += len(closed.bars)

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
        ticks = records.ticks
        rows: Any = slice(None)
        if self._symbols:
            rows = np.array([name in self._symbols for name in ticks.symbols])[ticks.codes]
            self.skip("other_symbol", int(np.count_nonzero(~rows)))
        nulls = np.full(len(records), np.nan)
        columns = {name: records.columns.get(name, nulls)[rows] for name in self._computed}
        if len(ticks := ticks[rows]):
            self.batches.append(ForecastBatch(ticks, columns, {}))
