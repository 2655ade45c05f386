"""Events with equal times, which a point process cannot have."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process.sample import as_floats, checked_marks, checked_times
from streamhawkes.process.simulation.paths import strictly_increasing

TIES = ("refuse", "merge", "spread")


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
