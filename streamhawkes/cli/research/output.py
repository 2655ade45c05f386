"""Print results, and write tables of events."""

import errno
import glob
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.table import Table

from streamhawkes.cli.console import make_console, printable
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.feeds.output.atomic import atomic_path

if TYPE_CHECKING:
    import polars as pl

_TABLE_ENDINGS = (".csv", ".parquet", ".jsonl")
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r])"


def check_outputs(
    inputs: Iterable[Any],
    *,
    plot: Path | None,
    table: Path | None = None,
    model: Path | None = None,
) -> None:
    """Refuse, before any long work, what could not be written or would replace an input."""
    if plot:
        from streamhawkes.report.style import plot_format

        plot_format(plot)
    if table and table.suffix.lower() not in _TABLE_ENDINGS:
        raise ParameterError(
            f"cannot tell the format of {table}: end it in .csv, .parquet or .jsonl"
        )
    if model and model.suffix.lower() != ".json":
        raise ParameterError(f"a model is saved as JSON: end {model} in .json")
    sources = [path for given in inputs if given for path in _files_of(os.fspath(given))]
    for path in filter(None, (plot, table, model)):
        if not path.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, "no such folder", str(path.parent))
        if path.is_dir():
            raise InputError(f"{path} is a folder: give a file")
        if path.exists() and any(map(path.samefile, sources)):
            raise InputError(f"{path} is an input, and would be overwritten")


def _files_of(source: str) -> list[Path]:
    """The files that a path, a folder or a glob stands for."""
    matches = [source] if os.path.exists(source) else glob.glob(source, recursive=True)
    paths = [path for match in map(Path, matches) for path in (match, *match.rglob("*"))]
    return [path for path in paths if path.is_file()]


def show(*blocks: Sequence[str] | Table) -> None:
    """Print paragraphs and tables, with a blank line between them."""
    console = make_console()
    for place, block in enumerate(b for b in blocks if isinstance(b, Table) or b):
        if place:
            console.print()
        if isinstance(block, Table):
            console.print(block)
        else:
            console.print("\n".join(map(printable, block)), soft_wrap=True)


def number(value: float) -> str:
    """Four digits, or all of the whole ones."""
    if not abs(value) < float("inf"):
        return "infinite" if value > 0 else "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def write_table(path: Path | None, columns: dict[str, Any]) -> None:
    """In the format of the name's ending, atomically. None is CSV on standard output."""
    import polars as pl

    frame = pl.DataFrame(columns).fill_nan(None)
    if frame["time"].dtype.is_temporal():
        frame = frame.with_columns(pl.col("time").dt.replace_time_zone("UTC"))
    if path is None:
        sys.stdout.write(_csv(frame))
        return
    with atomic_path(path) as scratch:
        if path.suffix.lower() == ".parquet":
            frame.write_parquet(scratch)
        elif path.suffix.lower() == ".jsonl":
            frame.write_ndjson(scratch)
        else:
            scratch.write_bytes(_csv(frame).encode())


def _csv(frame: "pl.DataFrame") -> str:
    import polars as pl

    # A spreadsheet would run a type such as =1+1. An apostrophe marks it as text.
    frame = frame.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'${1}"))
    return frame.write_csv(datetime_format="%Y-%m-%dT%H:%M:%S%.9fZ")
