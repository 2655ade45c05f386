"""Forecasts to CSV, Parquet or JSON Lines, in batches. A file appears whole or not at all."""

import gzip
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from streamhawkes.engine.records import ForecastBatch
from streamhawkes.engine.ticks import NANOSECONDS
from streamhawkes.errors import InputError
from streamhawkes.feeds.output.atomic import atomic_path
from streamhawkes.feeds.output.frames import empty_frame, to_frame

_BUFFER_ROWS = 32_768
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r])"

Sink = Callable[[pl.DataFrame], None]


class Writer:
    """Takes batches of any size, and passes them on in sizes that are cheap to write."""

    def __init__(self, sink: Sink, fields: Sequence[str]) -> None:
        self.rows, self.buffer_rows = 0, _BUFFER_ROWS
        self._sink, self._fields = sink, fields
        self._waiting: list[pl.DataFrame] = []
        self._written = 0

    def write(self, batch: ForecastBatch) -> None:
        self.write_frame(to_frame(batch))

    def write_frame(self, frame: pl.DataFrame) -> None:
        """Write records that `frames.to_frame` made."""
        if frame.height:
            self._waiting.append(frame)
            self.rows += frame.height
        if self.rows - self._written >= self.buffer_rows:
            self._flush()

    def finish(self) -> None:
        if self._waiting or not self.rows:
            self._flush()

    def _flush(self) -> None:
        self._sink(pl.concat(self._waiting or [empty_frame(self._fields)]))
        self._waiting, self._written = [], self.rows


@contextmanager
def open_writer(path: str | os.PathLike[str], fields: Sequence[str]) -> Iterator[Writer]:
    """The name's ending chooses the format. "-" is CSV on standard output."""
    with open_sink(os.fspath(path)) as sink:
        writer = Writer(sink, fields)
        yield writer
        writer.finish()


def open_sink(path: str) -> AbstractContextManager[Sink]:
    """A function that takes frames with a `time` column, and writes them as one table."""
    name = path.lower()
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder: give a file, such as {Path(path, 'forecasts.csv')}")
    if name.endswith((".parquet", ".pq")):
        return _parquet_sink(path)
    ending = os.path.splitext(name.removesuffix(".gz"))[1]
    if ending in (".jsonl", ".ndjson"):
        return _text_sink(path, _write_json_lines)
    is_stream = path == "-" or (os.path.exists(path) and not os.path.isfile(path))
    if ending in (".csv", ".tsv") or is_stream:
        return _text_sink(path, partial(_write_csv, separator="\t" if ending == ".tsv" else ","))
    raise InputError(f"cannot tell the format of {path}: end it in .csv, .parquet or .jsonl")


@contextmanager
def _text_sink(path: str, write: Callable[[pl.DataFrame, bool], str]) -> Iterator[Sink]:
    with ExitStack() as stack:
        stream: IO[bytes] | gzip.GzipFile = sys.stdout.buffer
        if path != "-":
            stream = stack.enter_context(stack.enter_context(atomic_path(path)).open("wb"))
        if path.lower().endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile("", "wb", 1, stream, mtime=0))
        is_first = True

        def sink(frame: pl.DataFrame) -> None:
            nonlocal is_first
            stream.write(write(frame.with_columns(_as_text(frame["time"])), is_first).encode())
            is_first = False
            if path == "-":
                stream.flush()

        yield sink
        stream.flush()


def _write_csv(frame: pl.DataFrame, is_first: bool, separator: str) -> str:
    # A spreadsheet would run a symbol such as =1+1. An apostrophe marks it as text.
    for text in frame.select(pl.col(pl.String).exclude("time")):
        if text.unique().str.contains(_FORMULA).any():
            frame = frame.with_columns(text.str.replace(_FORMULA, "'${1}"))
    return frame.write_csv(include_header=is_first, separator=separator)


def _write_json_lines(frame: pl.DataFrame, _: bool) -> str:
    return frame.write_ndjson()


def _as_text(times: pl.Series) -> pl.Series:
    """ISO 8601 with nine decimals. Formatting a date is slow, so it is done once a second."""
    if times.dtype.is_float():
        return times
    seconds, fractions = np.divmod(times.to_physical().to_numpy(), NANOSECONDS)
    is_new = np.diff(seconds, prepend=seconds[:1] - 1) != 0
    whole = pl.Series(seconds[is_new] * 1000).cast(pl.Datetime("ms"))
    starts = whole.dt.to_string("%Y-%m-%dT%H:%M:%S.").gather(np.cumsum(is_new) - 1)
    digits = pl.Series(fractions + NANOSECONDS).cast(pl.String).str.slice(1)
    return pl.select(pl.concat_str(starts, digits, pl.lit("Z")).alias("time")).to_series()


@contextmanager
def _parquet_sink(path: str) -> Iterator[Sink]:
    """Polars cannot append to Parquet, so parts wait beside the file and are joined at the end."""
    with atomic_path(path) as target:
        beside = target.parent if target.is_file() else None
        with tempfile.TemporaryDirectory(prefix=".streamhawkes-", dir=beside) as folder:
            parts: list[Path] = []

            def sink(frame: pl.DataFrame) -> None:
                parts.append(Path(folder, f"{len(parts)}.arrow"))
                frame.write_ipc(parts[-1], compression="lz4")

            yield sink
            pl.scan_ipc(parts, glob=False, hive_partitioning=False).sink_parquet(
                target, compression_level=1
            )
