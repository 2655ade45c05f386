"""The single-process reader, cut in two so that workers can share it.

First each file is parsed once, by one worker, into a scratch file in which every symbol's rows
lie together. Then the worker that takes a symbol merges its rows from all those files. In between
the client, which sees only what is known about each file, names the symbols and orders the files.
"""

import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamhawkes.arrays import Integers
from streamhawkes.engine.config import Config
from streamhawkes.errors import InputError
from streamhawkes.feeds.files.conversion.loading import LoadedFile
from streamhawkes.feeds.files.conversion.spool import BATCH_ROWS, Piece, merge
from streamhawkes.feeds.files.formats.alike import can_join, series_of
from streamhawkes.feeds.files.formats.containers import inputs_of
from streamhawkes.feeds.files.formats.tables import NoRowsError
from streamhawkes.feeds.files.open.origins import unpack_path
from streamhawkes.feeds.files.schema.roles import Purpose
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.source import Notify, TickSource

# What one engine must see together: a symbol, or a group.
Unit = tuple[str, ...]


class StagedFile(NamedTuple):
    """A file's rows, or one unit's share of them, in a scratch file."""

    file: LoadedFile  # with no pieces; a share has only the unit's symbols
    path: Path
    dtype: np.dtype[Any]
    starts: Integers  # of each unit's rows, in the order of `_units_of(symbols)`, and the end


@dataclass
class Staging:
    """What came of one task, which may hold several files."""

    files: list[StagedFile] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def stage(paths: dict[Path, str], reading: ReadOptions, config: Config, scratch: Path) -> Staging:
    """Parse the files at `paths`, which the user knows by their names. Runs on a worker."""
    staging = Staging()

    def fail(error: InputError) -> None:
        if isinstance(error, NoRowsError):
            staging.warnings.append(f"{error}, so it is left out")
        else:
            staging.errors.append(str(error))

    source = TickSource(reading, config.max_symbols, Purpose(loss=config.loss))
    with source:
        inputs = []
        for path, name in paths.items():
            try:
                for origin in unpack_path(name, path, source.scratch):
                    inputs += inputs_of(origin, reading, source.scratch)
            except InputError as error:
                fail(error)
        source.load(inputs, staging.warnings.append, fail, lambda _: None)
        staging.skipped = source.skipped
        staging.files = [_write(file, config, scratch) for file in source.files]
    return staging


def share_out(paths: dict[Path, str]) -> list[dict[Path, str]]:
    """The files of each task: one, or a series of small ones, which share a reading."""
    series: dict[str, dict[Path, str]] = {}
    for path, name in paths.items():
        series.setdefault(series_of(name), {})[path] = name
    tasks = []
    for files in series.values():
        together = can_join([path.stat().st_size for path in files])
        tasks += [files] if together else [{path: name} for path, name in files.items()]
    places = {path: place for place, path in enumerate(paths)}
    return sorted(tasks, key=lambda files: places[next(iter(files))])


class Catalogue:
    """The client's view of the staged files: which units there are, and where their rows lie."""

    def __init__(
        self, stagings: Sequence[Staging], reading: ReadOptions, config: Config, notify: Notify
    ) -> None:
        staged = {id(found.file): found for staging in stagings for found in staging.files}
        files = [found.file for found in staged.values()]
        # One odd file must not stop the rest, so the more common kind of time wins.
        plain = 2 * sum(file.plain_times for file in files) > len(files)
        self.errors = [
            f"{file.reading.file} cannot be merged: only {'it has' if plain else 'others have'} "
            "timestamps"
            for file in files
            if file.plain_times != plain
        ]
        with TickSource(reading, config.max_symbols) as source:
            source.files = [file for file in files if file.plain_times == plain]
            source.arrange(notify)
            source.announce(notify)
        self.symbols = source.symbols
        self.skipped = sum((staging.skipped for staging in stagings), source.skipped)
        self.rows: Counter[Unit] = Counter()
        self._places: dict[Unit, list[tuple[StagedFile, int, list[str]]]] = {}
        for file in source.files:
            found = staged[id(file)]
            for place, (unit, symbols) in enumerate(_units_of(file.symbols, config).items()):
                if rows := int(found.starts[place + 1] - found.starts[place]):
                    self.rows[unit] += rows
                    self._places.setdefault(unit, []).append((found, place, symbols))

    def shares(self, unit: Unit) -> list[StagedFile]:
        return [
            found._replace(file=replace(found.file, symbols=own), starts=found.starts[at : at + 2])
            for found, at, own in self._places[unit]
        ]


def open_shares(shares: Sequence[StagedFile], reading: ReadOptions, config: Config) -> TickSource:
    """A unit's ticks. Runs on a worker."""
    source = TickSource(reading, config.max_symbols)
    for owner, share in enumerate(shares):
        pieces = [Piece.append(source.store, rows, owner) for rows in _read(share)]
        span = pieces[0].marks[0], pieces[-1].marks[-1]
        source.files.append(replace(share.file, pieces=pieces, span=span))
    source.symbols = list(dict.fromkeys(name for file in source.files for name in file.symbols))
    source.settle_kinds()
    return source


def _units_of(symbols: Sequence[str], config: Config) -> dict[Unit, list[str]]:
    groups = {symbol: group for group in config.groups for symbol in group}
    units: dict[Unit, list[str]] = {}
    for symbol in symbols:
        units.setdefault(groups.get(symbol, (symbol,)), []).append(symbol)
    return units


def _write(file: LoadedFile, config: Config, scratch: Path) -> StagedFile:
    """A counting sort by unit that keeps time order, and holds one batch in memory."""
    symbols = file.symbols or [""]
    units = _units_of(symbols, config).values()
    seats = {s: (place, code) for place, own in enumerate(units) for code, s in enumerate(own)}
    places, codes = np.array([seats[symbol] for symbol in symbols], np.int32).T
    counts = (np.bincount(places[p.read()["code"]], minlength=len(units)) for p in file.pieces)
    starts = np.append(0, np.cumsum(sum(counts)))
    dtype = np.dtype(list({k: v for piece in file.pieces for k, v in piece.dtypes.items()}.items()))

    # A name of its own for each attempt: a worker given up for dead may still be writing.
    path, filled = scratch / secrets.token_hex(8), starts[:-1].tolist()
    with path.open("wb") as target:
        for rows in merge(file.pieces, lambda _, rows: rows):
            records, owners = np.zeros(len(rows["time"]), dtype), places[rows["code"]]
            order = np.argsort(owners, kind="stable")
            for name, cells in (rows | {"code": codes[rows["code"]]}).items():
                records[name] = cells[order]
            present, firsts = np.unique(owners[order], return_index=True)
            for place, run in zip(present.tolist(), np.split(records, firsts[1:]), strict=True):
                target.seek(filled[place] * dtype.itemsize)
                target.write(run.tobytes())
                filled[place] += len(run)
    return StagedFile(replace(file, pieces=[]), path, dtype, starts)


def _read(share: StagedFile) -> Iterator[dict[str, Any]]:
    for start in range(share.starts[0], share.starts[1], BATCH_ROWS):
        count = min(BATCH_ROWS, share.starts[1] - start)
        records = np.fromfile(share.path, share.dtype, count, offset=start * share.dtype.itemsize)
        if len(records) < count:
            raise InputError(f"the scratch file {share.path} is cut short")
        yield {name: records[name] for name in share.dtype.names or ()}
