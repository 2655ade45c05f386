"""VaR and ES of one bar's loss distribution."""

import math

from streamhawkes.arrays import Record
from streamhawkes.jit.decorators import inlined, internal
from streamhawkes.risk.tail.price_grid import grid_pull, in_whole_steps

_LOG_HALF = math.log(0.5)
_MARGIN = 0.002  # in steps: rounding must not make a loss of just VaR a breach
_MAX_FALL = 0.5  # beyond this share of the price, steps are counted as even in the logarithm


@inlined
def _in_tail(outlook: Record, xi: float, log_rarity: float) -> tuple[float, float]:
    """`VaR = u + σ (r^ξ - 1) / ξ` and `ES = VaR + σ r^ξ / (1 - ξ)`, for `r = p / (1 - level)`."""
    growth = math.expm1(xi * log_rarity)
    var = outlook.threshold + outlook.excess_scale * growth / xi
    local_scale = outlook.excess_scale * (1.0 + growth)
    es = var + local_scale / (1.0 - xi)
    if outlook.step == 0.0:
        return var, es
    off_var, off_es = grid_pull(var, outlook, local_scale)
    return var - off_var, es - off_es


@inlined
def _in_body(
    outlook: Record, xi: float, log_p: float, mass: float, log_mass: float
) -> tuple[float, float]:
    """Below the threshold, survival falls exponentially from 1/2 at no loss to `p`."""
    body_scale, tail_share = outlook.threshold / (_LOG_HALF - log_p), outlook.p_exceed / mass
    var = body_scale * (_LOG_HALF - log_mass)
    # The mean were the body to go on for ever, with the tail put in place of its end.
    es = var + body_scale + tail_share * (outlook.excess_scale / (1.0 - xi) - body_scale)
    if outlook.step == 0.0:
        return var, es
    off_var, off_es = grid_pull(var, outlook, body_scale)
    off_tail = grid_pull(outlook.threshold, outlook, outlook.excess_scale)[1]
    off_end = grid_pull(outlook.threshold, outlook, body_scale)[1]
    return var - off_var, es - off_es - tail_share * (off_tail - off_end)


@internal
def _survival(excess: float, scale: float, xi: float) -> float:
    stretch = xi * excess / scale
    return math.exp(-math.log1p(stretch) / xi) if stretch > -1.0 else 0.0


@inlined
def _on_steps(outlook: Record, xi: float, log_rarity: float) -> tuple[float, float]:
    """The same for a loss of whole steps, with `P(more than k steps) = p · P(excess > k steps)`.

    ES adds up those probabilities from VaR on: two terms, and Euler-Maclaurin for the rest.
    """
    scale = outlook.excess_scale / outlook.step
    steps = float(math.ceil(min(scale * math.expm1(xi * max(log_rarity, 0.0)) / xi, 1e15)))
    local_scale = scale + xi * (steps + 1.5)
    spread = local_scale / (1.0 - xi) - 1.0 / (24.0 * local_scale) if local_scale > 0.0 else 0.0
    rest = _survival(steps + 1.5, scale, xi) * max(spread, 0.0)
    beyond = _survival(steps, scale, xi) + _survival(steps + 1.0, scale, xi) + rest
    fall = (steps + _MARGIN) * outlook.step if steps > 0.0 else 0.0
    var = max(fall - _MAX_FALL, 0.0) - math.log1p(-min(fall, _MAX_FALL))
    var = fall if outlook.absolute else var
    return var, var + outlook.step * beyond * math.exp(log_rarity)


@internal
def measure(tail: Record, outlook: Record, risk: Record) -> None:
    """Write the outlook's exceedance probability, and its VaR and ES at each level, to `risk`."""
    xi, log_p = tail.parameters.xi, math.log(outlook.p_exceed)
    risk.p_exceed = outlook.p_exceed
    for i in range(tail.level_count):
        log_mass = tail.log_tail_masses[i]
        if in_whole_steps(outlook.threshold, outlook.step):
            var, es = _on_steps(outlook, xi, log_p - log_mass)
        elif log_p < log_mass and tail.parameters.adaptive:
            var, es = _in_body(outlook, xi, log_p, tail.tail_masses[i], log_mass)
        else:  # the fixed model has no body, and stops at its threshold
            var, es = _in_tail(outlook, xi, max(log_p - log_mass, 0.0))
        if i > 0:  # levels rise; rounding where the grid flattens the quantiles must not undo it
            var, es = max(var, risk.var[i - 1]), max(es, risk.es[i - 1])
        risk.var[i], risk.es[i] = var, max(es, var)
