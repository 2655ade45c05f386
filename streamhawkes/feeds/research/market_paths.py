"""Censored paths from ticks: one per symbol, per trading day, or per span of the clock."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from streamhawkes.arrays import Flags, Floats, Integers
from streamhawkes.engine.config import parse_duration
from streamhawkes.engine.ticks import NANOSECONDS
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.estimation.preprocessing.closures import DAY_SECONDS, find_closures
from streamhawkes.estimation.regression.paths import Paths
from streamhawkes.feeds.files.cells.vocabulary import find_column, key
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.research.events import Events, read_events
from streamhawkes.feeds.research.paths import covariate_values
from streamhawkes.feeds.source import Notify
from streamhawkes.feeds.table import read_table

_DAY = 86_400.0
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def market_paths(
    sources: Any,
    by: str | float = "day",
    covariates: Sequence[str] = (),
    *,
    table: Any = None,
    options: ReadOptions | None = None,
    notify: Notify | None = None,
) -> Paths:
    """Cut ticks into censored paths, for `regress`.

    A path runs from its first event to its last, less closures.

    Args:
        sources: Paths, globs, samples' names or frames of ticks: one, or a list.
        by: A path per `symbol`, or per symbol and `day` or span such as `1h` (counted in UTC).
        covariates: Any of `symbol`, `day`, `weekday`, `hour` and `previous_range`, the percent
            log range of the symbol's path before; or columns of `table`.
        table: A file or frame of covariates, whose rows are found by `symbol`, `day` or both.
        options: What the readers should not guess about `sources`.
        notify: Is given a line on how each file was read, and on what was left out.

    Returns:
        The paths, with their covariates and labels.
    """
    notify, span = notify or (lambda _: None), _span(by)
    wanted = covariates.split(",") if isinstance(covariates, str) else list(covariates)
    events = read_events(sources, options, notify)
    if span and events.origin is None:
        raise InputError("these times are bare numbers, with no days: make paths by symbol")
    rows = np.flatnonzero(_event_rows(events))
    slots = np.zeros(len(rows), np.int64)
    if span and events.origin is not None:
        first, into = divmod(events.origin, round(span * NANOSECONDS))
        slots = first + ((events.times[rows] + into / NANOSECONDS) // span).astype(np.int64)
    order = np.lexsort((slots, events.types[rows]))
    rows, slots = rows[order], slots[order]
    firsts = np.flatnonzero(np.diff(slots, prepend=-1) | np.diff(events.types[rows], prepend=-1))
    groups = [rows[a:b] for a, b in itertools.pairwise([*firsts, len(rows)])]

    facts = _facts(events, groups, slots[firsts], span)
    values = _covariates(facts, wanted, table, notify)
    offset = (events.origin or 0) / NANOSECONDS % DAY_SECONDS
    clocks = [_open_clock(events.times[rows], offset, events.prices is not None) for rows in groups]
    if closures := sum(count for _, count in clocks):
        notify(f"closures cut out of the clock: {closures:,}")
    ends = np.array([times[-1] for times, _ in clocks])
    kept = ends > 0
    if not kept.all():
        notify(f"paths left out for having one event: {(~kept).sum():,}")
    if "previous_range" in values:
        known = facts["previous_range"].is_not_null().to_numpy()
        notify(f"paths left out for having no previous range: {(kept & ~known).sum():,}")
        kept &= known
    return Paths(
        [clocks[i][0] for i in np.flatnonzero(kept)],
        ends[kept],
        {name: column[kept] for name, column in values.items()},
        facts["label"].filter(kept).to_list(),
    )


def _event_rows(events: Events) -> Flags:
    """The rows that the engine counts as events: all trades, but only quotes that move the mid."""
    if events.kind == "bars":
        raise InputError(
            "these rows are regular bars, not events; if they are events, say --kind events"
        )
    quoted = events.kind == "quotes" and events.prices is not None
    return events.moved(True) if quoted else np.ones(len(events.times), bool)


def _span(by: str | float) -> float | None:
    if by in ("symbol", "day"):
        return _DAY if by == "day" else None
    try:
        if 1 <= (span := float(parse_duration(by))) <= 1e9:
            return span
    except (TypeError, ValueError):
        pass
    raise ParameterError(
        f"paths are by day, by symbol, or by a span from 1s such as 1h, not {by!r}"
    )


def _open_clock(times: Floats, offset: float, can_close: bool) -> tuple[Floats, int]:
    """Times from the first, with each closure made an ordinary gap; and how many there were."""
    gaps = np.diff(times, prepend=times[0])
    closed = np.append(False, find_closures(times, offset))
    ordinary = gaps[(gaps > 0) & ~closed]
    if not can_close or not len(ordinary):
        return times - times[0], 0
    return times - times[0] - np.cumsum(closed * (gaps - ordinary.mean())), int(closed.sum())


def _facts(
    events: Events, groups: list[Integers], slots: Integers, span: float | None
) -> pl.DataFrame:
    """What is known of each path before it starts, and its label."""
    facts = pl.DataFrame({"symbol": [events.type_names[events.types[rows[0]]] for rows in groups]})
    if not span:
        return facts.with_columns(label="symbol")
    start = pl.Series(slots * round(span * NANOSECONDS)).cast(pl.Datetime("ns"))
    facts = facts.with_columns(
        label=facts["symbol"] + start.dt.strftime(" %F" if span % _DAY == 0 else " %F %T"),
        day=start.dt.strftime("%F"),
        weekday=pl.Series([_WEEKDAYS[day - 1] for day in start.dt.weekday()]),
        hour=start.dt.strftime("%Hh"),
    )
    if events.prices is None:
        return facts
    ranges = pl.Series([100 * np.ptp(np.log(events.prices[rows])) for rows in groups])
    previous = pl.col("previous_range").shift().over("symbol")
    return facts.with_columns(previous_range=ranges).with_columns(previous)


def _covariates(
    facts: pl.DataFrame, wanted: list[str], table: Any, notify: Notify
) -> dict[str, Any]:
    own = facts.drop("label")
    values: dict[str, Any] = {
        name: np.array(own[name].to_list(), dtype=object) for name in own.columns
    }
    if table is not None:
        frame = read_table(table, None, notify)
        keys = {key(name).replace("date", "day"): name for name in frame.columns}
        keys = {fact: keys[fact] for fact in ("symbol", "day") if fact in keys and fact in values}
        if not keys:
            needed = "a symbol or a day column" if "day" in values else "a symbol column"
            raise InputError(f"the table of covariates needs {needed}")
        entries = frame.select(pl.col(list(keys.values())).cast(pl.String)).rows()
        places = {entry: row for row, entry in enumerate(entries)}
        for entry in [entry for row, entry in enumerate(entries) if places[entry] != row][:1]:
            raise InputError(
                f"the table of covariates has two rows for {' '.join(map(str, entry))}"
            )
        asked = own.select(list(keys)).rows()
        for entry in [entry for entry in asked if entry not in places][:1]:
            raise InputError(f"the table of covariates has no row for {' '.join(entry)}")
        matched = frame.drop(keys.values())[[places[entry] for entry in asked]]
        values |= {column.name: column for column in matched}
    names = [find_column(list(values), name, "--covariates") for name in wanted]
    return {
        name: covariate_values(column) if isinstance(column := values[name], pl.Series) else column
        for name in names
    }
