"""Events with equal times, which a point process cannot have."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Integers
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process.sample import as_floats, checked_marks, checked_times
from streamhawkes.process.simulation.paths import strictly_increasing

TIES = ("refuse", "merge", "spread")

_DISTORTING_SHARE = 0.05


class Untied(NamedTuple):
    times: Floats
    marks: Floats | None
    tied: int  # events that had the time of the one before


def resolve_ties(
    times: ArrayLike, ties: str, marks: ArrayLike | None = None, resolution: float | None = None
) -> Untied:
    """Make sorted times strictly increasing.

    "merge" keeps one event per time, with the sum of the marks. "spread" spaces `k` events at `t`
    evenly over the clock's step before it, at `t - resolution · j / k` for `j = k - 1, ..., 0`.
    The resolution is by default the smallest gap.
    """
    if ties not in TIES:
        raise ParameterError(f"ties must be one of {', '.join(TIES)}, not {ties!r}")
    if resolution is not None and not 0 < resolution < np.inf:
        raise ParameterError(f"resolution must be finite and positive, not {resolution}")
    times = as_floats(times, "times")
    sizes = None if marks is None else checked_marks(marks, len(times))
    if ties == "refuse" or not len(times):
        return Untied(checked_times(times, None)[0], sizes, 0)
    if len(early := np.flatnonzero(times[1:] < times[:-1])):
        raise InputError(f"times[{early[0] + 1}] is earlier than the time before; sort the times")
    firsts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
    distinct, tied = checked_times(times[firsts], None)[0], len(times) - len(firsts)
    if ties == "merge":
        return Untied(distinct, None if sizes is None else np.add.reduceat(sizes, firsts), tied)
    gaps, counts = np.diff(distinct, prepend=0.0), np.diff(firsts, append=len(times))
    room = np.minimum(gaps, resolution or gaps[1:].min(initial=distinct[-1]))
    later = np.repeat(firsts + counts - 1, counts) - np.arange(len(times))
    spread = times - np.repeat(room / counts, counts) * later
    return Untied(strictly_increasing(spread), sizes, tied)


def resolve_typed_ties(
    times: ArrayLike, types: Integers, ties: str
) -> tuple[Floats, Integers, int]:
    """`resolve_ties` within each type; events of different types may still share a time."""
    times = as_floats(times, "times")
    gaps = np.diff(times)
    if ties == "refuse" or len(times) != len(types) or not len(gaps) or not np.all(gaps >= 0):
        return times, types, 0  # whatever is wrong is for `checked_events` to name
    kinds, resolution = np.unique(types), float(gaps[gaps > 0].min(initial=times[-1]))
    parts = [resolve_ties(times[types == kind], ties, resolution=resolution) for kind in kinds]
    times = np.concatenate([part.times for part in parts])
    types = np.repeat(kinds, [len(part.times) for part in parts])
    ranks = np.argsort(times, kind="stable")
    return times[ranks], types[ranks], sum(part.tied for part in parts)


def clock_step(gaps: Floats, least_share: float = 0.01) -> float:
    """The step of a clock that is coarse beside these gaps, or else 0.

    That is a gap which at least `least_share` of the positive ones equal, and of which nearly all
    the short ones are multiples.
    """
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 0.0
    rank = int(least_share * len(gaps) / 2)  # a few stamps may be finer than the rest
    shortest = np.partition(gaps, rank)[rank]
    single = gaps[np.abs(gaps - shortest) < 2e-3 * shortest]
    if len(single) < max(3, least_share * len(gaps)):
        return 0.0
    step = float(single.mean())
    multiples = gaps[gaps < 50 * step] / step
    if np.mean(np.abs(multiples - np.maximum(1, np.rint(multiples))) < 2e-3) < 0.95:
        return 0.0
    plain = float(f"{step:.2g}")  # stamps that were floats blur a round step
    return plain if abs(plain / step - 1) < 1e-3 else step


def smallest_step(gaps: Floats) -> float:
    """The clock's step if it shows, or else the smallest positive gap; 0 if there is none."""
    positive = gaps[gaps > 0]
    return clock_step(positive) or (float(positive.min()) if len(positive) else 0.0)


def merging_distorts(gaps: Floats) -> str | None:
    """Why ties on this clock should not be merged, if many events may hide behind one stamp."""
    if len(gaps) < 20 or gaps.all() or not (step := clock_step(gaps, _DISTORTING_SHARE)):
        return None
    share = np.mean(gaps[gaps > 0] < 1.5 * step)
    return (
        f"The clock is coarse: {share:.0%} of the gaps are one step of {step:g}. Merging ties "
        "leaves no shorter gap, so the fit takes the events for more regular and less excited "
        "than they are. If each row is an event, censor the ties."
    )
