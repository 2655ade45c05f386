"""Search for the best parameters of one event type among several."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError
from streamhawkes.estimation.mle.maximum_likelihood import Effort
from streamhawkes.estimation.mle.type_surface import TypeSurface
from streamhawkes.estimation.optimize.multistart import race
from streamhawkes.estimation.optimize.optimiser import Evaluation, Optimum, maximise
from streamhawkes.process.components.baselines import Baseline
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.filtering.building import Accuracy
from streamhawkes.process.multi import MultiModel

_ROUGH = Accuracy(1e-7)


class TypeEstimate(NamedTuple):
    baseline: Baseline
    kernels: list[Exponential]
    optimum: Optimum
    at_bounds: list[str]
    evaluations: int


class _Search:
    """Climbs and races on one type's surfaces, with a count of the evaluations."""

    def __init__(self, effort: Effort) -> None:
        self.effort, self.evaluations = effort, 0

    def race(
        self, surface: TypeSurface, points: list[Floats], heats: Sequence[tuple[int, int]]
    ) -> list[Floats]:
        def counted(point: Floats) -> Evaluation:
            self.evaluations += 1
            return surface(point)

        return race(counted, points, surface.bounds, heats)[: self.effort.finalists]

    def climb(self, surface: TypeSurface, point: Floats) -> Optimum:
        tolerance, most = self.effort.tolerance, self.effort.max_evaluations
        optimum = maximise(
            surface, point, *surface.bounds, tolerance=tolerance, max_evaluations=most
        )
        self.evaluations += optimum.evaluations
        return optimum

    def cold_points(self, surface: TypeSurface) -> list[Floats]:
        """Race with shared time scales, then let each pair look for its own."""
        rough = surface.head(self.effort.sample, _ROUGH)
        tied = dataclasses.replace(rough, shared_means=True)
        points = self.race(tied, list(tied.cold_starts()), self.effort.heats)
        parents, child = len(surface.counts), surface.likelihood.child
        if surface.shared_means or parents == 1 or not points:
            return points
        points = [np.append(p, np.tile(p[-surface.order :], parents - 1)) for p in points]
        last_heat = self.effort.heats[-1]
        others = [parent for parent in range(parents) if parent != child]
        # Moving the others all at once keeps the cost down for refits and for many types.
        singly = self.effort.finalists > 1 and parents <= 4
        for group in [[parent] for parent in [*others, child]] if singly else [others]:
            points = self.race(rough, points, [last_heat])
            moved = self.race(rough, list(rough.other_time_scales(points[0], group)), [last_heat])
            points += moved
        return self.race(rough, points, [(len(points), last_heat[1])])


def search_type(
    surface: TypeSurface,
    names: Sequence[str],
    start: MultiModel | None,
    cold: bool | None,
    effort: Effort,
) -> TypeEstimate:
    search, child = _Search(effort), names[surface.likelihood.child]
    warm = None if start is None else surface.warm_start(start)
    points = [] if warm is None else [warm]
    if cold or not points:
        points += search.cold_points(surface)
    optima = [search.climb(surface, point) for point in points]
    best = max(optima, key=lambda optimum: optimum.evaluation.value, default=None)
    if best is None or not math.isfinite(best.evaluation.value):
        raise FitError(f"the likelihood of type {child!r} is not finite at any starting point")
    point = surface.fastest_terms_first(best.point)
    pinned = surface.pinned(point)
    at_bounds = [name for name, column in surface.columns(names).items() if pinned[column]]
    return TypeEstimate(*surface.parts(point), best, at_bounds, search.evaluations)
