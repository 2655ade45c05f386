"""A whole input as event times, for fitting and checking models offline."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamhawkes.arrays import Flags, Floats, Integers
from streamhawkes.engine.ticks import NANOSECONDS, Kind
from streamhawkes.errors import InputError
from streamhawkes.feeds.files.conversion.spool import join, rows_by_code
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.source import Notify, describe_skipped, open_ticks


@dataclass(frozen=True)
class Events:
    """One entry for each row, in time order. Ties and closures are left as they are.

    Timestamps become seconds since the first, which is `origin`, in nanoseconds since 1970. Bare
    numbers stay as they are, and `origin` is None. Row `i` has the type `type_names[types[i]]`.
    """

    times: Floats
    types: Integers
    type_names: list[str]
    kind: Kind
    origin: int | None
    dates_only: bool
    prices: Floats | None
    sides: np.ndarray | None
    marks: Floats | None

    def moved(self, first: bool) -> Flags:
        """Which rows change their type's price; `first` is the answer for its first row."""
        assert self.prices is not None
        moved = np.full(len(self.times), first)
        for own in rows_by_code(self.types):
            moved[own[1:]] = np.diff(self.prices[own]) != 0
        return moved


def read_events(
    sources: Any,
    options: ReadOptions | None = None,
    notify: Notify | None = None,
    *,
    type_column: str | None = None,
    mark_column: str | None = None,
) -> Events:
    """Read what `open_ticks` reads. The types are the symbols, or the values of `type_column`.

    Types are numbered in the order of their names.
    """
    options = options or ReadOptions()
    if type_column:
        options = options.model_copy(update={"symbol_column": type_column})
    with open_ticks(sources, options, notify, mark_column=mark_column, need_prices=False) as source:
        rows = join(list(source.rows()))
    if notify and source.skipped:
        notify(f"rows left out: {describe_skipped(source.skipped)}")
    kinds = sorted(set(source.kinds.values()))
    if len(kinds) > 1:
        raise InputError(f"the input mixes {' and '.join(kinds)}: choose with --symbols")
    times, origin = rows["time"], None
    if times.dtype.kind == "i":
        origin = int(times[0])
        times = (times - origin).view(np.uint64) / NANOSECONDS
    present = {source.symbols[code] for code in np.unique(rows["code"])}
    names = sorted(present, key=lambda name: (name.isdecimal() and len(name), name))
    numbers = {name: number for number, name in enumerate(names)}
    types = np.array([numbers.get(symbol, -1) for symbol in source.symbols], np.int64)
    return Events(
        times,
        types[rows["code"]],
        names,
        kinds[0],
        origin,
        source.dates_only,
        prices=rows.get("price"),
        sides=rows.get("side"),
        marks=rows.get("mark"),
    )
