"""The two VaR models that every desk knows, to compare against.

Each takes losses in time order and returns (VaR, ES) arrays of the same length. Element `i` is
the forecast of `loss[i]` from earlier losses only, so the first is NaN.
"""

import math
from statistics import NormalDist

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import compiled

RISKMETRICS_DECAY = 0.94


def historical_simulation(
    loss: Floats, level: float, window: int | None = None
) -> tuple[Floats, Floats]:
    """VaR and ES of the empirical distribution of the last `window` losses, or of all so far.

    The default is 250 bars, and more above 99%, so that 2.5 losses are expected beyond VaR.
    """
    window = window or max(250, round(2.5 / (1.0 - level)))
    var, es = np.full(len(loss), np.nan), np.full(len(loss), np.nan)
    _roll_sorted(np.array(loss, np.float64), level, np.empty(window), var, es)
    return var, es


def ewma(loss: Floats, level: float, decay: float = RISKMETRICS_DECAY) -> tuple[Floats, Floats]:
    """Normal VaR and ES with mean 0, and an exponentially weighted mean of squares as variance."""
    deviation = np.full(len(loss), np.nan)
    _smooth_squares(np.array(loss, np.float64), decay, deviation)
    quantile = NormalDist().inv_cdf(level)
    return deviation * quantile, deviation * NormalDist().pdf(quantile) / (1.0 - level)


@compiled
def _roll_sorted(loss: Floats, level: float, ordered: Floats, var: Floats, es: Floats) -> None:
    window = len(ordered)
    for bar in range(1, len(loss)):
        count = min(bar, window)
        # The newest loss takes the place of the one that leaves, then moves to its rank.
        place = count - 1
        if bar > window:
            while place > 0 and ordered[place] != loss[bar - 1 - window]:
                place -= 1
        newest = loss[bar - 1]
        while place > 0 and ordered[place - 1] > newest:
            ordered[place] = ordered[place - 1]
            place -= 1
        while place < count - 1 and ordered[place + 1] < newest:
            ordered[place] = ordered[place + 1]
            place += 1
        ordered[place] = newest

        rank = max(math.ceil(level * count - 1e-9), 1)
        var[bar] = ordered[rank - 1]
        excess = 0.0
        for beyond in range(rank, count):
            excess += ordered[beyond] - var[bar]
        es[bar] = var[bar] + excess / (count * (1.0 - level))


@compiled
def _smooth_squares(loss: Floats, decay: float, deviation: Floats) -> None:
    squares = weight = 0.0
    for bar in range(1, len(loss)):
        squares = decay * squares + loss[bar - 1] ** 2
        weight = decay * weight + 1.0
        deviation[bar] = math.sqrt(squares / weight)
