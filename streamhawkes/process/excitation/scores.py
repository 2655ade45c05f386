"""A sum of exponentials at each event, with the derivatives that `score_pass` needs."""

from streamhawkes.arrays import Floats, Integers, Record
from streamhawkes.jit.decorators import compiled
from streamhawkes.jit.elementary import exp
from streamhawkes.jit.lanes import WIDTH, load, store
from streamhawkes.process.filtering.scores import BASELINE_COLUMNS


@compiled
def exponential_slopes(
    excitation: Record,
    times: Floats,
    types: Integers,
    child: int,
    impacts: Floats,
    end: float,
    work: Floats,
    rates: Floats,
    rate_slopes: Floats,
    scores: Floats,
) -> float:
    """Fill `rates`, `rate_slopes` and `scores` at the events of type `child`; return `Φ(end)`.

    After the baseline's columns come each term's log branching, then each term's log mean.
    `scores` gets minus the derivatives of the excitation's integral over each gap. `excitation`
    is new; `scores` and the two rows of `work`, as long as `excitation.pending`, are zero. Empty
    `types` or `impacts` mean one type or no marks. `impacts` has a row for each event, with one
    column or one for each term. Events at one time do not excite each other.
    """
    terms = excitation.terms
    pending, retained = excitation.pending, excitation.pending_ahead
    by_mean, due, by_term = work[0], work[1], int(impacts.shape[1] > 1)
    integral, previous, row = 0.0, 0.0, 0
    for i in range(len(times) + 1):
        time = times[i] if i < len(times) else end
        gap, previous = time - previous, time
        if gap > 0.0:
            for p in range(0, terms, WIDTH):
                store(retained, p, exp(load(excitation.decay, p) * -gap))
            for p in range(terms):
                before, due[p] = pending[p] + due[p], 0.0
                pending[p] = before * retained[p]
                slope = by_mean[p] * retained[p] + pending[p] * excitation.decay[p] * gap
                integral += before - pending[p]
                scores[row, BASELINE_COLUMNS + p] -= before - pending[p]
                scores[row, BASELINE_COLUMNS + terms + p] -= by_mean[p] - slope
                by_mean[p] = slope
        if i == len(times):
            break
        parent = types[i] if len(types) else child
        if parent == child:
            rate = 0.0
            for p in range(terms):
                own = excitation.decay[p] * pending[p]
                rate += own
                rate_slopes[row, BASELINE_COLUMNS + p] = own
                rate_slopes[row, BASELINE_COLUMNS + terms + p] = (
                    excitation.decay[p] * by_mean[p] - own
                )
            rates[row] = rate
            row += 1
        for p in range(terms):
            if excitation.parent[p] == parent:
                due[p] += excitation.branching[p] * (impacts[i, p * by_term] if len(impacts) else 1)
    return integral


@compiled
def impact_slopes(
    excitation: Record,
    times: Floats,
    types: Integers,
    child: int,
    impacts: Floats,
    features: Floats,
    centres: Floats,
    columns: Integers,
    work: Floats,
    end: float,
    rate_slopes: Floats,
    scores: Floats,
) -> None:
    """Add to what `exponential_slopes` filled the derivatives by the slopes of the log impacts.

    The log impact of event `i` on term `p` has the derivative `features[i, k] - centres[p, k]` in
    column `columns[p] + k`. `work` is zero, with a row for each term and two columns per feature.
    """
    retained, count = excitation.pending_ahead, features.shape[1]
    previous, row = 0.0, 0
    for i in range(len(times) + 1):
        time = times[i] if i < len(times) else end
        gap, previous = time - previous, time
        if gap > 0.0:
            for p in range(0, excitation.terms, WIDTH):
                store(retained, p, exp(load(excitation.decay, p) * -gap))
            for p in range(excitation.terms):
                for k in range(count):
                    before, work[p, count + k] = work[p, k] + work[p, count + k], 0.0
                    work[p, k] = before * retained[p]
                    scores[row, columns[p] + k] -= before - work[p, k]
        if i == len(times):
            break
        parent = types[i] if len(types) else child
        for p in range(excitation.terms):
            children = excitation.branching[p] * impacts[i, p] * (excitation.parent[p] == parent)
            for k in range(count):
                work[p, count + k] += children * (features[i, k] - centres[p, k])
                if parent == child:
                    rate_slopes[row, columns[p] + k] += excitation.decay[p] * work[p, k]
        row += parent == child
