"""The user's table of splits: a date and a ratio in each row, and usually a symbol."""

from pathlib import Path

import numpy as np
import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.cells.numbers import read_ratios
from streamhawkes.feeds.files.conversion.splits import Split
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.table import read_dates, read_table

_DATES = ("exdate", "executiondate", "effectivedate", "splitdate", *vocab.TIME)
_RATIOS = ("ratio", "factor", *vocab.SPLIT)
_PAIRS = (("splitto", "splitfrom"), ("numerator", "denominator"), ("new", "old"))


def read_splits(path: Path, options: ReadOptions) -> list[Split]:
    """The symbol is "" if the table has none. Of `options`, the zone and the date order apply."""
    frame = read_table(path, text=(*vocab.SYMBOL, *_DATES))
    try:
        return _splits(frame, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _splits(frame: pl.DataFrame, options: ReadOptions) -> list[Split]:
    columns = {vocab.key(column.name): column for column in frame}
    symbols, dates, cells = (
        next((columns[key] for key in keys if key in columns), None)
        for keys in (vocab.SYMBOL, _DATES, _RATIOS)
    )
    for new, old in _PAIRS:
        if cells is None and {new, old} <= columns.keys():
            cells = columns[new].cast(pl.String) + ":" + columns[old].cast(pl.String)
    if dates is None or cells is None:
        raise InputError(
            f"splits need the columns symbol, date and ratio, not {vocab.listed(frame.columns)}"
        )
    values, is_date = read_dates(dates, options)
    ratios = read_ratios(
        cells, "comma" if cells.cast(pl.String).str.contains(",").any() else "point"
    )
    names = [""] * frame.height if symbols is None else symbols.cast(pl.String).to_list()
    splits: dict[tuple[str, int], Split] = {}
    for row, (name, time, ratio) in enumerate(
        zip(names, values.tolist(), ratios.tolist(), strict=True)
    ):
        split, fault = Split(name, time, ratio), None
        if not is_date[row]:
            fault = f"the date {vocab.shown(dates[row])} cannot be read"
        elif not 0 < ratio < np.inf:
            cell = "blank" if cells[row] is None else vocab.shown(cells[row])
            fault = f"the ratio {cell} is not like 4, 0.1 or 4:1"
        elif symbols is not None and not name:
            fault = "the symbol is missing"
        elif splits.setdefault((name, time), split) != split:
            fault = f"{name} has another ratio on {dates[row]} in an earlier row"
        if fault:
            raise InputError(f"in data row {row + 1}, {fault}")
    return [split for split in splits.values() if split.ratio != 1]
