"""A Gibbs sampler of the events' times given their stamps, compiled.

It draws in turn which events are immigrants, each other event's parent, and the times. Given the
parents, a time meets only its own parent, its children and the neighbouring immigrants. The loss
of children after the end, which hardly varies within one step, is left out.
"""

import math

from streamhawkes.arrays import Floats, Integers, Record, Records
from streamhawkes.jit.decorators import compiled, inlined, internal
from streamhawkes.jit.lanes import WIDTH, full, total
from streamhawkes.process.filtering.gamma_tail import gamma_tail
from streamhawkes.process.filtering.hazards import MIN_AGE, is_renewal, table_at
from streamhawkes.process.filtering.state import POISSON, WEIBULL

# Rows of `work`, each with a column for every event.
NEXT_IMMIGRANT, EARLIEST, LATEST, TILT, WORK_ROWS = range(5)
UNIFORMS = 5  # for each event and sweep

_CLOSEST = 1e-7  # as a share of a step: no nearer does a time come to another that bounds it
_STRIDE = 3.0  # of an immigrant's walk, in the logit of its place


@internal
def cumulative_hazard(baseline: Record, age: float) -> float:
    """Of a renewal law."""
    x = max(age, MIN_AGE) / baseline.scale
    if baseline.kind == WEIBULL:
        return math.exp(baseline.shape * math.log(x))
    return (
        total(gamma_tail(baseline.shape, baseline.log_gamma, full(x), full(math.log(x)))[0]) / WIDTH
    )


@internal
def log_density(baseline: Record, wait: float) -> float:
    """Of a renewal law."""
    shape, x = baseline.shape, max(wait, MIN_AGE) / baseline.scale
    log_x = math.log(x)
    if baseline.kind == WEIBULL:
        return math.log(shape / baseline.scale) + (shape - 1) * log_x - math.exp(shape * log_x)
    return (shape - 1) * log_x - x - baseline.log_gamma - baseline.log_scale


@inlined
def _log_onward(baseline: Record, time: float, following: float, end: float) -> float:
    """Of the wait from an immigrant to the following one, which is infinite if there is none."""
    if following < math.inf:
        return log_density(baseline, following - time)
    return -cumulative_hazard(baseline, end - time)


@internal
def _log_immigrant(baseline: Record, before: float, time: float, after: float, end: float) -> float:
    """The log density of an immigrant at `time`, and of the wait that follows it."""
    if is_renewal(baseline):
        return log_density(baseline, time - before) + _log_onward(baseline, time, after, end)
    rate = baseline.rate if baseline.kind == POISSON else table_at(baseline.table, time)[1]
    return math.log(rate) if rate > 0.0 else -math.inf


@internal
def _parent(times: Floats, pending: Floats, i: int, p: int, decay: float, target: float) -> int:
    """The first event by which term `p` had `target` children pending at event `i`."""
    high, stride = i - 1, 1
    low = high - 1
    while low >= 0 and pending[low, p] * math.exp(decay * (times[low] - times[i])) >= target:
        high, stride = low, 2 * stride
        low = max(high - stride, -1)
    while high - low > 1:
        middle = (low + high) // 2
        if pending[middle, p] * math.exp(decay * (times[middle] - times[i])) >= target:
            high = middle
        else:
            low = middle
    return high


@internal
def _draw_parents(
    state: Record,
    child: int,
    events: tuple[Floats, Integers, Floats, float],
    uniforms: Floats,
    parents: Integers,
    work: Floats,
    pending: Floats,
) -> None:
    (times, types, impacts, end), terms, baseline = events, state.excitation, state.baseline
    following = math.inf
    for i in range(len(times) - 1, -1, -1):
        if types[i] == child:
            work[NEXT_IMMIGRANT, i] = following
            following = times[i] if parents[i] < 0 else following
    before = 0.0
    for i in range(len(times)):
        time, rate = times[i], 0.0
        for p in range(terms.terms):
            left, gap = (pending[i - 1, p], time - times[i - 1]) if i else (terms.pending[p], time)
            pending[i, p] = left * math.exp(-terms.decay[p] * gap)
            rate += terms.decay[p] * pending[i, p]
        if types[i] == child:
            after = work[NEXT_IMMIGRANT, i]
            log_odds = _log_immigrant(baseline, before, time, after, end)
            if is_renewal(baseline):
                log_odds -= _log_onward(baseline, before, after, end)
            left = uniforms[i, 0] * (rate + math.exp(min(log_odds, 600.0)))
            parents[i] = -1
            for p in range(terms.terms if i else 0):
                decay = terms.decay[p]
                if left < decay * pending[i, p]:
                    parents[i] = parent = _parent(times, pending, i, p, decay, left / decay)
                    work[EARLIEST, i] = times[parent]
                    work[TILT, i] -= decay
                    work[TILT, parent] += decay
                    break
                left -= decay * pending[i, p]
            if parents[i] < 0:
                work[EARLIEST, i], before = before if is_renewal(baseline) else 0.0, time
        for p in range(terms.terms):
            if terms.parent[p] == types[i]:
                pending[i, p] += terms.branching[p] * impacts[i]


@inlined
def _tilted(low: float, high: float, tilt: float, uniform: float) -> float:
    """A draw from the density proportional to `exp(tilt · t)` between the two."""
    if abs(tilt) * (high - low) < 1e-9:
        return low + uniform * (high - low)
    depth = -math.log1p(uniform * math.expm1(-abs(tilt) * (high - low))) / abs(tilt)
    return high - depth if tilt > 0.0 else low + depth


@compiled
def sweep(
    filters: Records,
    events: tuple[Floats, Integers, Floats, float],
    spans: Floats,
    uniforms: Floats,
    parents: Integers,
    work: Floats,
    pending: Floats,
) -> None:
    """Draw `parents`, where -1 is an immigrant, and then the times, which may lose their order.

    `events` are the sorted times, the types, the impacts and the end. `filters` are at time 0,
    `work` is zero, and `pending` has a row for each event and a column for each term.
    """
    times, types, _, end = events
    for child in range(len(filters)):
        _draw_parents(filters[child], child, events, uniforms, parents, work, pending)
        filters[child].time = math.inf  # from here on, when this type's next immigrant comes
    for i in range(len(times)):
        work[LATEST, i] = spans[i, 1]
    for i in range(len(times) - 1, -1, -1):
        state, time, tilt, before = filters[types[i]], times[i], work[TILT, i], work[EARLIEST, i]
        baseline, after, is_immigrant = state.baseline, state.time, parents[i] < 0
        margin = max(_CLOSEST * (spans[i, 1] - spans[i, 0]), 1e-15 * time)
        high = (
            min(work[LATEST, i], after)
            if is_immigrant and is_renewal(baseline)
            else work[LATEST, i]
        )
        low, high = max(spans[i, 0], before) + margin, high - margin
        if low < high and (not is_immigrant or baseline.kind == POISSON):
            time = _tilted(low, high, tilt, uniforms[i, 1])
        elif low < high:  # two Metropolis steps: a fresh draw, and a walk that can reach a pole
            here = _log_immigrant(baseline, before, time, after, end)
            fresh = _tilted(low, high, tilt, uniforms[i, 1])
            there = _log_immigrant(baseline, before, fresh, after, end)
            if uniforms[i, 2] < math.exp(min(there - here, 0.0)) or not low < time < high:
                time, here = fresh, there
            odds = (time - low) / (high - time) * math.exp(_STRIDE * (2.0 * uniforms[i, 3] - 1.0))
            near = high - (high - low) / (1.0 + odds)
            gain = _log_immigrant(baseline, before, near, after, end) - here + tilt * (near - time)
            widths = (near - low) * (high - near) / ((time - low) * (high - time))
            if uniforms[i, 4] < widths * math.exp(min(gain, 600.0)):
                time = near
        times[i] = time
        if is_immigrant:
            state.time = time
        else:
            work[LATEST, parents[i]] = min(work[LATEST, parents[i]], time)
