"""Check the event times and marks that a caller gives."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Integers
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process.filtering.passes import first_disorder


class Sample(NamedTuple):
    """One checked path of events, observed from 0 to `end`; or several, laid end to end."""

    times: Floats
    end: float
    marks: Floats | None = None
    types: Integers | None = None
    names: tuple[str, ...] = ()  # of the types
    paths: tuple["Sample", ...] = ()  # if there are several, each on its own clock
    spans: Floats | None = None  # if times are guesses, the earliest and the latest for each

    @classmethod
    def of(cls, paths: Sequence["Sample"]) -> "Sample":
        """Independent paths as one sample."""
        if len(paths) == 1:
            return paths[0]
        starts = np.cumsum([0.0, *(path.end for path in paths)])
        times = np.concatenate(
            [path.times + start for path, start in zip(paths, starts, strict=False)]
        )
        columns: list[Any] = [[path.marks for path in paths], [path.types for path in paths]]
        marks, types = (None if own[0] is None else np.concatenate(own) for own in columns)
        return cls(times, float(starts[-1]), marks, types, paths[0].names, tuple(paths))

    @property
    def each(self) -> tuple["Sample", ...]:
        """Its paths, be there one or several."""
        return self.paths or (self,)

    @property
    def longest(self) -> float:
        """The latest end of a path."""
        return max(path.end for path in self.each)

    def until(self, end: float) -> "Sample":
        """What had been seen by `end`."""
        if self.paths:
            starts = np.cumsum([0.0, *(path.end for path in self.paths[:-1])])
            *whole, last = self.paths[: max(1, int(np.searchsorted(starts, end)))]
            return Sample.of([*whole, last.until(end - starts[len(whole)])])
        stop = np.searchsorted(self.times, end, "right")
        marks = None if self.marks is None else self.marks[:stop]
        types = None if self.types is None else self.types[:stop]
        return Sample(self.times[:stop], end, marks, types, self.names)


def as_floats(values: ArrayLike, what: str) -> Floats:
    """A one-dimensional array in the one layout that compiled functions take."""
    try:
        given = np.asarray(values)
        array = np.require(given, np.float64, ["C", "A", "W"])
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    if given.dtype.kind in "mM":
        raise InputError(f"{what} must be numbers, such as seconds since the start, not dates")
    if array.ndim != 1:
        raise InputError(f"{what} must be one-dimensional, not of shape {array.shape}")
    return array


def checked_times(times: ArrayLike, end: float | None) -> tuple[Floats, float]:
    """Strictly increasing times in `(0, end]`; `end` defaults to the last of them."""
    times = as_floats(times, "times")
    if (i := first_disorder(times)) >= 0:
        raise InputError(f"times[{i}] is {times[i]:.17g}: {_disorder(times, i)}")
    last = float(times[-1]) if len(times) else 0.0
    if end is not None and not last <= end < math.inf:
        raise InputError(f"end is {end:g}, but must be finite and at least the last time, {last:g}")
    return times, last if end is None else float(end)


def _disorder(times: Floats, i: int) -> str:
    if not math.isfinite(times[i]):
        return "times must be finite"
    if i == 0:
        return "observation starts at 0, so times must be positive"
    if times[i] == times[i - 1]:
        return "it ties with the time before; merge or spread ties first, or censor them"
    return "it is earlier than the time before; sort the times"


def checked_marks(marks: ArrayLike, count: int) -> Floats:
    marks = as_floats(marks, "marks")
    if len(marks) != count:
        raise InputError(f"there are {len(marks)} marks for {count} times")
    if len(bad := np.flatnonzero(~np.isfinite(marks) | (marks < 0))):
        raise InputError(f"marks[{bad[0]}] is {marks[bad[0]]:g}: marks are finite and not negative")
    return marks


def central_tails(level: float) -> tuple[float, float]:
    """The probabilities below the two ends of a central interval."""
    if not 0 < level < 1:
        raise ParameterError(f"level must be between 0 and 1, not {level}")
    return (1 - level) / 2, (1 + level) / 2
