"""Check the names of a command's files, and write its tables, plots and models."""

import errno
import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from streamhawkes.cli.console import notice
from streamhawkes.errors import InputError, ParameterError

_TABLE_ENDINGS = (".csv", ".parquet", ".jsonl")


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


def number(value: float) -> str:
    """Four digits, or all of the whole ones."""
    if not abs(value) < float("inf"):
        return "infinite" if value > 0 else "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def write_table(path: Path | None, columns: dict[str, Any]) -> None:
    """In the format of the name's ending, atomically. None is CSV on standard output."""
    import polars as pl

    from streamhawkes.feeds.output.writers import open_sink

    frame = pl.DataFrame(columns).fill_nan(None)
    if frame["time"].dtype.is_temporal():
        frame = frame.with_columns(pl.col("time").dt.replace_time_zone("UTC"))
    with open_sink(os.fspath(path or "-")) as sink:
        sink(frame)
    if path:
        notice(f"wrote {path}")


def write_plot(path: Path, figure: Any) -> None:
    from streamhawkes.report.style import save_figure

    save_figure(figure, path)
    notice(f"wrote {path}")


def write_model(path: Path, model: Any, remark: str = "") -> None:
    from streamhawkes.feeds.models import save_model

    save_model(model, path)
    notice(f"wrote {path}{remark}")
