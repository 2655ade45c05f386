"""Quantiles of the wait for the next event, by inverting its cumulative hazard."""

import math

from streamhawkes.arrays import Records
from streamhawkes.jit.decorators import compiled
from streamhawkes.process.filtering.step import look_ahead

_MAX_STEPS = 200
_MAX_LOG_STEP = 12.0
_NEVER = 1e100


@compiled
def wait_until(filters: Records, target: float, guess: float, precision: float) -> float:
    """The wait `s` at which the filters' summed cumulative hazard `Λ(s)` reaches `target`.

    Halley's method on `log Λ` against `log s`, which is nearly straight, inside a bracket. It
    stops on a step below `precision`, leaving a relative error near `precision³`. The result is
    infinite if `Λ` never gets there.
    """
    wait, low, high = guess, 0.0, math.inf
    for _ in range(_MAX_STEPS):
        cumulative, hazard, slope = 0.0, 0.0, 0.0
        for m in range(len(filters)):
            ahead = look_ahead(filters[m], wait)
            cumulative, hazard, slope = cumulative + ahead[0], hazard + ahead[1], slope + ahead[2]
        if cumulative < target:
            low, log_step = wait, _MAX_LOG_STEP
        else:
            high, log_step = wait, -_MAX_LOG_STEP
        if cumulative > 0.0 and hazard > 0.0:
            miss = math.log(cumulative / target)
            first = wait * hazard / cumulative
            second = first - first * first + wait * wait * slope / cumulative
            halley = 1.0 - 0.5 * miss * second / (first * first)
            proposed = -miss / (first * halley) if 0.25 < halley < 4.0 else -miss / first
            if abs(proposed) < precision and abs(miss) < precision:
                return wait * math.exp(proposed)
            if abs(proposed) < _MAX_LOG_STEP:
                log_step = proposed
        wait *= math.exp(log_step)
        if not low < wait < high:
            wait = math.sqrt(low * high) if high < math.inf else 2.0 * low
        if wait > _NEVER:
            return math.inf
        if high - low <= 4e-16 * low or wait < 1.0 / _NEVER:
            break
    return wait
