"""Files and frames of any shape as batches of ticks in time order."""

import itertools
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamhawkes.engine.ticks import Kind, TickBatch
from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.cells.vocabulary import and_more
from streamhawkes.feeds.files.conversion.convert import Converter, describe_skipped
from streamhawkes.feeds.files.conversion.file_symbols import name_files
from streamhawkes.feeds.files.conversion.loading import LoadedFile, Reading, load_file
from streamhawkes.feeds.files.conversion.ordered import compounded, without_duplicates
from streamhawkes.feeds.files.conversion.spool import MAY_BE_UNKNOWN, Piece, Rows, merge, take
from streamhawkes.feeds.files.formats.containers import Input, find_inputs, naming, open_rows
from streamhawkes.feeds.files.formats.tables import NoRowsError
from streamhawkes.feeds.files.schema.roles import Purpose, find_schema
from streamhawkes.feeds.reading import Notify, ReadOptions

__all__ = ["Notify", "TickSource", "describe_skipped", "open_ticks"]


MAX_SYMBOLS = 100_000
_SPOOL_MEMORY = 4 << 20


def describe_unknown(unknown: Counter[str]) -> str:
    counts = ", ".join(f"{n:,} {role}{'s' * (n > 1)}" for role, n in unknown.items())
    return f"blank or impossible, and so taken as unknown: {counts}"


def open_ticks(
    sources: Any,
    options: ReadOptions | None = None,
    notify: Notify | None = None,
    *,
    warn: Notify | None = None,
    max_symbols: int = MAX_SYMBOLS,
    progress: Callable[[float], None] | None = None,
    mark_column: str | None = None,
    need_prices: bool = True,
    loss: str = "log",
) -> "TickSource":
    """Read and check paths, globs, "-" or frames: one of them, or a list.

    `notify` is told how each file was read. `warn`, which defaults to it, is told of sorting and of
    bad rows. `progress` is given the fraction read. With `loss` "absolute", prices may be zero or
    negative.
    """
    notify, options = notify or (lambda _: None), options or ReadOptions()
    source = TickSource(options, max_symbols, Purpose(mark_column, need_prices, loss))
    with ExitStack() as scratch:
        inputs = find_inputs(sources, options, scratch)
        source.paths = [found.path for found in inputs if found.path]
        total, done = sum(found.size for found in inputs) or 1, 0
        for found in inputs:

            def advance(fraction: float, done: int = done, size: int = found.size) -> None:
                if progress:
                    progress((done + fraction * size) / total)

            source.add(found, warn or notify, advance, alone=len(inputs) == 1)
            done += found.size
    source.arrange(warn or notify)
    source.settle_kinds()
    source.announce(notify)
    return source


class TickSource:
    """Iterate, as often as you like, for `TickBatch` chunks in time order.

    Every batch has the same `symbols`. `skipped` counts the rows that gave no tick, by reason, and
    is complete once the iteration is. `open_ticks` takes the steps `add`, `arrange`,
    `settle_kinds` and `announce` in turn; a cluster takes them in different processes.
    """

    def __init__(
        self, options: ReadOptions, max_symbols: int, purpose: Purpose | None = None
    ) -> None:
        self.paths: list[Path] = []
        self.symbols: list[str] = []
        self.kinds: dict[str, Kind] = {}
        self.skipped: Counter[str] = Counter()
        self.fraction_done = 0.0
        self._options, self._max_symbols, self._purpose = options, max_symbols, purpose or Purpose()
        self.files: list[LoadedFile] = []
        self._skipped_on_load: Counter[str] = Counter()
        self._seen: set[str] = set()
        self.store = tempfile.SpooledTemporaryFile(_SPOOL_MEMORY)  # noqa: SIM115
        self.close = weakref.finalize(self, self.store.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def readings(self) -> list[Reading]:
        return [file.reading for file in self.files]

    @property
    def unknown(self) -> Counter[str]:
        """How many sizes, highs and lows were blank or impossible."""
        return sum((Counter(file.reading.unknown) for file in self.files), Counter())

    @property
    def dates_only(self) -> bool:
        return all(file.dates_only for file in self.files)

    def __iter__(self) -> Iterator[TickBatch]:
        kinds = [self.kinds[symbol] for symbol in self.symbols]
        labels = np.unique(kinds, return_inverse=True)[1]
        for rows in self.rows():
            changes = np.flatnonzero(np.diff(labels[rows["code"]])) + 1 if labels.any() else ()
            for start, stop in itertools.pairwise([0, *changes, len(rows["time"])]):
                run = take(rows, slice(start, stop))
                kind = kinds[run["code"][0]]
                price = None if kind == "events" else run["price"]
                more = {name: run.get(name) for name in ("side", *MAY_BE_UNKNOWN)}
                yield TickBatch(kind, self.symbols, run["code"], run["time"], price, **more)

    def rows(self) -> Iterator[Rows]:
        """The ticks as columns by name, with `mark` if one was asked for."""
        codes = {symbol: code for code, symbol in enumerate(self.symbols)}
        recodes = [np.array([codes[s] for s in file.symbols], np.int32) for file in self.files]
        pieces = [piece for file in self.files for piece in file.pieces]
        recode_of = {f.pieces[0].owner: new for f, new in zip(self.files, recodes, strict=True)}
        total, done = sum(piece.length for piece in pieces), 0

        def prepare(piece: Piece, rows: Rows) -> Rows:
            nonlocal done
            done += len(rows["time"])
            return rows | {"code": recode_of[piece.owner].take(rows["code"])}

        self.skipped = self._skipped_on_load.copy()
        batches = without_duplicates(merge(pieces, prepare), self.skipped)
        if of_returns := {s for file in self.files if file.returns for s in file.symbols}:
            batches = compounded(batches, np.isin(self.symbols, list(of_returns)), self.skipped)
        for rows in batches:
            self.fraction_done = done / total
            if len(rows["time"]):
                yield rows

    def add(
        self, found: Input, warn: Notify, progress: Callable[[float], None], alone: bool = False
    ) -> None:
        """Read one file into the spool. One with no rows is left out, unless it is `alone`."""
        try:
            with naming(found.name):
                schema = find_schema(open_rows(found), self._options, self._purpose)
                converter = Converter(schema, self._options, self._admit, self._max_symbols)
                try:
                    file = load_file(converter, self.store, len(self.files), progress)
                finally:
                    self._skipped_on_load += converter.skipped
                    self.skipped = self._skipped_on_load.copy()
        except NoRowsError as error:
            if alone:
                raise
            warn(f"{error}, so it is left out")
            return
        for warning in file.warnings if file else ():
            warn(f"{found.name}: {warning}")
        if converter.first_error:
            bad = sum(n for why, n in converter.skipped.items() if why.startswith(("bad_", "too_")))
            warn(f"{converter.first_error}; skipped" + f" with {bad - 1:,} more" * (bad > 1))
        self.files += [file] if file else []

    def _admit(self, symbol: str) -> bool:
        if len(self._seen) < self._max_symbols:
            self._seen.add(symbol)
        return symbol in self._seen

    def arrange(self, warn: Notify) -> None:
        """Name the files' symbols, keep those that were asked for, and order the files."""
        name_files(self.files, self._options, warn)
        wanted = self._options.symbols
        for file in list(self.files):
            if wanted and file.symbols[0] not in wanted:
                self._skipped_on_load["other_symbol"] += file.reading.rows
                self.files.remove(file)
        self.symbols = list(dict.fromkeys(name for file in self.files for name in file.symbols))
        absent = [name for name in wanted if name not in self.symbols]
        if not self.files:
            which = f" of {vocab.listed(absent)}" if absent else ""
            raise NoRowsError(f"the input has no ticks{which}")
        if absent:
            warn(f"the input has no ticks of {vocab.listed(absent)}")
        if len(self.symbols) > self._max_symbols:
            raise InputError(
                f"more than the limit of {self._max_symbols:,} symbols: raise --max-symbols"
            )
        self.files.sort(key=lambda file: file.span[0])
        self.skipped = self._skipped_on_load.copy()

    def settle_kinds(self) -> None:
        """A symbol's earliest file says what it is. Later ones may not contradict it."""
        earliest: dict[str, LoadedFile] = {}
        for file in self.files:
            if file.plain_times != self.files[0].plain_times:
                names = f"{self.files[0].reading.file} and {file.reading.file}"
                raise InputError(f"{names} cannot be merged: only one of them has timestamps")
            for symbol in file.symbols:
                first = earliest.setdefault(symbol, file)
                kinds = {first.reading.kind, file.reading.kind}
                guessed = first.kind_is_guess or file.kind_is_guess
                agree = len(kinds) == 1 or (guessed and kinds == {"trades", "bars"})
                if agree and first.returns == file.returns:
                    continue
                what = [
                    f"{'returns' if f.returns else f.reading.kind} in {f.reading.file}"
                    for f in (first, file)
                ]
                raise InputError(f"{vocab.shown(symbol)} has {' but '.join(what)}: read them apart")
        self.kinds = {symbol: file.reading.kind for symbol, file in earliest.items()}

    def announce(self, notify: Notify) -> None:
        """One line for each way of reading, however many files share it."""
        groups: dict[str, list[str]] = {}
        for reading in self.readings:
            groups.setdefault(reading.describe(), []).append(reading.file)
        for description, names in itertools.islice(groups.items(), 10):
            notify(f"{and_more(names)}: {description}")
        if len(groups) > 10:
            notify(f"and {len(groups) - 10} more readings, which `streamhawkes inspect` lists")
        if unknown := self.unknown:
            notify(describe_unknown(unknown))
