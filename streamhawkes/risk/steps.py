"""VaR and ES over several bars, from those of one.

`risk(h) = risk(1) · h^(1/2 + e) · (usual ES / ES)^w`. The last factor pulls risk toward its long
mean, which it has time to return to. The excess exponent `e` is for bars of a day or more, whose
falls come in runs: the root of time alone is breached too often, the more so the higher the level.
"""

import math

from streamhawkes.jit.decorators import inlined

_PULL, _MOST_PULL = 0.09, 0.5  # w, for each unit of log h
_EXCESS, _EXCESS_SLOPE = 0.03, 0.015  # e at 95%, and for each unit of log rarity beyond that
_LEAST_VAR = 0.6  # of ES


def pull(steps: int) -> float:
    return min(_PULL * math.log(steps), _MOST_PULL)


def growth(steps: int, level: float, is_intraday: bool) -> float:
    excess = 0.0 if is_intraday else _EXCESS + _EXCESS_SLOPE * math.log(0.05 / (1 - level))
    return steps ** (0.5 + excess)


@inlined
def over_steps(var: float, es: float, factor: float) -> tuple[float, float]:
    """Where most bars are flat one bar's VaR may be 0, and that of their sum is not."""
    return factor * max(var, _LEAST_VAR * es), factor * es
