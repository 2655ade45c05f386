"""The gamma distribution's upper tail `Q(k, x)`, in logarithms so that it never underflows.

Both expansions are relative to `x^k e^-x / Γ(k)`. Each runs until all its lanes have converged.
"""

import math

from streamhawkes.jit.decorators import inlined, internal
from streamhawkes.jit.elementary import exp, log
from streamhawkes.jit.lanes import Lanes, any_lane, at_least, full, multiply_add, where

_PRECISION = 1e-15
_MAX_STEPS = 2000  # a shape of 10,000 needs under 1,000


@inlined
def series_limit(shape: float) -> float:
    """Up to here, `1 - P` loses at most three digits to cancellation."""
    return shape + 3.0 + 2.0 * math.sqrt(shape)


@internal
def lower_series(shape: float, x: Lanes) -> Lanes:
    """`Σ x^n / (k (k + 1) ... (k + n))`, which gives `P = 1 - Q`."""
    term = full(1.0 / shape)
    series = term
    square = x * x
    for n in range(1, _MAX_STEPS, 4):
        # Four terms a step, for one division.
        a, b, c, d = shape + n, shape + n + 1, shape + n + 2, shape + n + 3
        inverse = 1.0 / (a * b * c * d)
        low = multiply_add(x, c * d * inverse, b * c * d * inverse)
        high = multiply_add(x, inverse, d * inverse)
        series = multiply_add(term, x * multiply_add(high, square, low), series)
        term *= square * square * inverse
        if not any_lane(term > _PRECISION * series):
            break
    return series


@internal
def upper_fraction(shape: float, x: Lanes) -> Lanes:
    """Legendre's `x + 1 - k - 1 (1 - k) / (x + 3 - k - 2 (2 - k) / ...)`, which gives `1 / Q`."""
    denominator = x + (1.0 - shape)
    fraction = denominator
    denominator += 2.0
    ratio = 1.0 / denominator
    change = (shape - 1.0) * ratio
    for n in range(2, _MAX_STEPS):  # Steed's method
        fraction += change
        if not any_lane(at_least(change, -change) > _PRECISION * fraction):
            break
        denominator += 2.0
        numerator = n * (shape - n)
        next_ratio = 1.0 / multiply_add(numerator, ratio, denominator)
        change *= -numerator * ratio * next_ratio
        ratio = next_ratio
    return fraction


@inlined
def gamma_tail(shape: float, log_gamma: float, x: Lanes, log_x: Lanes) -> tuple[Lanes, Lanes]:
    """`-log Q(k, x)`, and `x` times its derivative in `x`."""
    log_front = multiply_add(shape, log_x, -x) - log_gamma
    front = exp(log_front)
    limit = series_limit(shape)
    far = x > limit
    upper = 1.0 - front * lower_series(shape, where(far, 0.0, x))
    if not any_lane(far):
        return -log(upper), front / upper
    fraction = upper_fraction(shape, where(far, x, 1e8 * limit))
    logarithm = log(where(far, fraction, upper))
    return where(far, logarithm - log_front, -logarithm), where(far, fraction, front / upper)


@internal
def gamma_tail_by_shape(
    shape: float, digamma: float, x: Lanes, log_x: Lanes, growth: Lanes
) -> Lanes:
    """`∂(-log Q)/∂k`, from both expansions differentiated term by term.

    `growth` is the second result of `gamma_tail`.
    """
    front_slope = log_x - digamma
    limit = series_limit(shape)
    far = x > limit

    near_x = where(far, 0.0, x)
    term, harmonic = full(1.0 / shape), 1.0 / shape
    series, series_slope = term, -harmonic * term
    for n in range(1, _MAX_STEPS):
        inverse = 1.0 / (shape + n)
        term *= near_x * inverse
        harmonic += inverse
        series += term
        series_slope -= harmonic * term
        if not any_lane(term > _PRECISION * series):
            break
    near_slope = growth * multiply_add(front_slope, series, series_slope)
    if not any_lane(far):
        return near_slope

    # Lentz's method: the fraction is a product of steps C·D, so their log-slopes add up.
    denominator = where(far, x, 1e8 * limit) + (1.0 - shape)
    c, c_slope, d, d_slope = denominator, full(-1.0), full(0.0), full(0.0)
    log_slope = -1.0 / denominator
    for n in range(1, _MAX_STEPS):
        denominator += 2.0
        numerator = n * (shape - n)
        below_slope = n * d + numerator * d_slope - 1.0
        d = 1.0 / (denominator + numerator * d)
        d_slope = -below_slope * d * d
        c_slope = (n - numerator * c_slope / c) / c - 1.0
        c = denominator + numerator / c
        change = c_slope / c - below_slope * d
        log_slope += change
        if not any_lane(at_least(change, -change) > _PRECISION):
            break
    return where(far, log_slope - front_slope, near_slope)
