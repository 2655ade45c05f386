"""A Poisson, Weibull or gamma baseline, with or without marks."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeGuard

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.estimation.mle.exact import exact_evaluation
from streamhawkes.estimation.mle.objective import ExponentialLikelihood
from streamhawkes.estimation.mle.pareto import fit_pareto
from streamhawkes.estimation.mle.problem import (
    Problem,
    Specification,
    check_order,
    last_columns,
    require_events,
)
from streamhawkes.estimation.optimize.coordinates import Coordinates, Limits, time_scales
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.components.baselines import Baseline, Renewal
from streamhawkes.process.components.kernels import Exponential, ExponentialSum, Kernel
from streamhawkes.process.model import Model
from streamhawkes.process.sample import Sample

_MAX_LOG_IMPACT = 9.0
# Beyond this, differences of the pooled filter's gradient are much cheaper, and as good.
_MOST_EVENTS_FOR_EXACT = 3000


class RenewalProblem(Problem):
    """A point is log shape, log scale, the kernel's coordinates and, with marks, one more.

    That is the logarithm of `delta` times the mean mark.
    """

    title = "a fit with a renewal baseline"
    options: ClassVar[tuple[str, ...]] = ("marks", "candidates", "pooling", "parents", "tail_mass")

    @classmethod
    def of(cls, sample: Sample, spec: Specification, start: Any = None) -> Sequence[Problem]:
        check_order(spec.order)
        require_events(sample, 3 + cls.kernel_size(spec))
        pareto = None if sample.marks is None else fit_pareto(sample)[0]
        return [cls(sample, spec, Limits.of(sample.times, sample.end), pareto)]

    @staticmethod
    def kernel_size(spec: Specification) -> int:
        return 2 * spec.order

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.spec.baseline, self.spec.order, self.limits)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.unmarked_bounds()
        return self.marked(lower, -_MAX_LOG_IMPACT), self.marked(upper, _MAX_LOG_IMPACT)

    def unmarked_bounds(self) -> tuple[Floats, Floats]:
        return self.coordinates.bounds()

    def parts(self, point: Floats) -> tuple[Baseline, Any]:
        """The baseline and the kernel."""
        return self.coordinates.parts(point)

    def marked(self, point: Floats, log_impact: float = 0.0) -> Floats:
        return np.append(point, log_impact) if self.pareto else point

    def marked_like(self, point: Floats, model: Model) -> Floats:
        impact = model.marks.delta * model.marks.mean if model.marks else 0.5
        return self.marked(point, math.log(max(impact, 0.01)))

    def impacts(self, point: Floats) -> tuple[Floats, Floats] | None:
        """What each mark scales its excitation by, and the derivative by the last coordinate."""
        if not self.pareto or self.sample.marks is None:
            return None
        share, excess = 1 / (1 + math.exp(-point[-1])), self.sample.marks / self.pareto.mean - 1
        return 1 + share * excess, share * (1 - share) * excess

    def model(self, point: Floats) -> Model:
        marks = self.pareto and replace(self.pareto, delta=math.exp(point[-1]) / self.pareto.mean)
        return Model(*self.parts(point), marks)

    def columns(self, point: Floats) -> dict[str, int]:
        count = sum(len(part.params) for part in self.parts(point))
        names = list(self.params(point))[:count]
        return last_columns(names + ["delta"] * bool(self.pareto), point)

    def pinned(self, point: Floats) -> Flags:
        pinned = super().pinned(point)
        if self.pareto:  # the impact only nears its bounds, as its gradient fades
            pinned[-1] = abs(point[-1]) > 7
        return pinned


class ExponentialProblem(RenewalProblem):
    """The kernel is a sum of exponentials, in `Coordinates`."""

    methods: ClassVar[tuple[str, ...]] = ("quasi-newton", "newton", "em")

    @cached_property
    def likelihood(self) -> ExponentialLikelihood:
        return ExponentialLikelihood(self.sample.times, self.sample.end)

    def evaluate(self, point: Floats) -> Evaluation:
        baseline, kernels, jacobian = self.terms(point)
        found = self.likelihood(
            baseline, kernels, self.spec.accuracy, self.impacts(point), self.spec.keep_scores
        )
        return found.through(jacobian)

    def terms(self, point: Floats) -> tuple[Baseline, Sequence[ExponentialSum], Floats]:
        """The baseline, a kernel for each parent type, and their logarithms' derivatives."""
        baseline, kernel = self.parts(point)
        return baseline, [kernel], self.coordinates.jacobian(point)

    def point(self, model: Model) -> Floats | None:
        baseline, kernel = model.baseline, model.kernel
        if not isinstance(baseline, Renewal) or not self.has_order(kernel):
            return None
        shape, scale = self.coordinates.shape_and_scale(baseline)
        if baseline.name == self.spec.baseline:
            scale = baseline.params.get("scale", scale)
        return self.marked_like(self.coordinates.point(shape, scale, *kernel.terms()), model)

    def has_order(self, kernel: Kernel) -> TypeGuard[ExponentialSum]:
        return isinstance(kernel, ExponentialSum) and kernel.order == self.spec.order

    def starts_at(self, model: Model) -> bool:
        """Whether a climb starts at the model itself, not merely near it."""
        if (
            self.pareto
            or model.marks
            or not isinstance(model.kernel, Exponential)
            or model.baseline.name != self.spec.baseline
            or (point := self.point(model)) is None
        ):
            return False
        ours, theirs = (
            [*baseline.params.values(), *np.concatenate(kernel.terms()).tolist()]
            for baseline, kernel in (
                self.parts(point.clip(*self.bounds)),
                (model.baseline, model.kernel),
            )
        )
        return all(math.isclose(*pair, rel_tol=1e-6) for pair in zip(ours, theirs, strict=True))

    def starts(self) -> Iterator[Floats]:
        """Points across time scales, shapes and branching, each with the observed event rate."""
        times, order, coordinates = self.sample.times, self.spec.order, self.coordinates
        gap = self.sample.end / len(times)
        scales, shapes = (
            time_scales(times, gap, order, slow=True),
            coordinates.shapes(0.35, 0.7, 1.5),
        )
        grid: Iterable[Any] = itertools.product(scales, shapes, (0.3, 0.7))
        if self.spec.few_starts:
            # Data cannot rule out a slow term, so a calm market needs a start without one.
            widest = max(scales, key=lambda own: own[-1] / own[0])
            grid = [(widest, *coordinates.shapes(0.6), 0.7), (widest, 1.0, 0.1)]
        for means, shape, branching in grid:
            scale = coordinates.scale(shape, gap / (1 - branching))
            yield self.marked(
                coordinates.point(shape, scale, np.full(order, branching / order), means)
            )

    def canonical(self, point: Floats) -> Floats:
        return self.coordinates.fastest_first(point, self.spec.order)

    def pinned(self, point: Floats) -> Flags:
        pinned = super().pinned(point)
        pinned[self.coordinates.logits] = self.coordinates.pinned_terms(point)
        return pinned

    def idle(self, point: Floats) -> Flags:
        return self.coordinates.idle(point)

    def information(self, point: Floats, free: Flags) -> Floats:
        exact = (
            len(self.sample.times) <= _MOST_EVENTS_FOR_EXACT and not self.spec.accuracy.candidates
        )
        if exact and self.spec.baseline != "poisson":
            return exact_evaluation(self, point).information
        return super().information(point, free)
