"""The likelihood of stamps: which steps of a coarse clock had an event, and which had none.

An event counts as coming at the end of its step. With `S` the survival since the last one, a stamp
at `t` has the probability `S(t - step) - S(t)`, in place of the density `λ(t) S(t)`.
"""

import math

from streamhawkes.arrays import Floats, Record
from streamhawkes.jit.decorators import compiled
from streamhawkes.jit.lanes import WIDTH, load, store
from streamhawkes.process.filtering.hazards import is_renewal
from streamhawkes.process.filtering.scores import Tangents, quiet_scores, renewal_event
from streamhawkes.process.filtering.step import advance


@compiled
def stamped_score_pass(
    state: Record,
    digamma: float,
    tangents: Tangents,
    edges: Floats,
    rates: Floats,
    rate_slopes: Floats,
    integrals: Floats,
    slopes: Floats,
    scores: Floats,
) -> float:
    """The log probability of the stamps; `scores` gets each one's derivatives.

    `edges` holds where each event's step opens and where it closes, and then the end. The next
    four have a row for each edge: the excitation there, its derivatives, its integral since the
    edge before, and minus that one's derivatives, which this overwrites.
    """
    log_likelihood, previous = 0.0, 0.0
    for i in range(len(scores)):
        opens, closes, score = 2 * i, 2 * i + 1, scores[i]
        if edges[opens] > previous:
            advance(state, edges[opens] - previous)
            quiet_scores(state, digamma, tangents, edges[opens] - previous, score)
        before = state.log_quiet
        log_likelihood += before - integrals[opens]
        odds = 0.0
        if closes < len(edges):
            advance(state, edges[closes] - edges[opens])
            quiet_scores(state, digamma, tangents, edges[closes] - previous, slopes[closes])
            within = max(before - state.log_quiet + integrals[closes], 1e-300)
            log_likelihood += math.log(-math.expm1(-within))
            odds, previous = 1.0 / math.expm1(min(within, 700.0)), edges[closes]
        for column in range(0, len(score), WIDTH):
            quiet = load(score, column)
            last_step = load(slopes[min(closes, len(edges) - 1)], column) - quiet
            store(score, column, quiet + load(slopes[opens], column) - odds * last_step)
        if closes < len(edges) and is_renewal(state.baseline):
            state.offspring_rate = rates[closes]
            renewal_event(state, digamma, tangents, rate_slopes[closes], slopes[closes])
        state.log_quiet = 0.0
    return log_likelihood
