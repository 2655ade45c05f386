"""The probability of the stamps, by a particle filter.

A particle is each term's pending children and each type's last immigrant. At a stamp, every
particle draws its events' times uniformly, is weighed by their likelihood, and they are resampled.
"""

import math

import numpy as np

from streamhawkes.arrays import Floats, Integers, Record, Records
from streamhawkes.estimation.censoring.gibbs import cumulative_hazard, log_density
from streamhawkes.jit.decorators import allocating, internal
from streamhawkes.process.filtering.hazards import is_renewal, table_at
from streamhawkes.process.filtering.state import POISSON

# A particle has a row for each type: these columns, and then its terms' pending children.
_NOW, _LAST_IMMIGRANT, _SPENT, _TERMS = range(4)


@internal
def _advance(state: Record, own: Floats, time: float) -> tuple[float, float]:
    """Move one type of a particle to `time`. Returns the log survival and the offspring rate."""
    terms, baseline, gap = state.excitation, state.baseline, time - own[_NOW]
    if is_renewal(baseline):
        spent = cumulative_hazard(baseline, time - own[_LAST_IMMIGRANT])
    elif baseline.kind == POISSON:
        spent = baseline.rate * time
    else:
        spent = table_at(baseline.table, time)[0]
    log_quiet, rate = own[_SPENT] - spent, 0.0
    own[_NOW], own[_SPENT] = time, spent
    for p in range(terms.terms):
        left = own[_TERMS + p] * math.exp(-terms.decay[p] * gap)
        log_quiet, rate = log_quiet + left - own[_TERMS + p], rate + terms.decay[p] * left
        own[_TERMS + p] = left
    return log_quiet, rate


@internal
def _take_event(
    filters: Records, particle: Floats, time: float, kind: int, impact: float, uniform: float
) -> float:
    """The event's log density."""
    log_weight = 0.0
    for m in range(len(filters)):
        own, baseline, terms = particle[m], filters[m].baseline, filters[m].excitation
        log_quiet, offspring = _advance(filters[m], own, time)
        log_weight += log_quiet
        if m == kind and is_renewal(baseline):
            hazard = math.exp(log_density(baseline, time - own[_LAST_IMMIGRANT]) + own[_SPENT])
            log_weight += math.log(max(hazard + offspring, 1e-300))
            if uniform * (hazard + offspring) < hazard:
                own[_LAST_IMMIGRANT], own[_SPENT] = time, 0.0
        elif m == kind:
            rate = baseline.rate if baseline.kind == POISSON else table_at(baseline.table, time)[1]
            log_weight += math.log(max(rate + offspring, 1e-300))
        for p in range(terms.terms):
            own[_TERMS + p] += terms.branching[p] * impact * (terms.parent[p] == kind)
    return log_weight


@allocating
def stamp_likelihood(
    filters: Records,
    events: tuple[Floats, Integers, Floats, float],
    spans: Floats,
    count: int,
    random: np.random.Generator,
) -> tuple[float, float]:
    """The log probability of each step's count per type, from `count` particles; and its variance.

    Each count's probability is per step to its power, so that it nears a density on a fine clock.
    """
    _, types, impacts, end = events
    width = _TERMS + filters[0].excitation.terms
    for m in range(len(filters)):
        width = max(width, _TERMS + filters[m].excitation.terms)
    particles, drawn = (
        np.zeros((count, len(filters), width)),
        np.zeros((count, len(filters), width)),
    )
    for k in range(count):
        for m in range(len(filters)):
            for p in range(width - _TERMS):
                particles[k, m, _TERMS + p] = filters[m].excitation.pending[p]
    weights, order, seen = np.zeros(count), np.arange(len(types)), np.zeros(len(filters))
    value, variance, first = 0.0, 0.0, 0
    while first <= len(types):
        stop = first + 1
        while stop < len(types) and spans[stop, 1] == spans[first, 1]:
            stop += 1
        last = min(stop, len(types))  # the final round has no events, and goes to the end
        seen[:] = 0.0
        for i in range(first, last):
            seen[types[i]] += 1.0
            value -= math.log(seen[types[i]])
        largest = -math.inf
        for k in range(count):
            log_weight, time = 0.0, spans[first, 0] if first < last else end
            for i in range(first, last):  # uniform times in order, for the events in any order
                time += (spans[i, 1] - time) * (1.0 - random.random() ** (1.0 / (last - i)))
                other = i + int(random.random() * (last - i))
                order[i], order[other] = order[other], order[i]
                kind, impact = types[order[i]], impacts[order[i]]
                log_weight += _take_event(
                    filters, particles[k], time, kind, impact, random.random()
                )
            for m in range(len(filters) if first == last else 0):
                log_weight += _advance(filters[m], particles[k, m], end)[0]
            weights[k], largest = log_weight, max(largest, log_weight)
        mass, squares = 0.0, 0.0
        for k in range(count):
            weights[k] = math.exp(weights[k] - largest)
            mass, squares = mass + weights[k], squares + weights[k] ** 2
        spread = max(squares / mass**2 - 1.0 / count, 0.0)
        # The logarithm of an unbiased estimate falls short by half its variance.
        value, variance = value + largest + math.log(mass / count) + spread / 2, variance + spread
        source, reached, offset = 0, weights[0], random.random()
        for k in range(count):
            while reached < (k + offset) * mass / count and source < count - 1:
                source += 1
                reached += weights[source]
            for m in range(len(filters)):
                for column in range(width):
                    drawn[k, m, column] = particles[source, m, column]
        particles, drawn, first = drawn, particles, stop
    return value, variance
