"""The generalised Pareto distribution of excesses that are known only to lie in an interval."""

import numpy as np

from streamhawkes.arrays import Floats

# Off a price grid, an interval is this narrow beside a usual loss: a density in all but name.
NARROW = 1e-5

_SMALLEST_XI = 1e-7


def nonzero_xi(xi: float) -> float:
    """The formulas divide by the shape; this close to 0 they are the exponential's."""
    return xi if abs(xi) > _SMALLEST_XI else _SMALLEST_XI


def cumulative_hazard(relative: Floats, xi: float) -> Floats:
    """`-log P(excess > relative · scale)`; very large beyond the end that a negative xi sets."""
    return np.log1p(np.maximum(xi * relative, 1e-15 - 1)) / xi


def interval_scores(ends: Floats, xi: float) -> tuple[Floats, Floats, Floats]:
    """Each interval's log probability, and its derivatives by the log scale and by xi.

    `ends` has a row of lower and a row of upper ends, over the scale.
    """
    hazards, pressures = cumulative_hazard(ends, xi), ends / np.maximum(1 + xi * ends, 1e-15)
    inside = -np.expm1(hazards[0] - hazards[1])  # given that the lower end is passed
    odds_beyond = np.exp(hazards[0] - hazards[1]) / inside
    by_scale, by_xi = (
        slopes[0] + odds_beyond * (slopes[0] - slopes[1])
        for slopes in (pressures, (hazards - pressures) / xi)
    )
    return np.log(inside) - hazards[0], by_scale, by_xi
