"""Any supported file as a frame, for commands that have columns of their own."""

from contextlib import ExitStack
from typing import Any

import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.cells.numbers import find_decimal, is_missing, read_numbers
from streamhawkes.feeds.files.cells.vocabulary import find_column
from streamhawkes.feeds.files.formats.containers import Input, find_inputs, naming, open_rows
from streamhawkes.feeds.files.formats.tables import RowError
from streamhawkes.feeds.files.schema.layouts import rename_as_asked
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.source import Notify

__all__ = ["find_column", "read_table"]


def read_table(
    source: Any, options: ReadOptions | None = None, notify: Notify | None = None
) -> pl.DataFrame:
    """The whole table, in file order.

    A column whose cells are all numbers or missing becomes Int64 or Float64, with nulls; any other
    stays text. `find_column(frame.columns, name, flag)` looks a name up as users type it.
    """
    options = options or ReadOptions()
    frames = []
    with ExitStack() as scratch:
        for found in find_inputs(source, options, scratch):
            with naming(found.name):
                frames.append(_read_one(found, options, notify or (lambda _: None)))
                if frames[-1].columns != frames[0].columns:
                    raise InputError("its columns differ from those of the first file")
    return pl.concat(frames, how="vertical_relaxed")


def _read_one(found: Input, options: ReadOptions, notify: Notify) -> pl.DataFrame:
    table = rename_as_asked(open_rows(found), options)
    names = table.head.columns
    chunks = list(table.chunks(names))
    broken = [fault for chunk in chunks for fault in chunk.broken]
    if broken and options.on_error == "stop":
        raise RowError(table.name, *broken[0])
    if left_out := len(broken) + sum(chunk.notes for chunk in chunks):
        notify(f"{table.name}: left out {left_out:,} rows that are malformed or are not data")
    frame = pl.concat([chunk.frame.select(names) for chunk in chunks])
    numeric = [column for column in table.head if vocab.column_shape(column) == "number"]
    decimal = options.decimal or find_decimal(numeric, [])
    return pl.DataFrame([_typed(column, decimal) for column in frame])


def _typed(column: pl.Series, decimal: str) -> pl.Series:
    if column.dtype != pl.String:
        return column
    missing = is_missing(column)
    text = column.str.strip_chars().set(missing, None)
    for numbers in (text.cast(pl.Int64, strict=False), read_numbers(text, decimal)):
        if numbers.null_count() == text.null_count():
            return numbers.alias(column.name)
    return column.str.strip_chars()
