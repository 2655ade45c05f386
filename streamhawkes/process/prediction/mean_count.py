"""The expected number of events, from the renewal equations.

Immigrants number `R = F + F * R` on average, where `F` is the distribution of their waits, and
all events `M = R + G * M`. Together these are the thesis's (3.2.1) and (3.2.2).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.baselines import Baseline, Renewal
from streamhawkes.process.components.critical import NoImmigration
from streamhawkes.process.components.general_kernels import GeneralKernel
from streamhawkes.process.filtering.building import new_filters, start_filter
from streamhawkes.process.prediction.next_event import NextEvent

_STEPS = 8192
_SHARED_RANGE = 8  # times within this factor of each other are read from one grid
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def mean_count(baseline: Baseline, kernel: GeneralKernel, times: ArrayLike) -> Any:
    ends = np.array(times, dtype=float)
    if not np.all((ends >= 0) & np.isfinite(ends)):
        raise ParameterError(f"times must be finite and not negative, not {ends}")
    means, left = np.zeros(ends.shape), ends > 0
    while left.any():
        grid = np.linspace(0.0, ends[left].max(), _STEPS + 1)
        near = left & (ends >= grid[-1] / _SHARED_RANGE)
        on_grid = _renewed(_ancestors(baseline, kernel, grid), kernel.integral, grid)
        means[near], left = np.interp(ends[near], grid, on_grid), left & ~near
    return means[()]


def _ancestors(baseline: Baseline, kernel: GeneralKernel, grid: Floats) -> Floats:
    """The mean number of events without an observed parent."""
    if isinstance(baseline, NoImmigration):
        return kernel.integral(grid)
    filters = new_filters(1)
    start_filter(filters[0], baseline, [])
    first = NextEvent(filters)
    if isinstance(baseline, Renewal):
        return _renewed(first.probability(grid), first.probability, grid)
    return first.cumulative_hazard(grid)


def _renewed(source: Floats, measure: Callable[[Floats], Floats], grid: Floats) -> Floats:
    """Solve `X(t) = source(t) + ∫ X(t - s) d measure(s)` for an `X` straight between grid points.

    The weights keep the measure's mass and mean, even where it is much narrower than a step.
    """
    from scipy.signal import lfilter

    step = grid[1]
    averages = _integrals(measure, np.append(grid, grid[-1] + step)) / step
    averages[0] = _integrals(measure, step * np.geomspace(1e-15, 1, 200)).sum() / step
    weights = np.diff(averages, prepend=0.0)
    if weights[0] >= 1:
        raise ParameterError("the model is explosive, and its mean count too large to compute")
    return lfilter([1.0], np.append(1 - weights[0], -weights[1:]), source)


def _integrals(function: Callable[[Floats], Floats], edges: Floats) -> Floats:
    half = np.diff(edges)[:, None] / 2
    return (half * function(edges[:-1, None] + half * (1 + _NODES))) @ _WEIGHTS
