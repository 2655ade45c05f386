"""A sum of exponentials at each event, with its first and second derivatives."""

import math
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import allocating
from streamhawkes.process.components.kernels import ExponentialSum
from streamhawkes.process.filtering.scores import BASELINE_COLUMNS


class Curvature(NamedTuple):
    """A row for `φ` at each event, and a last row for its integral `Φ(end)`.

    Columns are those of `exponential_slopes`: the baseline's, each term's log branching, each
    term's log mean, and then any `spare` ones.
    """

    values: Floats
    slopes: Floats
    hessians: Floats


@allocating
def _moments(times: Floats, impacts: Floats, mean: float) -> Floats:
    """Row `m` is `Σ_{j<i} impacts_j u^m exp(-u)` with `u = (t_i - t_j) / mean`, for m to 2."""
    moments = np.zeros((3, len(times)))
    for i in range(1, len(times)):
        gap = (times[i] - times[i - 1]) / mean
        kept, level, first = math.exp(-gap), moments[0, i - 1] + impacts[i - 1], moments[1, i - 1]
        moments[0, i] = kept * level
        moments[1, i] = kept * (first + gap * level)
        moments[2, i] = kept * (moments[2, i - 1] + gap * (2 * first + gap * level))
    return moments


def exponential_rates(kernel: ExponentialSum, times: Floats, impacts: Floats) -> Floats:
    """`φ` alone. Empty `impacts` means no marks."""
    impacts = impacts if len(impacts) else np.ones(len(times))
    terms = zip(*kernel.terms(), strict=True)
    return np.sum(
        [share / mean * _moments(times, impacts, mean)[0] for share, mean in terms], axis=0
    )


def exponential_curvature(
    kernel: ExponentialSum, times: Floats, end: float, impacts: Floats, spare: int = 0
) -> Curvature:
    rows, columns = len(times) + 1, BASELINE_COLUMNS + 2 * kernel.order + spare
    found = Curvature(np.zeros(rows), np.zeros((rows, columns)), np.zeros((rows, columns, columns)))
    for term, (branching, mean) in enumerate(zip(*kernel.terms(), strict=True)):
        zeroth, first, second = _moments(np.append(times, end), impacts, mean)
        own = np.array([zeroth, first - zeroth, second - 3 * first + zeroth]) / mean
        own[:, -1] = impacts.sum() - zeroth[-1], -first[-1], first[-1] - second[-1]
        value, by_mean, by_mean_twice = branching * own
        b, m = BASELINE_COLUMNS + term, BASELINE_COLUMNS + kernel.order + term
        found.values[:] += value
        found.slopes[:, b] = found.hessians[:, b, b] = value
        found.slopes[:, m] = found.hessians[:, b, m] = found.hessians[:, m, b] = by_mean
        found.hessians[:, m, m] = by_mean_twice
    return found
