"""Tables whose columns already have types: Parquet, Arrow, and pandas and polars frames."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.formats.tables import HEAD_ROWS, Chunk, Table, unique_names

_CHUNK_CELLS = 1_000_000
_PAIR = re.compile(r"\('(.*)', '(.*)'\)")


class FrameTable(Table):
    def __init__(self, name: str, frame: pl.LazyFrame, container: str) -> None:
        self.name, self.facts, self._done = name, {"format": container}, 0
        with _named_errors():
            schema = frame.collect_schema()
            names = unique_names([_plain_name(name) for name in schema])
            self.unreadable = {
                name: str(dtype)
                for place, (name, dtype) in enumerate(zip(names, schema.dtypes(), strict=True))
                if not _is_readable(frame.select(pl.nth(place)), dtype)
            }
            self._frame = frame.select(
                _plain_column(pl.nth(place), dtype, name in self.unreadable).alias(name)
                for place, (name, dtype) in enumerate(zip(names, schema.dtypes(), strict=True))
            )
            self._height = frame.select(pl.len()).collect().item()
            self.head = self._frame.head(HEAD_ROWS).collect()

    @property
    def fraction_read(self) -> float:
        return self._done / max(self._height, 1)

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        step = max(_CHUNK_CELLS // max(len(columns), 4), 1)
        for start in range(0, self._height, step):
            with _named_errors():
                frame = self._frame.select(columns).slice(start, step).collect()
            self._done = start + frame.height
            yield Chunk(frame, np.arange(start + 1, self._done + 1))


@contextmanager
def _named_errors() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"its columns cannot be read: {str(error).splitlines()[0]}") from None


def _is_readable(column: pl.LazyFrame, dtype: pl.DataType) -> bool:
    """Some writers store text as binary, and others store numbers so."""
    if dtype != pl.Binary:
        return not (dtype.is_nested() or dtype == pl.Object)
    cells = column.head(HEAD_ROWS).collect().to_series().drop_nulls().unique()
    texts = [cell.decode(errors="replace") for cell in cells]
    return all(text.rstrip("\0").isprintable() and "\ufffd" not in text for text in texts)


def _plain_column(column: pl.Expr, dtype: pl.DataType, is_unreadable: bool) -> pl.Expr:
    if is_unreadable:
        return pl.repeat(None, pl.len(), dtype=pl.String)
    if dtype in (pl.Categorical, pl.Enum, pl.Binary, pl.Null, pl.Decimal):
        return column.cast(pl.String, strict=False)
    return column


def _plain_name(name: str) -> str:
    """Pandas stores a two-level name in Parquet as the text of a tuple."""
    pair = _PAIR.fullmatch(name)
    return _join_levels(pair.groups()) if pair else re.sub(r"^__index_level_\d+__$", "", name)


def _join_levels(levels: Sequence[Any]) -> str:
    parts = [str(level) for level in levels if str(level)]
    parts.sort(key=lambda part: vocab.key(part) not in vocab.KNOWN or len(part) < 3)
    return vocab.TICKER_MARK.join(parts)


def frame_table(source: Any) -> FrameTable:
    """A table over a pandas or polars frame or series, a dict of columns, or an array of times."""
    has_header = True
    if type(source).__module__.partition(".")[0] == "pandas":
        source, has_header = _from_pandas(source)
    elif isinstance(source, np.ndarray) and source.ndim == 1 and not source.dtype.names:
        source = pl.DataFrame({"time": _datetimes(source) if source.dtype.kind == "M" else source})
    elif isinstance(source, pl.Series | dict):
        source = pl.DataFrame(source)
    if isinstance(source, pl.LazyFrame):
        source = source.collect()  # or each chunk would run the whole query again
    if not isinstance(source, pl.DataFrame):
        raise InputError(
            f"expected a path or a pandas or polars frame, not {type(source).__name__}"
        )
    table = FrameTable("data", source.lazy(), "frame")
    table.has_header = has_header
    return table


def _from_pandas(source: Any) -> tuple[pl.DataFrame, bool]:
    """Convert column by column, since `polars.from_pandas` needs pyarrow."""
    frame = source if source.ndim == 2 else _series_frame(source)
    labels, columns = [], []
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        if index.name is not None or index.dtype.kind not in "iu" or _holds_epochs(index):
            labels.append(index.name or ("time" if index.dtype.kind in "fM" else ""))
            columns.append(index.to_series())
    # The frame's own column keeps its name if the index has the same.
    labels = ["" if label in list(frame.columns) else label for label in labels]
    labels += list(frame.columns)
    columns += [frame.iloc[:, place] for place in range(frame.shape[1])]
    has_header = labels != list(range(len(labels)))
    names = [_join_levels(n) if isinstance(n, tuple) else str(n) for n in labels]
    names = unique_names(names if has_header else [""] * len(names))
    return pl.DataFrame(dict(zip(names, map(_from_series, columns), strict=True))), has_header


def _series_frame(source: Any) -> Any:
    if hasattr(source, "index"):
        return source.to_frame()
    return source.to_frame(index=False, name="time")


def _holds_epochs(index: Any) -> bool:
    return len(index) > 0 and index.min() > 10**8


def _from_series(column: Any) -> pl.Series:
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    if getattr(column.dtype, "tz", None) is not None:
        utc = column.dt.tz_convert("UTC").dt.tz_localize(None)
        return _datetimes(utc.to_numpy()).dt.replace_time_zone("UTC")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "Mm":
        return _datetimes(column.to_numpy())
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pl.Series([None if absent else str(cell) for cell, absent in cells], dtype=pl.String)


def _datetimes(values: Any) -> pl.Series:
    if np.datetime_data(values.dtype)[0] not in ("ms", "us", "ns"):
        values = values.astype(f"{values.dtype.kind}8[ms]")
    return pl.Series(values)
