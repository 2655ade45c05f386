"""Compiled passes over events of several types, with one filter per type.

Excitation depends only on observed events, so the types' most recent immigrants are independent
given the history, and no joint table is needed.
"""

import math

from streamhawkes.arrays import Floats, Integers, Records
from streamhawkes.jit.decorators import compiled
from streamhawkes.process.filtering.step import advance, excite, observe


@compiled
def advance_all(filters: Records, gap: float) -> None:
    """A gap of 0 leaves the rates as they were, so events at one time do not excite each other."""
    if gap > 0.0:
        for m in range(len(filters)):
            advance(filters[m], gap)


@compiled
def take_event(filters: Records, kind: int) -> float:
    """An event of type `kind`, now. Returns its log density given its type's previous event."""
    own = filters[kind]
    log_density = own.log_quiet + math.log(own.immigrant_rate + own.offspring_rate)
    observe(own)
    for m in range(len(filters)):
        excite(filters[m], kind, 1.0)
    return log_density


@compiled
def multi_pass(filters: Records, times: Floats, types: Integers, end: float) -> float:
    """The log-likelihood to `end`, where it leaves the filters."""
    log_likelihood, previous = 0.0, 0.0
    for i in range(len(times)):
        advance_all(filters, times[i] - previous)
        log_likelihood += take_event(filters, types[i])
        previous = times[i]
    advance_all(filters, end - previous)
    for m in range(len(filters)):
        log_likelihood += filters[m].log_quiet
    return log_likelihood


@compiled
def detailed_multi_pass(
    filters: Records,
    times: Floats,
    types: Integers,
    intensities: Floats,
    log_survival: Floats,
    own_log_survival: Floats,
    p_immigrant: Floats,
) -> None:
    """Fill the fields of `MultiFiltered`. `log_survival` is zero on entry."""
    previous = 0.0
    for i in range(len(times)):
        for m in range(len(filters)):
            state = filters[m]
            if times[i] > previous:
                before = state.log_quiet
                advance(state, times[i] - previous)
                log_survival[i] += state.log_quiet - before
            intensities[i, m] = state.immigrant_rate + state.offspring_rate
        own_log_survival[i] = filters[types[i]].log_quiet
        take_event(filters, types[i])
        p_immigrant[i], previous = filters[types[i]].p_immigrant, times[i]
