"""Sums over each event's predecessors on its own path, in time linear in the events.

Path `p` has the events from `offsets[p]` up to `offsets[p + 1]`.
"""

import math

import numpy as np

from streamhawkes.arrays import Floats, Integers
from streamhawkes.jit.decorators import allocating, inlined


@allocating
def exponential_sums(times: Floats, offsets: Integers, decay: float) -> Floats:
    """Row `k`, for `k` of 0, 1 and 2, is `Σ lag^k exp(-decay · lag)`."""
    sums = np.zeros((3, len(times)))
    for path in range(len(offsets) - 1):
        for i in range(offsets[path] + 1, offsets[path + 1]):
            gap = times[i] - times[i - 1]
            kept, level, first = math.exp(-decay * gap), sums[0, i - 1] + 1.0, sums[1, i - 1]
            sums[0, i] = kept * level
            sums[1, i] = kept * (first + gap * level)
            sums[2, i] = kept * (sums[2, i - 1] + gap * (2.0 * first + gap * level))
    return sums


@inlined
def _add_powers(powers: Floats, value: float, sign: float) -> None:
    for degree in range(len(powers)):
        powers[degree] += sign
        sign *= value


@allocating
def polynomial_sums(times: Floats, offsets: Integers, breaks: Floats, pieces: Floats) -> Floats:
    """`Σ f_c(lag)` for each column `c` of piecewise polynomials that vanish past the last break.

    On `(breaks[k], breaks[k + 1]]`, `f_c = Σ_d pieces[k, d, c] · x^d` with `x` running from 0 to 1.
    A sliding window keeps the power sums of `x` as of an anchor time. It starts afresh when the
    anchor is one width old, which bounds the rounding and touches each event at most twice more.
    """
    count, degrees, columns = pieces.shape
    sums, powers, moments = np.zeros((len(times), columns)), np.empty(degrees), np.empty(degrees)
    for k in range(count):
        near, far = breaks[k], breaks[k + 1]
        for path in range(len(offsets) - 1):
            oldest = newest = offsets[path]
            anchor = -math.inf
            for i in range(offsets[path], offsets[path + 1]):
                if times[i] - anchor > far - near:
                    anchor = times[i]
                    while times[i] - times[oldest] > far:
                        oldest += 1
                    newest = oldest
                    powers[:] = 0.0
                while times[i] - times[newest] > near:
                    _add_powers(powers, (anchor - times[newest] - near) / (far - near), 1.0)
                    newest += 1
                while times[i] - times[oldest] > far:
                    _add_powers(powers, (anchor - times[oldest] - near) / (far - near), -1.0)
                    oldest += 1
                if oldest == newest:
                    continue
                shift = (times[i] - anchor) / (far - near)
                for degree in range(degrees):
                    moments[degree] = powers[degree]
                for low in range(1, degrees):  # the binomial theorem, by Pascal's rule
                    for degree in range(degrees - 1, low - 1, -1):
                        moments[degree] += shift * moments[degree - 1]
                for degree in range(degrees):
                    for column in range(columns):
                        sums[i, column] += moments[degree] * pieces[k, degree, column]
    return sums
