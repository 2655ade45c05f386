"""The excitation of any kernel at each event, as a sum over earlier events."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from streamhawkes.arrays import Floats, Integers
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.general_kernels import GeneralKernel

_PAIRS_AT_ONCE = 30_000


@dataclass(frozen=True)
class Truncation:
    """Which earlier events may be an event's parent. The default is all of them.

    `parents` keeps that many of the most recent. `tail_mass` keeps them back to the first beyond
    which the kernel has less than that share of its mass.
    """

    parents: int | None = None
    tail_mass: float = 0.0

    def __post_init__(self) -> None:
        whole = isinstance(self.parents, int | np.integer)
        if self.parents is not None and not (whole and self.parents > 0):
            raise ParameterError(f"parents must be a whole number, 1 or more, not {self.parents}")
        if not 0 <= self.tail_mass < 1:
            raise ParameterError(f"tail_mass must be from 0 to below 1, not {self.tail_mass}")

    def __bool__(self) -> bool:
        return self.parents is not None or self.tail_mass > 0

    def oldest(self, kernel: GeneralKernel, times: Floats) -> Integers:
        """The index of each event's oldest possible parent."""
        oldest = np.arange(len(times)) - (self.parents or len(times))
        if self.tail_mass and math.isfinite(total := kernel.branching_ratio):
            reach = kernel.inverse_integral(np.array([(1 - self.tail_mass) * total]))[0]
            oldest = np.maximum(oldest, np.searchsorted(times, times - reach, side="right") - 1)
        return np.maximum(oldest, 0)


NO_TRUNCATION = Truncation()


def lagged_sums(
    function: Callable[[Floats], Floats], times: Floats, oldest: Integers, impacts: Floats
) -> Floats:
    """`Σ impacts_j · function(t_i - t_j)` over `oldest_i <= j < i`, for each row it returns.

    Empty `impacts` are all 1.
    """
    sums = np.zeros((len(function(np.ones(1))), len(times)))
    for children, counts, parents in _pairs(oldest):
        values = function(np.repeat(times[children], counts) - times[parents])
        if len(impacts):
            values = values * impacts[parents]
        sums[:, children] = np.add.reduceat(values, np.cumsum(counts) - counts, axis=1)
    return sums


def gap_integrals(kernel: GeneralKernel, times: Floats, impacts: Floats) -> Floats:
    """The excitation's integral over the gap before each event."""
    everything = np.zeros(len(times), np.int64)
    reached = lagged_sums(lambda lags: kernel.integral(lags)[None], times, everything, impacts)
    return np.diff(reached[0], prepend=0.0)


def _pairs(oldest: Integers) -> Iterator[tuple[Integers, Integers, Integers]]:
    """Batches of children that have parents, their numbers of parents, and those parents."""
    counts = np.arange(len(oldest)) - oldest
    children = np.flatnonzero(counts)
    batch = np.cumsum(counts[children]) // _PAIRS_AT_ONCE
    for some in np.split(children, np.flatnonzero(np.diff(batch)) + 1) if len(children) else []:
        own = counts[some]
        yield some, own, np.arange(own.sum()) + np.repeat(some - np.cumsum(own), own)
