"""What the stamps tell of the wait for the next event, and so of `p_next`, compiled."""

import math

import numpy as np

from streamhawkes.arrays import Record
from streamhawkes.jit.decorators import inlined, internal

_STEP_TOLERANCE = 1e-6  # relative: a sum of gaps is a little off
_LEVEL_RATE, _MAX_LOG_LEVEL, _SUREST_HAZARD = 0.01, 2.0, 10.0


@inlined
def came_in_time(stream: Record, wait: float) -> bool:
    return wait <= stream.lookahead * (1.0 + _STEP_TOLERANCE)


@inlined
def shows_outcome(stream: Record, wait: float) -> bool:
    """Whether a wait bears on `p_next`. No stamp tells of less than a step."""
    return wait > 0.0 and came_in_time(stream, stream.step)


@inlined
def visible_lookahead(stream: Record) -> float:
    """On a coarse clock, only whole steps show."""
    if 0.0 < stream.step < stream.lookahead:
        return stream.step * math.floor(stream.lookahead / stream.step + _STEP_TOLERANCE)
    return stream.lookahead


@inlined
def _scatter(count: int) -> float:
    """A number in [0, 1) that looks random, by the SplitMix64 hash of `count`."""
    bits = np.uint64(count) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@internal
def score_stamp(stream: Record, kind: int, log_quiet: float) -> tuple[float, float]:
    """A stamp's log probability per unit of time, and a residual drawn from within its step."""
    within = min(max(stream.step_hazards[kind], 0.0), -log_quiet)
    before, chance = log_quiet + within, -math.expm1(-within)
    residual = 1.0 - math.exp(before) * (1.0 - chance * _scatter(stream.event_count))
    return before + math.log(chance / stream.step), residual


@internal
def learn_level(stream: Record) -> None:
    """Follow a market that has changed since the fit, by a gradient step on `p_next`'s log loss."""
    hazard, stream.event_hazard = stream.event_hazard, 0.0
    if hazard > 0.0 and shows_outcome(stream, stream.quiet):
        hazard = min(hazard, _SUREST_HAZARD)
        score = hazard / math.expm1(hazard) if came_in_time(stream, stream.quiet) else -hazard
        log_level = stream.log_level + _LEVEL_RATE * score
        stream.log_level = max(-_MAX_LOG_LEVEL, min(log_level, _MAX_LOG_LEVEL))
