"""From the rows of files to events, by the engine's rules. Each row left out is counted."""

import dataclasses
import logging
import math
import warnings
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np

from streamhawkes.arrays import Flags, Floats, Integers
from streamhawkes.engine.config import parse_duration
from streamhawkes.engine.plan import SIDES
from streamhawkes.engine.ticks import NANOSECONDS, to_nanoseconds
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.estimation.preprocessing.closures import DAY_SECONDS, find_closures
from streamhawkes.estimation.preprocessing.ties import (
    merging_distorts,
    resolve_ties,
    resolve_typed_ties,
    smallest_step,
)
from streamhawkes.estimation.preprocessing.time_of_day import fit_daily_clock
from streamhawkes.feeds.files.cells.vocabulary import and_more
from streamhawkes.feeds.reading import Notify, ReadOptions
from streamhawkes.feeds.research.events import Events, read_events
from streamhawkes.feeds.research.observation import Observation
from streamhawkes.feeds.research.options import SampleOptions, parse_span
from streamhawkes.feeds.source import describe_skipped
from streamhawkes.process.clock import DAY, DailyClock
from streamhawkes.process.filtering.state import MAX_TERMS
from streamhawkes.process.typed_sample import type_numbers

_DEFAULT_EVENTS = {"quotes": "moves", "bars": "exceedances"}
_SHORTEST_NIGHT = 1 / 6  # of a day; a shorter closure, such as lunch, does not end a path

_log = logging.getLogger("streamhawkes")


class _Rows:
    """The rows that are still events."""

    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, bool)
        self.left_out: dict[str, int] = {}

    def drop(self, rows: Flags, reason: str) -> None:
        if count := int(np.sum(self.kept & rows)):
            self.left_out[reason] = count
            self.kept &= ~rows


def to_events(source: Any, **options: Any) -> Observation:
    """Turn ticks into events by the engine's rules, with their ties and closures settled.

    Args:
        source: What `replay` reads: files, a sample's name, or a data frame.
        **options: The options of `streamhawkes fit` that choose events: `events`, `threshold`,
            `start`, `end`, `type_column`, `sides`, `mark_column`, `mark_threshold`, `ties`,
            `session_gap`, `by_day`, `time_of_day` and `day`. And the input options of `replay`.

    Returns:
        The events, with a count of each kind of row that is none. Its `fit` fits them.
    """
    own = {name: options.pop(name) for name in SampleOptions.model_fields if name in options}
    own = {name: str(value) if isinstance(value, date) else value for name, value in own.items()}
    events = observe(source, ReadOptions(**options), SampleOptions(**own))
    for doubt in events.doubts:
        warnings.warn(doubt, stacklevel=2)
    return events


def observe(
    files: Any,
    reading: ReadOptions,
    options: SampleOptions,
    model: Any = None,
    periodic: bool = False,
    notice: Notify = _log.info,
) -> Observation:
    """Read the events that `model`, if given, is a model of. A `periodic` one keeps wall time."""
    if periodic and (options.time_of_day or options.session_gap or options.by_day):
        raise ParameterError(
            "a periodic baseline takes neither --time-of-day nor --session-gap nor --by-day"
        )
    table, options = _read(files, reading, options, model, notice)
    types, names = _types(table, options, model)
    kind = options.events or _DEFAULT_EVENTS.get(table.kind, "ticks")
    kind = "moves" if names and kind == "exceedances" and not options.events else kind
    if kind != "ticks" and table.prices is None:
        raise InputError(f"--events {kind} needs prices, and the input has none")
    start, end = _window(table, options, reading, notice)
    rows, times = _Rows(len(table.times)), table.times - start
    rows.drop(times < 0, "before the start")
    rows.drop(table.times > end, "after the end")
    if kind == "exceedances":
        return _exceedances(table, rows, options, names)

    can_close = table.kind in ("trades", "quotes") and not periodic
    offset = None if table.origin is None else table.origin / NANOSECONDS % DAY_SECONDS + start
    closures = _closures(times[rows.kept], options, offset, can_close)
    rows.drop(times == 0, "starting the clock")
    rows.drop(np.isin(times, closures[1]), "reopening after a closure")
    if kind == "moves":
        rows.drop(~table.moved(False), "with no change of price")
    marks = table.marks
    if marks is not None and options.mark_threshold is not None:
        rows.drop(marks < options.mark_threshold, "below the mark threshold")
        marks = marks - options.mark_threshold
    if not rows.kept.any():
        raise InputError(f"there are no events; rows left out: {describe_skipped(rows.left_out)}")

    times, marks = times[rows.kept], None if marks is None else marks[rows.kept]
    gaps = np.diff(times)
    distortion = merging_distorts(gaps)
    # Priced rows at one time may be the fills of one order, so only the user can call them events.
    ties = options.ties or ("censor" if distortion and table.kind == "events" else "merge")
    times, kinds, marks, tied = _untie(times, types[rows.kept], marks, ties, names)
    if tied and ties == "merge":
        rows.left_out["merged as ties"] = tied
    observation = Observation(
        *(times, end - start, times, end - start),
        start=start if table.origin is None else table.origin + round(start * NANOSECONDS),
        unit="unit" if table.origin is None else "second",
        event_kind=kind,
        left_out=rows.left_out,
        types=kinds if names else None,
        names=names,
        marks=marks,
        closures=closures.shape[1],
        ties_spread=tied if ties == "spread" else 0,
        steps=np.full(len(times), smallest_step(gaps)) if ties == "censor" else None,
        doubts=(distortion,) if distortion and tied and ties == "merge" else (),
    )
    return _on_model_clock(observation, closures, options, getattr(model, "clock", None))


def _read(
    files: Any, reading: ReadOptions, options: SampleOptions, model: Any, notice: Notify
) -> tuple[Events, SampleOptions]:
    """The table, and the options with what the model implies."""
    if options.mark_threshold is not None and not options.mark_column:
        raise ParameterError("--mark-threshold needs --mark-column")
    marks = None if options.mark_column == "excess" else options.mark_column
    table = read_events(files, reading, notice, type_column=options.type_column, mark_column=marks)
    names = tuple(getattr(model, "names", ()))
    exceedances = (options.events or _DEFAULT_EVENTS.get(table.kind)) == "exceedances"
    if options.mark_column == "excess" and not exceedances:
        raise ParameterError("--mark-column excess is for exceedances")
    if getattr(model, "marks", None) and not options.mark_column:
        if not exceedances:
            raise InputError("the model is marked: give --mark-column")
        options = options.replace(mark_column="excess")
    if names == SIDES and table.prices is not None and not options.type_column:
        options = options.replace(sides=True)
    return table, options


def _types(table: Events, options: SampleOptions, model: Any) -> tuple[Integers, tuple[str, ...]]:
    """Each row's type, and the types' names; no names if there is just one type."""
    types, names = table.types, tuple(table.type_names)
    listed = and_more(names, 5)
    if options.sides:
        if len(names) > 1:
            raise InputError(f"--sides takes one symbol, not {listed}: choose with --symbols")
        types, names = _is_sell(table).astype(np.int64), SIDES
    typed = len(names) > 1 or bool(options.type_column)
    if getattr(model, "names", ()):
        if not typed and names[0] not in model.names:
            raise InputError(
                f"the model has the types {', '.join(model.names)}: give --type-column"
            )
        types, names, typed = type_numbers(names, model.names)[types], model.names, True
    elif model is not None and len(names) > 1:
        raise InputError(
            f"the model has one event type, and the input has {listed}: choose one "
            "with --symbols, or pool them with --symbol-column none"
        )
    elif len(names) == 1:
        typed = False
    elif len(names) > MAX_TERMS:
        raise InputError(f"the input has {len(names):,} types ({listed}); the most is {MAX_TERMS}")
    if typed and options.mark_column:
        raise ParameterError("a model has marks or types, not both")
    return types, names if typed else ()


def _is_sell(table: Events) -> Flags:
    """The aggressor's side where it is given, else by the latest change of price."""
    if table.prices is None:
        raise InputError("--sides needs trades; for bare events, give --type-column")
    signs = np.sign(np.diff(table.prices, prepend=table.prices[0]))
    if table.sides is not None:
        signs = np.where(table.sides != 0, table.sides, signs)
    latest = np.maximum.accumulate(np.where(signs != 0, np.arange(len(signs)), 0))
    return signs[latest] < 0


def _window(
    table: Events, options: SampleOptions, reading: ReadOptions, notice: Notify
) -> tuple[float, float]:
    """The start and the end, in the table's times."""
    times = table.times
    start, end = min(0.0, float(times[0])), float(times[-1])
    if options.start is not None:
        start = _moment("--start", options.start, table.origin, reading)
    elif len(times) > 20 and times[0] > 10 * np.diff(times).max():
        notice(f"observation starts at 0, long before the first row at {times[0]:g}: see --start")
    if options.end is not None:
        end = _moment("--end", options.end, table.origin, reading)
    if (options.start or options.end) and not start < end:
        raise ParameterError("observation must end after it starts: check --start and --end")
    return start, end


def _moment(flag: str, text: str, origin: int | None, reading: ReadOptions) -> float:
    try:
        moment = float(text) if origin is None else parse_duration(text)
        if math.isfinite(moment) and (origin is None or abs(moment) < 1e9):
            return float(moment)
    except ValueError:
        pass
    if origin is None:
        raise ParameterError(f"{flag} must be a number in the data's unit, not {text!r}")
    try:
        has_zone = datetime.fromisoformat(text).tzinfo is not None
    except ValueError:
        raise ParameterError(
            f"{flag} must be an ISO 8601 time, or a duration after the first row, not {text!r}"
        ) from None
    if reading.timezone and not has_zone:
        raise ParameterError(f"with --timezone, {flag} needs its offset, such as -05:00 or Z")
    return (to_nanoseconds(text) - origin) / NANOSECONDS


def _closures(
    times: Floats, options: SampleOptions, offset: float | None, can_close: bool
) -> Floats:
    """Two rows: when each closure begins, and when it ends. Time 0 is `offset` into a UTC day."""
    distinct = np.unique(times)
    if options.session_gap:
        longest = parse_span("--session-gap", options.session_gap, offset is not None)
        closed = np.flatnonzero(np.diff(distinct) > longest)
    else:
        closed = np.flatnonzero(can_close and find_closures(distinct, offset or 0.0))
    return np.array([distinct[closed], distinct[closed + 1]])


def _untie(
    times: Floats, types: Integers, marks: Floats | None, ties: str, names: Sequence[str]
) -> tuple[Floats, Integers, Floats | None, int]:
    if ties == "censor":
        return times, types, marks, 0
    if names:
        times, types, tied = resolve_typed_ties(times, types, ties)
        return times, types, marks, tied
    times, marks, tied = resolve_ties(times, ties, marks)
    return times, types, marks, tied


def _on_model_clock(
    wall: Observation, closures: Floats, options: SampleOptions, saved: DailyClock | None
) -> Observation:
    day, clock = DAY if wall.in_seconds else options.day, saved and saved.starting_at(wall.offset)
    if options.time_of_day and not clock:
        clock = _daily_clock(wall, closures, day)
    if not (clock or closures.size or options.by_day):
        return wall
    adjust = clock.adjust if clock else np.asarray
    closed = np.append(0.0, np.cumsum(np.diff(adjust(closures), axis=0)))

    def converted(times: Floats) -> Floats:
        own = adjust(times) - closed[np.searchsorted(closures[1], times, "right")]
        return np.maximum.accumulate(own)  # rounding can swap events a nanosecond apart

    times, types, steps = converted(np.append(wall.times, wall.end)), wall.types, wall.steps
    times, end = times[:-1], float(times[-1])
    if steps is None:  # or tie them
        types = np.zeros(len(times), np.int64) if types is None else types
        times, types, _, _ = _untie(times, types, None, "spread", wall.names)
    elif clock:
        steps = clock.adjust(wall.times) - clock.adjust(wall.times - steps)
    breaks = converted(_day_breaks(wall, closures, day)) if options.by_day else wall.breaks
    moved: Any = {"times": times, "types": types if wall.names else None, "steps": steps}
    end = max(end, float(times[-1]))
    breaks = np.unique(breaks[(breaks > 0) & (breaks < end)])
    return dataclasses.replace(wall, **moved, end=end, clock=clock, breaks=breaks)


def _day_breaks(wall: Observation, closures: Floats, day: float) -> Floats:
    """When each day but the last ends: at a long closure, or at midnight if there is none."""
    nights = closures[:, closures[1] - closures[0] > _SHORTEST_NIGHT * day]
    breaks = [nights[0]]
    for opens, closes in np.concatenate([[0.0], nights.T.ravel(), [wall.end]]).reshape(-1, 2):
        if (closes - opens) / day > len(wall.times):
            raise ParameterError("--by-day would make more paths than there are events: see --day")
        if closes - opens > day:
            midnights = np.arange(opens + day - (wall.offset + opens) % day, closes, day)
            # One that falls in a closure moves to where that begins.
            within = np.searchsorted(closures[1], midnights, "right")
            breaks.append(np.minimum(midnights, np.append(closures[0], np.inf)[within]))
    return np.sort(np.concatenate(breaks))


def _daily_clock(wall: Observation, closures: Floats, day: float) -> DailyClock:
    """On it, the open time in all is as long as on the wall, so the model keeps its unit."""
    gap = 0.999 * np.diff(closures, axis=0).min() if closures.size else math.inf
    clock = fit_daily_clock(np.unique(wall.times), day, wall.offset, session_gap=gap)
    sessions = np.concatenate([[0.0], closures.T.ravel(), [wall.end]]).reshape(-1, 2)
    speed = np.diff(sessions).sum() / np.diff(clock.adjust(sessions)).sum()
    return dataclasses.replace(clock, speed=float(speed))


def _exceedances(
    table: Events, rows: _Rows, options: SampleOptions, names: Sequence[str]
) -> Observation:
    """Times count bars from the first, whose price only opens the next."""
    if table.kind != "bars" or names:
        raise InputError(
            "exceedances need the regular bars of one symbol; see --kind and --symbols"
        )
    if options.time_of_day or options.session_gap or options.mark_threshold is not None:
        raise ParameterError("exceedances take no --time-of-day, --session-gap or --mark-threshold")
    if options.by_day or options.ties == "censor":
        raise ParameterError(
            "exceedances are counted in bars, so take no --by-day or --ties censor"
        )
    assert table.prices is not None
    losses = -np.diff(np.log(table.prices[rows.kept]))
    threshold = max(0.0, float(np.quantile(losses, options.threshold))) if len(losses) else 0.0
    bars = np.flatnonzero(losses > threshold)
    if not len(bars):
        raise InputError(f"none of the {len(losses):,} losses is above the threshold")
    marks = None if table.marks is None else table.marks[rows.kept][bars + 1]
    times, end = (bars + 1).astype(float), float(len(losses))
    return Observation(
        *(times, end, times, end),
        start=0.0,
        unit="bar",
        event_kind="exceedances",
        left_out=rows.left_out | {"within the threshold": len(losses) + 1 - len(bars)},
        marks=losses[bars] - threshold if options.mark_column == "excess" else marks,
        threshold=threshold,
    )
