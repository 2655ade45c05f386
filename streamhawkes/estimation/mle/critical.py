"""A sum of exponentials whose branching is exactly 1."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.estimation.mle.problem import Effort, Screen, smooth_information
from streamhawkes.estimation.mle.renewal import ExponentialProblem
from streamhawkes.estimation.optimize.coordinates import Coordinates
from streamhawkes.process.components.baselines import Baseline, Poisson, Renewal
from streamhawkes.process.components.critical import Critical, NoImmigration
from streamhawkes.process.model import Model

_LEAST_WEIGHT = 1e-3  # a term that starts smaller has too faint a gradient to grow again


class CriticalCoordinates(Coordinates):
    """The logits set weights that sum to 1. The last is pinned at 0, as only differences count."""

    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = super().bounds()
        pinned = [self.logits.stop - 1] + [0, 1] * (self.baseline == "none")
        lower[pinned] = upper[pinned] = 0.0
        return lower, upper

    def parts(self, point: Floats) -> tuple[Baseline, Any]:
        baseline = NoImmigration() if self.baseline == "none" else self.baseline_at(point)
        return baseline, Critical(list(self.branching(point)), list(self.means(point)))

    def point(self, shape: float, scale: float, branching: Floats, means: Floats) -> Floats:
        point = super().point(shape, scale, branching, means)
        point[self.logits] = np.log(branching / branching[-1])
        return point

    def branching(self, point: Floats) -> Floats:
        return self._shares(point)

    def pinned_terms(self, point: Floats) -> Flags:
        return self.idle(point)[self.log_means]

    def _shares(self, point: Floats) -> Floats:
        odds = np.exp(point[self.logits])
        return odds / odds.sum()


class CriticalProblem(ExponentialProblem):
    """The baseline may also be "none"."""

    title = "a critical fit"
    options = ()
    methods = ("quasi-newton",)

    @cached_property
    def coordinates(self) -> Coordinates:
        return CriticalCoordinates(self.spec.baseline, self.spec.order, self.limits)

    def point(self, model: Model) -> Floats | None:
        """Where a model lies once its branching is scaled to 1."""
        baseline, kernel = model.baseline, model.kernel
        if self.spec.baseline == "none":
            baseline = Poisson(1.0)  # any will do: its coordinates are pinned
        if not isinstance(baseline, Renewal) or not self.has_order(kernel):
            return None
        (weights, means), waits = kernel.terms(), self.coordinates.shape_and_scale(baseline)
        return self.coordinates.point(*waits, np.maximum(weights, _LEAST_WEIGHT), means)

    def starts(self) -> Iterator[Floats]:
        """Points across time scales, shapes and immigrant rates.

        Stationary data fit best with weight on a term slower than the sample, so starts go as far.
        """
        unit, order, gaps = self.limits.unit, self.spec.order, np.diff(self.sample.times, prepend=0)
        scales = np.geomspace(min(float(np.quantile(gaps, 0.1)), unit / 5), self.limits.span, 6)
        spans = (
            [(i, i) for i in range(6)] if order == 1 else [(0, 2), (0, 5), (1, 3), (1, 5), (2, 4)]
        )
        shapes = self.coordinates.shapes(0.4, 1.3)
        waits = [1.0] if self.spec.baseline == "none" else [2.0, 20.0]
        for (first, last), shape, wait in itertools.product(spans, shapes, waits):
            means = np.geomspace(scales[first], scales[last], order)
            if self.spec.baseline == "none":
                means[-1] = max(means[-1], gaps.max() / 100)  # or the intensity underflows
            scale = self.coordinates.scale(shape, wait * unit)
            yield self.coordinates.point(shape, scale, np.full(order, 1 / order), means)

    def best_starts(self, screen: Screen, effort: Effort) -> list[Floats]:
        # Without immigrants the longest gap sets the slowest term, so starts must see them all.
        count = len(self.sample.times) if self.spec.baseline == "none" else effort.sample
        return screen(self.rough(count), self.starts(), effort.rounds)

    def dependent(self, point: Floats) -> list[int]:
        return [self.coordinates.logits.start + int(point[self.coordinates.logits].argmax())]

    def information(self, point: Floats, free: Flags) -> Floats:
        return smooth_information(self, point, free)

    def notes(self, model: Model) -> list[str]:
        assert isinstance(model.kernel, Critical)
        slowest = model.kernel.terms()[1][-1]
        return [
            f"A mean of {slowest:.4g} is longer than the sample, so the data see only part of the "
            "branching: they look subcritical."
        ] * bool(slowest > self.sample.end)
