"""The strongest simple rival: a scale that is a positive sum of means of past ranges and falls."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import compiled

_RANGE_HALF_LIVES, _FALL_HALF_LIFE = (1, 4, 16, 100), 6
_FIRST_FIT, _REFIT_EVERY, _WINDOW = 30, 250, 2000
_ROUNDS = 5


def range_rival(loss: Floats, swing: Floats, levels: Sequence[float]) -> tuple[Floats, Floats]:
    """VaR and ES for each bar and level, from earlier bars only.

    The six weights are fitted to `|loss|` by exponential quasi-likelihood. VaR and ES are the scale
    times those of the window's scaled losses. `swing` is each bar's true range.
    """
    var, es = np.full((2, len(loss), len(levels)), np.nan)
    means = np.ones((6, len(loss)))
    inputs = [(np.maximum(swing, np.abs(loss)), life) for life in _RANGE_HALF_LIVES]
    for row, (values, life) in enumerate([*inputs, (np.maximum(loss, 0), _FALL_HALF_LIFE)], 1):
        _mean_before(values, 0.5 ** (1 / life), means[row])
    start = _FIRST_FIT
    while start < len(loss):
        past, ahead = (
            slice(max(1, start - _WINDOW), start),
            slice(start, start + min(start, _REFIT_EVERY)),
        )
        start, var[ahead], es[ahead] = ahead.stop, 0.0, 0.0
        if size := np.abs(loss[past]).mean():
            means[0] = size
            weights = _fit(means[:, past].T / size, np.abs(loss[past]) / size)
            scaled, scales = loss[past] / (weights @ means[:, past]), weights @ means[:, ahead]
            quantiles = np.quantile(scaled, levels)
            var[ahead] = np.outer(scales, quantiles)
            es[ahead] = np.outer(scales, [scaled[scaled >= q].mean() for q in quantiles])
    return var, es


def _fit(means: Floats, sizes: Floats) -> Floats:
    """Fisher scoring: least squares with each bar weighted by one over its squared scale."""
    weights = np.full(6, 1 / means.sum(axis=1).mean())
    for _ in range(_ROUNDS):
        scales = means @ weights
        weights = 0.25 * weights + 0.75 * nnls(means / scales[:, None], sizes / scales)[0]
    return weights


@compiled
def _mean_before(values: Floats, decay: float, means: Floats) -> None:
    total = weight = 0.0
    for bar in range(len(values)):
        means[bar] = total / weight if bar else math.nan
        total, weight = decay * total + values[bar], decay * weight + 1.0
