"""From the events that a caller gives `fit` to a checked sample."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.estimation.preprocessing.ties import (
    TIES,
    merging_distorts,
    resolve_ties,
    resolve_typed_ties,
    smallest_step,
)
from streamhawkes.process.observed import for_each_path, from_origin
from streamhawkes.process.sample import Sample, as_floats, checked_marks, checked_times
from streamhawkes.process.simulation.paths import strictly_increasing
from streamhawkes.process.typed_sample import (
    checked_events,
    checked_names,
    type_names,
    type_numbers,
)

# The first wait over the longest gap: beyond these it is doubtful, and beyond belief.
_LONG_WAIT, _ABSURD_WAIT = 10, 1000
_FEWEST_TO_JUDGE = 20


class Prepared(NamedTuple):
    sample: Sample  # it shares no memory with the caller
    notes: list[str]
    doubts: list[str]


def prepared_sample(given: dict[str, Any], names: Sequence[str] | None, ties: str) -> Prepared:
    """`given` has the `times`, `end`, `marks`, `types`, `origin` and `step` of `fit`."""
    if ties not in (known := (*TIES, "censor")):
        raise ParameterError(f"ties must be one of {', '.join(known)}, not {ties!r}")
    if given["step"] is not None and ties != "censor":
        raise ParameterError('step is for ties="censor"')
    if hasattr(given["times"], "arguments"):
        raise InputError("to fit what to_events gave, call its fit; or pass **events.arguments")
    rows = sum(for_each_path(lambda path: np.size(path["times"]), given))
    paths = for_each_path(lambda path: _as_numbers(path, ties == "censor"), given)
    if given["types"] is not None:
        labels = [path["types"] for path in paths if np.size(path["types"])] or [[]]
        names = (
            type_names(np.concatenate([*map(np.ravel, labels)]))
            if names is None
            else checked_names(names, len(names))
        )
    gaps = np.concatenate([np.diff(path["times"]) for path in paths])
    numbered, step = iter(paths), smallest_step(gaps) if ties == "censor" else 0.0
    each = for_each_path(lambda _: _checked(next(numbered), names, ties, step), given)
    sample, tied = Sample.of([path for path, _ in each]), sum(count for _, count in each)
    notes = [f"Events with the time of the one before: {tied:,}; ties={ties}."] * bool(tied)
    if starters := rows - sum(len(path["times"]) for path in paths):
        notes.append(f"Times that only start the clock, and are no events: {starters:,}.")
    if ties == "censor" and given["step"] is None:
        notes.append(f"Each time is known to within a step of {step:g}.")
    doubts = [
        _late_start(paths, gaps),
        merging_distorts(gaps) if ties == "merge" and tied else None,
    ]
    return Prepared(sample, notes, [doubt for doubt in doubts if doubt])


def _as_numbers(path: dict[str, Any], keep_origin: bool) -> dict[str, Any]:
    path = from_origin(path, path["origin"], keep_origin)
    if path["end"] is not None and np.asarray(path["end"]).dtype.kind not in "iuf":
        raise InputError(f"the times are numbers, so end must be one too, not {path['end']!r}")
    if np.ndim(path["end"]):
        raise InputError("there is one path, so end must be one number")
    return path | {"times": as_floats(path["times"], "times")}


def _checked(
    path: dict[str, Any], names: Sequence[str] | None, ties: str, step: float
) -> tuple[Sample, int]:
    """The path, and how many of its events were tied."""
    times, end, marks, types = (path[name] for name in ("times", "end", "marks", "types"))
    types, names = (None, ()) if types is None else (type_numbers(types, names or ()), names)
    if ties == "censor":
        marks = None if marks is None else checked_marks(marks, len(times))
        stamps = Sample(times, end, marks, types, tuple(names or ()))
        tied = int(np.count_nonzero(np.diff(times) == 0))
        return censored(stamps, step if path["step"] is None else path["step"]), tied
    if types is None:
        times, marks, tied = resolve_ties(times, ties, marks)
        times, end = checked_times(times, end)
        return Sample(times.copy(), end, None if marks is None else marks.copy()), tied
    assert names is not None
    times, types, tied = resolve_typed_ties(times, types, ties)
    times, types, end = checked_events(times, types, end, names)
    return Sample(times.copy(), end, None, types.copy(), tuple(names)), tied


def censored(stamps: Sample, step: Any) -> Sample:
    """The events at random times within the step before each stamp; after it, if one is at 0."""
    times, end, types = stamps.times, stamps.end, stamps.types
    if types is not None and len(types) != len(times):
        raise InputError(f"there are {len(types)} types for {len(times)} times")
    if len(bad := np.flatnonzero(~(np.diff(times, prepend=0.0) >= 0) | np.isinf(times))):
        raise InputError(
            f"times[{bad[0]}] is {times[bad[0]]:g}: stamps are finite, sorted and from 0"
        )
    step = np.asarray(step, float)
    if step.shape not in ((), times.shape) or not np.all(np.isfinite(step) & (step > 0)):
        raise ParameterError("the clock's step must be positive: give step, one or one per event")
    is_floor = len(times) and times[0] == 0
    spans = np.column_stack([times, times + step] if is_floor else [times - step, times]).clip(0)
    if len(times) and (end is None or (is_floor and end == times[-1])):
        end = spans[-1, 1]
    if len(times) and not end > spans[-1, 0]:
        raise InputError(f"end is {end:g}, but the last stamp is {times[-1]:g}")
    end = checked_times([], end)[1]
    spans = np.minimum(spans, end)
    shares = np.random.default_rng(0).uniform(0.001, 0.999, len(times))
    guesses = spans[:, 0] + shares * (spans[:, 1] - spans[:, 0])
    return in_order(stamps._replace(times=guesses, end=end, spans=spans))[0]


def in_order(path: Sample) -> tuple[Sample, Any]:
    """The path sorted by its times, and the ranks that did it."""
    ranks = np.argsort(path.times, kind="stable")
    columns = {name: getattr(path, name) for name in ("marks", "types", "spans")}
    moved = {name: own.take(ranks, axis=0) for name, own in columns.items() if own is not None}
    return path._replace(times=strictly_increasing(path.times[ranks]), **moved), ranks


def _late_start(paths: Sequence[dict[str, Any]], gaps: Floats) -> str | None:
    """Seconds since 1970 look like decades without an event."""
    firsts = [path["times"][0] for path in paths if len(path["times"]) and path["origin"] is None]
    if len(gaps) < _FEWEST_TO_JUDGE or not firsts or not max(firsts) > _LONG_WAIT * gaps.max() > 0:
        return None
    cause = (
        f"Observation is taken to start at 0, but the first event is at {max(firsts):.10g}, "
        f"which is {max(firsts) / gaps.max():,.0f} times the longest gap. If it began later, as "
        "for seconds since 1970, give origin."
    )
    if max(firsts) > max(_ABSURD_WAIT * gaps.max(), gaps.sum()):
        raise InputError(cause)
    return cause
