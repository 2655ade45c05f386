"""Censored paths from a table, in start/stop or event-per-row form."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import polars as pl

from streamhawkes.arrays import Flags, Floats
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.estimation.regression.paths import Paths
from streamhawkes.feeds.files.cells.numbers import is_missing
from streamhawkes.feeds.files.cells.vocabulary import cell_shape, find_column, key, listed, shown
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.source import Notify
from streamhawkes.feeds.table import read_table

_USUAL_NAMES = {
    "path": ("path", "id", "pathid", "subject", "patient", "day", "session", "symbol"),
    "start": ("start", "tstart"),
    "stop": ("stop", "tstop"),
    "status": ("status", "event"),
    "time": ("time", "eventtime", "t"),
    "end": ("end", "censor", "censoring", "censortime", "censoringtime", "followup", "futime"),
}


def read_paths(
    source: Any,
    covariates: Sequence[str] = (),
    *,
    path: str | None = None,
    start: str | None = None,
    stop: str | None = None,
    status: str | None = None,
    time: str | None = None,
    end: str | float | None = None,
    event: Any = 1,
    pad: float = 0.0,
    options: ReadOptions | None = None,
    notify: Notify | None = None,
) -> Paths:
    """Read censored paths from a table, for `regress`.

    A start/stop row ends in an event if its status is `event`, and a path's clock starts at its
    first row. An event-per-row table has a `time`, and either an `end` or a row of another status
    at each censoring time. Columns need naming only if they lack the usual names.

    Args:
        source: A file, a glob or a frame, or a list of these.
        covariates: The columns that describe each path.
        path: The column that names each row's path.
        start: The column of each row's start.
        stop: The column of each row's stop.
        status: The column that says how a row ends.
        time: The column of event times, in an event-per-row table.
        end: Its censoring time: a column, or one number for all paths.
        event: The status that marks an event.
        pad: Is added to the paths that have no length or end on an event.
        options: What the readers should not guess about `source`.
        notify: Is given a line on the columns chosen, and on what was left out or padded.

    Returns:
        The paths, with their covariates and labels.
    """
    if not 0 <= pad < math.inf:
        raise ParameterError(f"pad must be finite and not negative, not {pad:g}")
    notify = notify or (lambda _: None)
    frame = read_table(source, options, notify)
    given = {"path": path, "start": start, "stop": stop, "status": status}
    given |= {"time": time or (options.time_column if options else None)}
    given |= {"end": end if isinstance(end, str) else None}
    common_end = None if end is None or isinstance(end, str) else float(end)
    roles = _find_roles(frame.columns, given, common_end is not None)
    notify("columns: " + ", ".join(f"{role} is {shown(name)}" for role, name in roles.items()))
    rows = _Rows(frame, roles["path"])
    happened = rows.matching(roles["status"], event) if "status" in roles else None

    if "stop" in roles:
        times, ends = _intervals(rows, rows.numbers(roles["start"]), rows.numbers(roles["stop"]))
    else:
        times = rows.numbers(roles["time"], blanks=happened is None)
        happened = ~np.isnan(times) if happened is None else happened
        ends = _ends(rows, roles.get("end"), common_end, times, happened)
    assert happened is not None
    events = [times[span][happened[span]] for span in rows.spans]
    if pad:
        short = np.array([row.max(initial=0.0) for row in events]) == ends
        ends = ends + pad * short
        notify(f"added {pad:g} to {short.sum():,} paths that have no length or end on an event")
    wanted = covariates.split(",") if isinstance(covariates, str) else covariates
    names = [find_column(frame.columns, name, "--covariates") for name in wanted]
    values = {name: rows.constant(name, covariate_values(rows.frame[name])) for name in names}
    return Paths(events, ends, values, rows.labels)


def covariate_values(column: pl.Series) -> Any:
    """Numbers or category names, with None where blank. A stray word among numbers is refused."""
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return np.array(column.cast(pl.Float64).fill_nan(None).to_list(), dtype=object)
    text = column.cast(pl.String).str.normalize("NFC")
    # "none" is a fair name for a category.
    text = text.set(is_missing(text) & (text.fill_null("").str.to_lowercase() != "none"), None)
    words = [cell for cell in text.drop_nulls().unique().sort() if cell_shape(cell) != "number"]
    if words and text.is_in(words).sum() < text.count() / 2:
        raise InputError(f"{column.name} is mostly numbers, but also has {shown(words[0])}")
    return np.array(text.to_list(), dtype=object)


def _find_roles(columns: list[str], given: dict[str, str | None], has_end: bool) -> dict[str, str]:
    """The columns of whichever form the table has."""
    roles = {r: find_column(columns, name, _flag(r)) for r, name in given.items() if name}
    unused = {key(name): name for name in columns if name not in roles.values()}
    for role, usual in _USUAL_NAMES.items():
        if role not in roles and (found := [unused[name] for name in usual if name in unused]):
            roles[role] = found[0]
    per_event = given["time"] or given["end"] or has_end
    if per_event and (given["start"] or given["stop"]):
        raise ParameterError("name either the start and stop columns, or the time and the end")
    if not per_event and "start" in roles and "end" in roles and "time" not in roles:
        roles.setdefault("stop", roles["end"])
    if not per_event and ("stop" in roles or given["start"]):
        needed = kept = ["path", "start", "stop", "status"]
    else:
        needed = ["path", "time"] + ["end"] * (not has_end and "status" not in roles)
        kept = ["path", "time", "status"] + ["end"] * (not has_end)
    for role in needed:
        if role not in roles:
            hint = ", or make paths of ticks with --by" * (role == "path")
            raise InputError(
                f"no {role} column among {listed(columns)}: name it with {_flag(role)}{hint}"
            )
    return {role: roles[role] for role in kept if role in roles}


def _flag(role: str) -> str:
    return "--end" if role == "end" else f"--{role}-column"


class _Rows:
    """A table's rows, gathered by path in the order of first appearance."""

    def __init__(self, frame: pl.DataFrame, path: str) -> None:
        names = frame[path].cast(pl.String).str.normalize("NFC").fill_null("").to_numpy()
        for row in np.flatnonzero(names == "")[:1]:
            raise InputError(f"data row {row + 1} has no {path}")
        _, firsts, codes = np.unique(names, return_index=True, return_inverse=True)
        order = np.argsort(firsts[codes], kind="stable")
        self.frame, self.labels = frame[order], list(names[np.sort(firsts)])
        self.firsts = np.flatnonzero(np.diff(firsts[codes][order], prepend=-1))
        self.spans = [slice(*ends) for ends in itertools.pairwise([*self.firsts, len(frame)])]
        self.owners = np.searchsorted(self.firsts, np.arange(len(frame)), side="right") - 1

    def refuse(self, row: int, fault: str) -> NoReturn:
        raise InputError(f"path {self.labels[self.owners[row]]} {fault}")

    def numbers(self, name: str, blanks: bool = False) -> Floats:
        """With `blanks`, a path's only row may be blank: it has no events."""
        column = self.frame[name]
        if not column.dtype.is_numeric() and column.count():
            text = column.cast(pl.String)
            odd = (~is_missing(text) & text.cast(pl.Float64, strict=False).is_null()).arg_true()
            for row in odd[:1]:
                self.refuse(
                    row, f"has {shown(text[row])} for {name}: give numbers from the path's start"
                )
            column = text
        values = column.cast(pl.Float64, strict=False).to_numpy()
        alone = blanks & (np.bincount(self.owners)[self.owners] == 1)
        for row in np.flatnonzero(np.isinf(values) | (np.isnan(values) & ~alone))[:1]:
            self.refuse(row, f"has a row with no {name}")
        return values

    def matching(self, name: str, event: Any) -> Flags:
        text = self.frame[name].cast(pl.String).fill_null("").to_numpy()
        statuses, codes = np.unique(text, return_inverse=True)
        for row in np.flatnonzero(text == "")[:1]:
            self.refuse(row, f"has a row with no {name}")
        hits = np.array([_canonical(status) == _canonical(event) for status in statuses])
        if not hits.any():
            raise InputError(
                f"too few events: {name} is never {event}, only {listed(list(statuses))}; "
                "--event says which marks an event"
            )
        return hits[codes]

    def constant(self, name: str, values: Any) -> Any:
        """Each path's one value."""
        for row in np.flatnonzero(values != values[self.firsts][self.owners])[:1]:
            pair = values[self.firsts[self.owners[row]]], values[row]
            first, other = ("a blank" if value is None else shown(value) for value in pair)
            self.refuse(row, f"has both {first} and {other} for {name}, which must not change")
        return values[self.firsts]


def _canonical(status: Any) -> str | float:
    text = str(status).strip().casefold()
    try:
        return float({"true": "1", "false": "0"}.get(text, text))
    except ValueError:
        return text


def _intervals(rows: _Rows, starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
    """Each row's stop and each path's end, from the path's first start."""
    for row in np.flatnonzero(stops < starts)[:1]:
        rows.refuse(row, f"stops at {stops[row]:.15g}, before its start at {starts[row]:.15g}")
    order = np.lexsort((stops, starts, rows.owners))
    before, after = stops[order][:-1], starts[order][1:]
    broken = (np.diff(rows.owners) == 0) & (np.abs(after - before) > 1e-12 * np.abs(before))
    for row in np.flatnonzero(broken)[:1]:
        fault = "leave a gap" if after[row] > before[row] else "overlap"
        rows.refuse(
            row,
            f"has rows that {fault}: one stops at {before[row]:.15g}, "
            f"and the next starts at {after[row]:.15g}",
        )
    stops = stops - np.minimum.reduceat(starts, rows.firsts)[rows.owners]
    return stops, np.maximum.reduceat(stops, rows.firsts)


def _ends(
    rows: _Rows, column: str | None, common: float | None, times: Floats, happened: Flags
) -> Floats:
    if column:
        return rows.constant(column, rows.numbers(column))
    if common is not None:
        return np.full(len(rows.labels), common)
    censored = np.maximum.reduceat(np.where(happened, -np.inf, times), rows.firsts)
    return np.where(np.isfinite(censored), censored, np.maximum.reduceat(times, rows.firsts))
