"""The filter's analytic derivatives: each event's score, by forward differentiation.

A row of scores has one column per parameter, padded to whole lanes. Columns 0 and 1 are the
baseline's: log shape and log scale, or for Poisson nothing and log mean wait. The rest are the
excitation's, whose derivatives the caller supplies, so any kernel can be fitted.

A candidate's weight is `log w_j = b_j - U(age_j) + c`, where `b_j` is fixed at its birth and `c`
is common to all. So derivatives are stored only at births and poolings, and merely read between.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats, Record
from streamhawkes.jit.decorators import compiled, inlined, internal
from streamhawkes.jit.lanes import (
    WIDTH,
    Lanes,
    at_least,
    full,
    lane_numbers,
    load,
    multiply_add,
    store,
    total,
    where,
)
from streamhawkes.process.filtering.gamma_tail import gamma_tail_by_shape
from streamhawkes.process.filtering.hazards import MIN_AGE, is_renewal
from streamhawkes.process.filtering.state import WEIBULL
from streamhawkes.process.filtering.step import advance, observe

BASELINE_COLUMNS = 2


class Tangents(NamedTuple):
    """Derivatives that follow the candidates: a row per candidate, a column per parameter."""

    births: Floats  # of b_j
    ages: Floats  # of age_j, which pooling makes depend on the parameters
    common: Floats  # of c
    by_shape: Floats  # ∂U(age_j) / ∂ log shape
    old_ages: Floats  # the candidates as they were before tidying
    old_weights: Floats


def new_tangents(state: Record, columns: int) -> Tangents:
    capacity = len(state["candidates"]["ages"]) + 1
    births, ages = np.zeros((2, capacity, columns))
    return Tangents(births, ages, np.zeros(columns), *np.zeros((3, capacity)))


@inlined
def _baseline_columns(column: int, by_shape: float, by_scale: float) -> Lanes:
    number = lane_numbers() + column
    return where(number == 0, by_shape, where(number == 1, by_scale, 0.0))


@internal
def _direct_terms(
    state: Record, digamma: float, by_shape: Floats
) -> tuple[float, float, float, float]:
    """`-Σ w ∂U` and `Σ w h ∂ log f` at fixed ages, each by log shape and by log scale."""
    baseline, candidates = state.baseline, state.candidates
    shape = baseline.shape
    mass_shape, mass_scale, rate_shape, rate_scale = full(0.0), full(0.0), full(0.0), full(0.0)
    for j in range(0, candidates.count, WIDTH):
        weight, hazard = load(candidates.weights, j), load(candidates.hazards, j)
        age = at_least(where(weight > 0.0, load(candidates.ages, j), 0.0), MIN_AGE)
        log_x = load(candidates.log_ages, j)
        if baseline.kind == WEIBULL:
            cumulative_shape = load(candidates.cumulative, j) * shape * log_x
            density_shape = 1.0 + shape * log_x - cumulative_shape
        else:
            x = age / baseline.scale
            cumulative_shape = shape * gamma_tail_by_shape(shape, digamma, x, log_x, hazard * age)
            density_shape = shape * (log_x - digamma)
        store(by_shape, j, cumulative_shape)
        share = weight * hazard
        mass_shape -= weight * cumulative_shape
        mass_scale += share * age
        rate_shape += share * density_shape
        rate_scale -= share * multiply_add(age, load(candidates.density_slopes, j), 1.0)
    return total(mass_shape), total(mass_scale), total(rate_shape), total(rate_scale)


@inlined
def _carried_terms(candidates: Record, tangents: Tangents, column: int) -> tuple[Lanes, Lanes]:
    """The parts of `d Σ w` and `d Σ w h` that come through births and pooled ages."""
    mass, rate = full(0.0), full(0.0)
    mass_by_age, rate_by_age = full(0.0), full(0.0)
    for j in range(candidates.count):
        birth, age = load(tangents.births[j], column), load(tangents.ages[j], column)
        weight = candidates.weights[j]
        share = weight * candidates.hazards[j]
        mass = multiply_add(weight, birth, mass)
        rate = multiply_add(share, birth, rate)
        mass_by_age = multiply_add(share, age, mass_by_age)
        rate_by_age = multiply_add(share * candidates.density_slopes[j], age, rate_by_age)
    return mass - mass_by_age, rate + rate_by_age


@internal
def _add_cumulative(candidates: Record, tangents: Tangents, count: int, sign: float) -> None:
    """Add `sign · dU(age_j)`: this turns derivatives of `log w_j` into those of `b_j`, and back."""
    for column in range(0, len(tangents.common), WIDTH):
        for j in range(count):
            hazard = candidates.hazards[j]
            direct = _baseline_columns(column, tangents.by_shape[j], -hazard * candidates.ages[j])
            change = multiply_add(hazard, load(tangents.ages[j], column), direct)
            store(tangents.births[j], column, load(tangents.births[j], column) + sign * change)


@internal
def _follow_tidying(state: Record, digamma: float, tangents: Tangents, old_count: int) -> None:
    """Pool the derivatives as `tidy` pooled the candidates. The newest is in row `old_count`."""
    candidates = state.candidates
    newest = candidates.count - 1
    for column in range(0, len(tangents.common), WIDTH):
        mean = candidates.weights[newest] * load(tangents.births[old_count], column)
        mass, log_weight, age = 0.0, full(0.0), full(0.0)
        for j in range(old_count):
            place = candidates.moved_to[j]
            if place < 0:
                continue
            weight, own = tangents.old_weights[j], load(tangents.births[j], column)
            offset = tangents.old_ages[j] - candidates.ages[place]
            mass += weight
            log_weight = multiply_add(weight, own, log_weight)
            age = multiply_add(
                weight, multiply_add(offset, own, load(tangents.ages[j], column)), age
            )
            if j + 1 == old_count or candidates.moved_to[j + 1] != place:
                per_mass = 1.0 / mass if mass > 1e-300 else 0.0
                store(tangents.births[place], column, log_weight * per_mass)
                store(tangents.ages[place], column, age * per_mass)
                mean = multiply_add(candidates.weights[place] * per_mass, log_weight, mean)
                mass, log_weight, age = 0.0, full(0.0), full(0.0)
        store(tangents.births[newest], column, load(tangents.births[old_count], column))
        store(tangents.ages[newest], column, full(0.0))
        store(tangents.common, column, -mean)  # the weights were renormalised
    _direct_terms(state, digamma, tangents.by_shape)
    _add_cumulative(candidates, tangents, newest, 1.0)


@inlined
def renewal_event(
    state: Record, digamma: float, tangents: Tangents, rate_slopes: Floats, score: Floats
) -> None:
    candidates, count = state.candidates, state.candidates.count
    immigrants, offspring = state.immigrant_rate, state.offspring_rate
    per_intensity = 1.0 / (immigrants + offspring)
    mass_shape, mass_scale, rate_shape, rate_scale = _direct_terms(
        state, digamma, tangents.by_shape
    )
    for column in range(0, len(score), WIDTH):
        common, offspring_slope = load(tangents.common, column), load(rate_slopes, column)
        mass, rate = _carried_terms(candidates, tangents, column)
        mass += common + _baseline_columns(column, mass_shape, mass_scale)
        rate += immigrants * common + _baseline_columns(column, rate_shape, rate_scale)
        own = (rate + offspring * mass + offspring_slope) * per_intensity
        store(score, column, load(score, column) + own)
        # A share too small to divide by leaves a weight too small to matter.
        common += offspring_slope * (1.0 / offspring if offspring > 1e-280 else 0.0) - own
        birth = rate * (1.0 / immigrants if immigrants > 1e-280 else 0.0) - own - common
        store(tangents.common, column, common)
        store(tangents.births[count], column, birth)
        store(tangents.ages[count], column, full(0.0))
    tidying = count >= candidates.tidy_at
    if tidying:
        _add_cumulative(candidates, tangents, count, -1.0)
        for j in range(count):
            tangents.old_ages[j], tangents.old_weights[j] = (
                candidates.ages[j],
                candidates.weights[j],
            )
    observe(state)
    if tidying:
        _follow_tidying(state, digamma, tangents, count)


@internal
def quiet_scores(
    state: Record, digamma: float, tangents: Tangents, quiet: float, score: Floats
) -> None:
    """Add the derivatives of log P(no immigrant in the `quiet` time since the last event)."""
    by_shape, by_scale = 0.0, state.baseline.rate * quiet
    if is_renewal(state.baseline):
        by_shape, by_scale, _, _ = _direct_terms(state, digamma, tangents.by_shape)
    for column in range(0, len(score), WIDTH):
        own = _carried_terms(state.candidates, tangents, column)[0] + load(tangents.common, column)
        own += _baseline_columns(column, by_shape, by_scale)
        store(score, column, load(score, column) + own)


@compiled
def score_pass(
    state: Record,
    digamma: float,
    tangents: Tangents,
    times: Floats,
    end: float,
    rates: Floats,
    rate_slopes: Floats,
    scores: Floats,
) -> float:
    """The log-likelihood less the excitation's integral, with its derivatives added to `scores`.

    `state` is a new filter without kernels, and `tangents` is new too. `rates[i]` is the
    excitation at event `i`, and `rate_slopes[i]` its derivatives. `scores` has one more row, for
    the quiet time to `end`. `digamma` is that of a gamma law's shape.
    """
    renewal, rate = is_renewal(state.baseline), state.baseline.rate
    log_likelihood, previous = 0.0, 0.0
    for i in range(len(times)):
        gap, previous = times[i] - previous, times[i]
        advance(state, gap)
        state.offspring_rate = rates[i]
        intensity = state.immigrant_rate + rates[i]
        log_likelihood += state.log_quiet + math.log(intensity)
        if renewal:
            renewal_event(state, digamma, tangents, rate_slopes[i], scores[i])
            continue
        state.log_quiet = 0.0
        for column in range(0, scores.shape[1], WIDTH):
            own = load(rate_slopes[i], column) / intensity
            own += _baseline_columns(column, 0.0, rate * gap - rate / intensity)
            store(scores[i], column, load(scores[i], column) + own)

    advance(state, end - previous)
    quiet_scores(state, digamma, tangents, end - previous, scores[len(times)])
    return log_likelihood + state.log_quiet


@compiled
def sum_scores(scores: Floats, gradient: Floats, information: Floats) -> None:
    """Add the rows to `gradient`, and their outer products to `information`, in a fixed order.

    That may have fewer rows than columns. Only its lower triangle is sure to be filled.
    """
    for i in range(len(scores)):
        for column in range(0, scores.shape[1], WIDTH):
            score = load(scores[i], column)
            store(gradient, column, load(gradient, column) + score)
            for k in range(column, len(information)):
                row = information[k]
                store(row, column, multiply_add(scores[i, k], score, load(row, column)))
