"""Pick the best few of many starting points, by short climbs."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.estimation.optimize.optimiser import Evaluation, Optimum, maximise

_HOPELESS = 30.0  # a start that trails by this much on part of the data will not win on all of it


def screen_starts(
    objective: Callable[[Floats], Evaluation],
    points: Sequence[Floats],
    bounds: tuple[Floats, Floats],
    rounds: Sequence[tuple[int, int]],
) -> list[Floats]:
    """Where the starts got to, best first. A round is (starts that climb, evaluations each)."""
    if len(points) > rounds[0][0]:
        values = np.array([objective(np.clip(point, *bounds)).value for point in points])
        ranks = np.argsort(-np.where(np.isfinite(values), values, -math.inf), kind="stable")
        points = [points[i] for i in ranks]
    optima: list[Optimum] = []
    for count, evaluations in rounds:
        optima = [
            maximise(objective, point, *bounds, tolerance=0.01, max_evaluations=evaluations)
            for point in points[:count]
        ]
        optima = _distinct(sorted(optima, key=lambda optimum: -optimum.evaluation.value))
        points = [optimum.point for optimum in optima]
    return [o.point for o in optima if o.evaluation.value > optima[0].evaluation.value - _HOPELESS]


def _distinct(optima: list[Optimum]) -> list[Optimum]:
    """Without those that are within a few standard errors of a better one."""
    kept: list[Optimum] = []
    for optimum in optima:
        apart = [(optimum.point - other.point, other.evaluation.information) for other in kept]
        if not any(step @ information @ step < 4 for step, information in apart):
            kept.append(optimum)
    return kept
