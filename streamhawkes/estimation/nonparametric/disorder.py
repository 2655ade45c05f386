"""How far `ν = max(h - height · c, 0)` is from constant, and the height that makes it least so.

`h` is the mean intensity and `c` the excitation per unit of height, both on an even grid.
"""

import math

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import allocating, compiled

_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
_SECTIONS = 36


@compiled
def disorder(mean: Floats, excitation: Floats, height: float, entropy: bool) -> float:
    """The average of `(ν - ν̄)²` or, for `entropy`, of `(ν / ν̄) log(ν / ν̄)`, by trapezoids."""
    cells = len(mean) - 1
    first, second = 0.0, 0.0
    for i in range(cells + 1):
        rate, weight = max(mean[i] - height * excitation[i], 0.0), 1.0 if 0 < i < cells else 0.5
        first += weight * rate
        if rate > 0.0:
            second += weight * rate * (math.log(rate) if entropy else rate)
    if first == 0.0:
        return math.inf
    average = first / cells
    return second / first - math.log(average) if entropy else second / cells - average * average


@allocating
def _least_negative(
    mean: Floats, excitation: Floats, low: float, high: float
) -> tuple[int, float, float]:
    """The fewest grid points at which a height in range leaves `ν` negative, and those heights."""
    crossings, changes = np.empty(len(mean)), np.empty(len(mean), np.int64)
    negative, count = 0, 0
    for i in range(len(mean)):
        was, ends = mean[i] < low * excitation[i], mean[i] < high * excitation[i]
        negative += was
        if was != ends:
            crossings[count], changes[count] = mean[i] / excitation[i], 1 if ends else -1
            count += 1
    fewest, start, stop = negative, low, high
    for i in np.argsort(crossings[:count]):
        if negative == fewest and changes[i] > 0 and stop == high:
            stop = crossings[i]
        negative += changes[i]
        if negative < fewest:
            fewest, start, stop = negative, crossings[i], high
    return fewest, start, stop


@allocating
def best_height(
    mean: Floats, excitation: Floats, low: float, high: float, entropy: bool
) -> tuple[int, float, float]:
    """The negative grid points, disorder and height of the best choice from `low` to `high`.

    Fewest negative points come first, so the feasible heights win whenever there are any. Over
    those, both measures have one minimum, which golden section finds.
    """
    negative, first, last = _least_negative(mean, excitation, low, high)
    start, stop = first, last
    left, right = stop - _GOLDEN * (stop - start), start + _GOLDEN * (stop - start)
    at_left = disorder(mean, excitation, left, entropy)
    at_right = disorder(mean, excitation, right, entropy)
    for _ in range(_SECTIONS):
        if at_left <= at_right:
            stop, right, at_right = right, left, at_left
            left = stop - _GOLDEN * (stop - start)
            at_left = disorder(mean, excitation, left, entropy)
        else:
            start, left, at_left = left, right, at_right
            right = start + _GOLDEN * (stop - start)
            at_right = disorder(mean, excitation, right, entropy)
    height = first if start == first else last if stop == last else left
    return negative, disorder(mean, excitation, height, entropy), height
