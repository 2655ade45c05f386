"""Compiled passes of the filter over whole arrays."""

import math

from streamhawkes.arrays import Floats, Record
from streamhawkes.jit.decorators import compiled
from streamhawkes.process.filtering.step import advance, excite, look_ahead, observe, step


@compiled
def log_likelihood_pass(state: Record, times: Floats, impacts: Floats) -> float:
    """The summed log densities of the events. Empty `impacts` means no marks."""
    log_likelihood, previous = 0.0, state.time
    for i in range(len(times)):
        log_likelihood += step(state, times[i] - previous, impacts[i] if len(impacts) else 1.0)
        previous = times[i]
    return log_likelihood


@compiled
def detailed_pass(
    state: Record,
    times: Floats,
    impacts: Floats,
    log_quiet: Floats,
    intensity: Floats,
    p_immigrant: Floats,
) -> None:
    """Fill, for each event, the log survival of its gap, the intensity and P(immigrant).

    On entry `log_quiet` and `intensity` hold the part due to any excitation that the filter does
    not carry itself (zeros if there is none).
    """
    previous = state.time
    for i in range(len(times)):
        advance(state, times[i] - previous)
        state.offspring_rate += intensity[i]
        log_quiet[i] += state.log_quiet
        intensity[i] = state.immigrant_rate + state.offspring_rate
        observe(state)
        excite(state, 0, impacts[i] if len(impacts) else 1.0)
        p_immigrant[i] = state.p_immigrant
        previous = times[i]


@compiled
def hazard_curve(state: Record, lags: Floats, cumulative: Floats, hazard: Floats) -> None:
    """Fill the next event's cumulative hazard and hazard at each lag."""
    for i in range(len(lags)):
        cumulative[i], hazard[i], _ = look_ahead(state, lags[i])


@compiled
def first_disorder(times: Floats) -> int:
    """The first index whose time is not finite and after the one before (or 0), else -1."""
    previous = 0.0
    for i in range(len(times)):
        if not previous < times[i] < math.inf:
            return i
        previous = times[i]
    return -1
