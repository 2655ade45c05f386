"""The filter step. Likelihood, residuals, batch replay and the live tick all go through it.

At each event: `advance` over the gap, `observe` the event, `excite` the future. The intensity
is `λ = Σ w_j h(age_j) + φ`, where `w` is the distribution of the most recent immigrant, `h` the
renewal hazard and `φ` the excitation.
"""

import math

from streamhawkes.arrays import Record
from streamhawkes.jit.decorators import compiled, inlined, internal
from streamhawkes.jit.elementary import exp
from streamhawkes.jit.lanes import (
    WIDTH,
    at_least,
    at_most,
    full,
    lane_numbers,
    load,
    multiply_add,
    store,
    total,
    where,
)
from streamhawkes.process.filtering.hazards import is_renewal, renewal_hazards, table_at
from streamhawkes.process.filtering.state import POISSON
from streamhawkes.process.filtering.tidying import tidy

_UNDERFLOW = 1e-100


@internal
def _rescue_weights(candidates: Record) -> float:
    """Redo the survival in logarithms after a gap that underflows it; return the log factor."""
    largest = -math.inf
    for j in range(candidates.count):
        growth = max(0.0, candidates.cumulative_ahead[j] - candidates.cumulative[j])
        candidates.weights_ahead[j] = math.log(candidates.weights[j]) - growth
        largest = max(largest, candidates.weights_ahead[j])
    for j in range(candidates.count):
        candidates.weights_ahead[j] = math.exp(candidates.weights_ahead[j] - largest)
    return largest


@inlined
def _mixture(candidates: Record) -> tuple[float, float, float]:
    """`Σ w`, `Σ w h` and `Σ w (h' - h²)`, under the weights ahead."""
    survivors, density, slope = full(0.0), full(0.0), full(0.0)
    for j in range(0, candidates.count, WIDTH):
        weight = load(candidates.weights_ahead, j)
        share = weight * load(candidates.hazards, j)
        survivors += weight
        density += share
        slope = multiply_add(share, load(candidates.density_slopes, j), slope)
    return total(survivors), total(density), total(slope)


@inlined
def _renewal_ahead(baseline: Record, candidates: Record, gap: float) -> tuple[float, float, float]:
    """`w_j ← w_j exp(U(age_j) - U(age_j + gap))`, and the mixture's hazard under these weights."""
    renewal_hazards(baseline, candidates, gap)
    for j in range(0, candidates.count, WIDTH):
        growth = load(candidates.cumulative, j) - load(candidates.cumulative_ahead, j)
        store(candidates.weights_ahead, j, load(candidates.weights, j) * exp(at_most(growth, 0.0)))
    log_factor, (survivors, density, slope) = 0.0, _mixture(candidates)
    if survivors < _UNDERFLOW:
        log_factor = _rescue_weights(candidates)
        survivors, density, slope = _mixture(candidates)
    candidates.survivors, rate = survivors, density / survivors
    return -log_factor - math.log(survivors), rate, slope / survivors + rate * rate


@internal
def immigration_ahead(state: Record, gap: float) -> tuple[float, float, float]:
    """The integral over `gap`, final value and slope of the immigrant rate, if no event comes."""
    baseline = state.baseline
    if is_renewal(baseline):
        return _renewal_ahead(baseline, state.candidates, gap)
    if baseline.kind == POISSON:
        return baseline.rate * gap, baseline.rate, 0.0
    integral, rate, slope = table_at(baseline.table, state.time + gap)
    return integral - table_at(baseline.table, state.time)[0], rate, slope


@inlined
def excitation_ahead(excitation: Record, gap: float) -> tuple[float, float, float]:
    """The same three for `φ = Σ pending_p · decay_p · exp(-decay_p · gap)`."""
    integral, rate, slope = full(0.0), full(0.0), full(0.0)
    for p in range(0, excitation.terms, WIDTH):
        decay, pending = load(excitation.decay, p), load(excitation.pending, p)
        remaining = pending * exp(decay * -gap)
        store(excitation.pending_ahead, p, remaining)
        integral += pending - remaining
        rate += decay * remaining
        slope -= decay * decay * remaining
    return total(integral), total(rate), total(slope)


@inlined
def decay_excitation(excitation: Record, gap: float) -> tuple[float, float]:
    """Let `gap` pass for the excitation alone. Returns its integral and final rate."""
    integral, rate, _ = excitation_ahead(excitation, gap)
    for p in range(0, excitation.terms, WIDTH):
        store(excitation.pending, p, load(excitation.pending_ahead, p))
    return integral, rate


@compiled
def look_ahead(state: Record, gap: float) -> tuple[float, float, float]:
    """The next event's cumulative hazard, hazard and hazard slope `gap` from now.

    Only scratch fields change.
    """
    offspring = excitation_ahead(state.excitation, gap)
    immigrants = immigration_ahead(state, gap)
    return immigrants[0] + offspring[0], immigrants[1] + offspring[1], immigrants[2] + offspring[2]


@compiled
def advance(state: Record, gap: float) -> None:
    """Let `gap` pass with no event. Afterwards the two rates sum to the intensity."""
    candidates = state.candidates
    offspring, state.offspring_rate = decay_excitation(state.excitation, gap)
    immigrants, state.immigrant_rate, _ = immigration_ahead(state, gap)
    per_survivor = 1.0 / candidates.survivors
    for j in range(0, candidates.count, WIDTH):
        store(candidates.ages, j, load(candidates.ages, j) + gap)
        store(candidates.cumulative, j, load(candidates.cumulative_ahead, j))
        store(candidates.weights, j, load(candidates.weights_ahead, j) * per_survivor)
    state.log_quiet -= immigrants + offspring
    state.time += gap


@inlined
def _scale_weights(candidates: Record, factor: float) -> None:
    for j in range(0, candidates.count, WIDTH):
        store(candidates.weights, j, load(candidates.weights, j) * factor)


@inlined
def _add_candidate(candidates: Record, weight: float) -> None:
    # Whole-block stores: the vector loads that follow would stall on single-float ones.
    block = candidates.count // WIDTH * WIDTH
    newest = lane_numbers() == candidates.count - block
    store(candidates.ages, block, where(newest, 0.0, load(candidates.ages, block)))
    store(candidates.cumulative, block, where(newest, 0.0, load(candidates.cumulative, block)))
    store(candidates.weights, block, where(newest, weight, load(candidates.weights, block)))
    candidates.count += 1


@compiled
def observe(state: Record) -> None:
    """Take an event at the present time into the distribution of the most recent immigrant.

    Each candidate keeps the share `φ / λ` of its weight, and the event joins with the rest.
    The event's log density is `log_quiet + log λ`, read before this call.
    """
    intensity = state.immigrant_rate + state.offspring_rate
    possible = intensity > 0.0
    state.p_immigrant = state.immigrant_rate / intensity if possible else 1.0
    state.log_quiet = 0.0
    if not is_renewal(state.baseline):
        return
    candidates, weight = state.candidates, state.p_immigrant
    _scale_weights(candidates, state.offspring_rate / intensity if possible else 0.0)
    if candidates.count >= candidates.tidy_at:
        tidy(state.baseline, candidates)
        kept = weight
        for j in range(candidates.count):
            kept += candidates.weights[j]
        if kept > 0.0:
            _scale_weights(candidates, 1.0 / kept)
        weight = weight / kept if kept > 0.0 else 1.0
    _add_candidate(candidates, weight)


@compiled
def excite(state: Record, parent: int, impact: float) -> None:
    """Add the expected children of an event of type `parent`, scaled by its mark's `impact`."""
    excitation = state.excitation
    for p in range(0, excitation.terms, WIDTH):
        children = where(load(excitation.parent, p) == parent, load(excitation.branching, p), 0.0)
        store(excitation.pending, p, multiply_add(children, impact, load(excitation.pending, p)))


@internal
def excite_by_marks(
    state: Record, parent: int, features: tuple[float, float, float], is_new: bool
) -> None:
    """`excite` with an impact for each term. Unless `is_new`, it replaces the latest event's."""
    excitation, earlier = state.excitation, 0.0 if is_new else 1.0
    for p in range(0, excitation.terms, WIDTH):
        exponent = load(excitation.impact[0], p)
        for k in range(3):
            exponent = multiply_add(load(excitation.impact[k + 1], p), features[k], exponent)
        applied, is_own = load(excitation.applied, p), load(excitation.parent, p) == parent
        impact = exp(exponent)
        children = where(is_own, load(excitation.branching, p), 0.0)
        pending = multiply_add(children, impact - applied * earlier, load(excitation.pending, p))
        store(excitation.pending, p, at_least(pending, 0.0))
        store(excitation.applied, p, where(is_own, impact, applied))


@compiled
def step(state: Record, gap: float, impact: float) -> float:
    """One event of a single-type process, `gap` from now. Returns its log density."""
    advance(state, gap)
    log_density = state.log_quiet + math.log(state.immigrant_rate + state.offspring_rate)
    observe(state)
    excite(state, 0, impact)
    return log_density
