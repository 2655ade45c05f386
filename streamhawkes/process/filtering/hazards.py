"""Compiled immigration hazards: renewal laws for all candidates at once, and rate tables."""

import math

from streamhawkes.arrays import Record
from streamhawkes.jit.decorators import inlined, internal
from streamhawkes.jit.elementary import exp, log
from streamhawkes.jit.lanes import WIDTH, at_least, at_most, load, store, where
from streamhawkes.process.filtering.gamma_tail import gamma_tail
from streamhawkes.process.filtering.state import GAMMA, WEIBULL

# Stands in for age 0, where a hazard can be infinite.
MIN_AGE = 1e-100
# Keeps hazards and their squares finite. No candidate survives to such a cumulative hazard.
_MAX_LOG_CUMULATIVE = 250.0


@inlined
def is_renewal(baseline: Record) -> bool:
    """Whether the rate depends on the last immigrant, so that there are candidates to keep."""
    return baseline.kind == WEIBULL or baseline.kind == GAMMA


@internal
def renewal_hazards(baseline: Record, candidates: Record, gap: float) -> None:
    """Fill the candidates' scratch rows for `gap` from now, with `x = age / scale`.

    Weibull: `U = x^k`, `h = k U / age`. Gamma: `U = -log Q(k, x)`, `h = U'`.
    """
    shape, log_scale = baseline.shape, baseline.log_scale
    if baseline.kind == WEIBULL:
        # Short loops let the processor overlap one block's long chain with the next block's.
        for j in range(0, candidates.count, WIDTH):
            age = at_least(load(candidates.ages, j) + gap, MIN_AGE)
            store(candidates.log_ages, j, log(age) - log_scale)
        for j in range(0, candidates.count, WIDTH):
            per_age = 1.0 / at_least(load(candidates.ages, j) + gap, MIN_AGE)
            cumulative = exp(at_most(shape * load(candidates.log_ages, j), _MAX_LOG_CUMULATIVE))
            hazard = cumulative * (shape * per_age)
            store(candidates.cumulative_ahead, j, cumulative)
            store(candidates.hazards, j, hazard)
            store(candidates.density_slopes, j, (shape - 1.0) * per_age - hazard)
        return
    per_scale = 1.0 / baseline.scale
    for j in range(0, candidates.count, WIDTH):
        # Idle lanes get a young age, so that they never prolong the series.
        age = where(load(candidates.weights, j) > 0.0, load(candidates.ages, j) + gap, 0.0)
        age = at_least(age, MIN_AGE)
        log_x, per_age = log(age) - log_scale, 1.0 / age
        cumulative, growth = gamma_tail(shape, baseline.log_gamma, age * per_scale, log_x)
        store(candidates.log_ages, j, log_x)
        store(candidates.cumulative_ahead, j, cumulative)
        store(candidates.hazards, j, growth * per_age)
        store(candidates.density_slopes, j, (shape - 1.0) * per_age - per_scale)


@internal
def table_at(table: Record, time: float) -> tuple[float, float, float]:
    """A rate table's integral from 0 to `time`, its rate there, and its slope."""
    integral = 0.0
    if table.period > 0.0:
        cycles = float(math.floor(time / table.period))
        time -= cycles * table.period
        integral = cycles * table.period_integral
    low, high = 0, table.count
    while high - low > 1:
        middle = (low + high) // 2
        if table.knots[middle] <= time:
            low = middle
        else:
            high = middle
    elapsed, slope = time - table.knots[low], table.slopes[low]
    integral += table.integrals[low] + elapsed * (table.rates[low] + 0.5 * slope * elapsed)
    return integral, table.rates[low] + slope * elapsed, slope
