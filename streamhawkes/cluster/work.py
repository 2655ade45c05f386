"""What a replay and a backtest each do with a unit's ticks, one part at a time."""

import json
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import polars as pl

from streamhawkes.arrays import Records
from streamhawkes.cluster.folder import Checkpoint
from streamhawkes.engine.backtest.contest import Contest, Outcomes
from streamhawkes.engine.backtest.ledger import Ledger
from streamhawkes.engine.config import Config, level_label
from streamhawkes.engine.core import Engine
from streamhawkes.engine.records import ForecastBatch, risk_extras
from streamhawkes.engine.status import Adoption, SymbolStatus
from streamhawkes.engine.ticks import Kind
from streamhawkes.feeds.output.atomic import atomic_path
from streamhawkes.feeds.output.frames import TIMESTAMP
from streamhawkes.feeds.output.writers import open_writer


class Work(ABC):
    """An instance goes to a worker before `begin`, so with settings and no state."""

    command: ClassVar[str]
    tables: ClassVar[tuple[str, ...]]
    engine: Engine
    notes: dict[str, Any]  # JSON that a checkpoint keeps beside the snapshots

    def __init__(self, config: Config, model: Any) -> None:
        self.config, self.model = config, model

    @abstractmethod
    def begin(self, kinds: Iterable[Kind], saved: Checkpoint | None) -> None: ...

    @abstractmethod
    def write_part(self, batches: Iterable[ForecastBatch], paths: Sequence[Path]) -> None:
        """`batches` come from `engine`, and none is empty. Each file is written atomically."""

    @abstractmethod
    def snapshots(self) -> list[bytes]: ...

    @abstractmethod
    def results(self, parts: Iterable[Sequence[Path]]) -> dict[str, Any]:
        """What the client is told of each symbol."""


class Replayed(NamedTuple):
    status: SymbolStatus
    first_time: int | float
    latest: dict[str, Any]  # its last record, after `price`


class ReplayWork(Work):
    command, tables = "replay", ("",)

    def begin(self, kinds: Iterable[Kind], saved: Checkpoint | None) -> None:
        self.engine = Engine.restore(*saved.snapshots) if saved else Engine(self.config, self.model)
        self.notes = saved.notes if saved else {}

    def write_part(self, batches: Iterable[ForecastBatch], paths: Sequence[Path]) -> None:
        with open_writer(paths[0], self.engine.fields) as writer:
            for batch in batches:
                writer.write(batch)
                for (code,), rows in batch.ticks.rows_by_symbol({}):
                    first = {"first_time": batch.ticks.time[rows[0]].item()}
                    notes = self.notes.setdefault(batch.ticks.symbols[code], first)
                    notes["latest"] = {k: v[rows[-1]].item() for k, v in batch.columns.items()}

    def snapshots(self) -> list[bytes]:
        return [self.engine.snapshot()]

    def results(self, parts: Iterable[Sequence[Path]]) -> dict[str, Any]:
        return {s: Replayed(self.engine.status(s), **self.notes[s]) for s in self.engine.symbols}


class BacktestWork(Work):
    """Scores are always made from the written tables, so a resumed run has nothing to redo."""

    command, tables = "backtest", ("events", "bars", "models")

    def __init__(self, config: Config, model: Any, plots: bool) -> None:
        super().__init__(config, model)
        self._plots = plots
        labels = [level_label(level) for level in config.levels]
        self._by_level = {name: [f"{name}_{label}" for label in labels] for name in ("var", "es")}
        self._extras = risk_extras(config)

    def begin(self, kinds: Iterable[Kind], saved: Checkpoint | None) -> None:
        if saved:
            self._contest = Contest.restore(saved.snapshots)
        else:
            self._contest = Contest.start(self.config, self.model, kinds)
        self.engine, self.notes = self._contest.engine, {}

    def write_part(self, batches: Iterable[ForecastBatch], paths: Sequence[Path]) -> None:
        frames = [
            self._to_frames(symbol, outcomes)
            for batch in batches
            for symbol, outcomes in self._contest.follow(batch.ticks).items()
        ]
        for table, path in enumerate(paths):
            with atomic_path(path) as target:
                pl.concat([three[table] for three in frames]).write_parquet(target)

    def snapshots(self) -> list[bytes]:
        return self._contest.snapshots()

    def results(self, parts: Iterable[Sequence[Path]]) -> dict[str, Any]:
        from streamhawkes.engine.backtest.scores import score_symbol  # scipy is slow to import

        ledgers = defaultdict[str, Ledger](Ledger)
        for paths in parts:
            tables = [pl.read_parquet(path, glob=False, hive_partitioning=False) for path in paths]
            for symbol in self.engine.symbols:
                own = [table.filter(symbol=symbol).drop("symbol") for table in tables]
                ledgers[symbol].add(self._from_frames(*own))
        return {
            symbol: score_symbol(symbol, self.engine, ledgers[symbol], self._plots)
            for symbol in self.engine.symbols
        }

    def _to_frames(self, symbol: str, outcomes: Outcomes) -> list[pl.DataFrame]:
        events, bars, adoptions = outcomes
        risk = {"time": bars["end"], "loss": bars["loss"], "p_exceed": bars["p_exceed"]}
        for name, columns in self._by_level.items():
            risk |= dict(zip(columns, bars[name].T, strict=True))
        risk |= {name: bars[name] for name in ("swing", "jump") if name in bars.dtype.names}
        risk |= dict(zip(self._extras, bars["extras"].T if self._extras else (), strict=True))
        models = {
            "time": np.array([adoption.time for adoption in adoptions], events.dtype["time"]),
            "part": pl.Series([adoption.part for adoption in adoptions], dtype=pl.String),
            "parameters": pl.Series([json.dumps(a.params) for a in adoptions], dtype=pl.String),
            "branching_ratio": np.array([a.branching_ratio for a in adoptions], np.float64),
        }
        tables = {name: events[name] for name in events.dtype.names}, risk, models
        return [_frame(symbol, columns) for columns in tables]

    def _from_frames(
        self, events: pl.DataFrame, bars: pl.DataFrame, models: pl.DataFrame
    ) -> Outcomes:
        wide = self._by_level | ({"extras": self._extras} if self._extras else {})
        narrow = [(name, "f8") for name in ("loss", "swing", "jump")]
        shapes = [(name, "f8", (len(columns),)) for name, columns in wide.items()]
        records = np.zeros(bars.height, [("end", "i8"), *narrow, *shapes])
        records["end"] = bars["time"].to_physical()
        for name in {"loss", "swing", "jump"} & set(bars.columns):  # older parts have no swing
            records[name] = bars[name]
        for name, columns in wide.items():
            records[name] = bars.select(columns).to_numpy()
        adoptions = [
            Adoption(time, part, json.loads(parameters), ratio)
            for time, part, parameters, ratio in _plain_times(models).iter_rows()
        ]
        return Outcomes(_records(events), records, adoptions)


def _frame(symbol: str, columns: dict[str, Any]) -> pl.DataFrame:
    frame = pl.DataFrame(columns, nan_to_null=True)
    if frame["time"].dtype.is_integer():
        frame = frame.cast({"time": TIMESTAMP})
    return frame.select(pl.repeat(symbol, pl.len()).alias("symbol"), pl.all())


def _plain_times(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(pl.col("time").to_physical())


def _records(frame: pl.DataFrame) -> Records:
    return _plain_times(frame).to_numpy(structured=True)
