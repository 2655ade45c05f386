"""Open each source as a table, telling the format from the content."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.formats.delimited import DelimitedTable
from streamhawkes.feeds.files.formats.json_records import looks_like_json, open_json
from streamhawkes.feeds.files.formats.tables import NoRowsError, Table
from streamhawkes.feeds.files.formats.typed import FrameTable, frame_table
from streamhawkes.feeds.files.open.decoding import find_encoding
from streamhawkes.feeds.files.open.origins import Origin, find_origins
from streamhawkes.feeds.reading import ReadOptions


class Input(NamedTuple):
    name: str
    size: int
    open: Callable[[], Table]
    path: Path | None = None


def find_inputs(sources: Any, options: ReadOptions, scratch: ExitStack) -> list[Input]:
    """The tables behind a path, a glob, "-" or a frame, or a list of these; each file once."""
    inputs: dict[object, Input] = {}
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if not isinstance(source, str | os.PathLike):
            inputs[id(source)] = Input("data", 1, partial(frame_table, source))
            continue
        for origin in find_origins(source, scratch):
            found = input_of(origin, options, scratch)
            inputs.setdefault((origin.path.resolve(), origin.member), found)
    if not inputs:
        raise InputError("no input was given")
    return list(inputs.values())


def input_of(origin: Origin, options: ReadOptions, scratch: ExitStack) -> Input:
    return Input(origin.name, origin.size, partial(_open, origin, options, scratch), origin.path)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before the message of an input error that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{name}, row", f"{name} is ", f"{name} cannot ")):
            raise
        kind = NoRowsError if isinstance(error, NoRowsError) else InputError
        raise kind(f"{name}: {error}") from None


def open_rows(found: Input) -> Table:
    table = found.open()
    if table.head.is_empty():
        raise NoRowsError("it has a header but no data rows")
    return table


def _open(origin: Origin, options: ReadOptions, scratch: ExitStack) -> Table:
    with origin.open() as stream:
        start = stream.read(1 << 14)
    if start.startswith(b"PAR1"):
        frame = pl.scan_parquet(origin.plain_path(scratch), glob=False, hive_partitioning=False)
        return FrameTable(origin.name, frame, "Parquet")
    if start.startswith(b"ARROW1"):
        return FrameTable(origin.name, pl.scan_ipc(origin.plain_path(scratch), glob=False), "Arrow")
    encoding = options.encoding or find_encoding(start)
    text = start.decode(encoding, "replace").lstrip("\ufeff").replace("\r", "\n")
    if looks_like_json(text) and not options.separator:
        return open_json(origin, encoding, text)
    return DelimitedTable(origin, encoding, options)
