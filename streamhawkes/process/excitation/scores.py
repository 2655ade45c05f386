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
    `types` or `impacts` mean one type or no marks. Events at one time do not excite each other.
    """
    terms = excitation.terms
    pending, retained = excitation.pending, excitation.pending_ahead
    by_mean, due = work[0], work[1]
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
        impact = impacts[i] if len(impacts) else 1.0
        for p in range(terms):
            if excitation.parent[p] == parent:
                due[p] += excitation.branching[p] * impact
    return integral
