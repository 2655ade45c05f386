"""Several event types. The likelihood is a sum over types, so each is a problem of its own."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamhawkes.arrays import Flags, Floats, Integers
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.mle.objective import ExponentialLikelihood
from streamhawkes.estimation.mle.problem import (
    MIN_EVENTS,
    Effort,
    Problem,
    Screen,
    Specification,
    smooth_information,
)
from streamhawkes.estimation.optimize.coordinates import BASELINES, Coordinates, Limits, time_scales
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.components.baselines import Baseline, Renewal
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.filtering.state import MAX_TERMS
from streamhawkes.process.multi import MultiModel, type_params
from streamhawkes.process.sample import Sample

# A term that starts smaller has too faint a gradient to grow again.
_LEAST_SHARE = 2e-3


class TooManyTerms(ParameterError):
    """The order is too high for this many types."""


@dataclass(frozen=True, eq=False)
class TypeProblem(Problem):
    """The events of type `child`. A point is one of `Coordinates`, with `order` terms per parent.

    A logit sets the share `branching · parent's events / child's events`. With shares that sum to
    less than 1, the branching matrix `H` and the counts `n` satisfy `H n < n`, so the spectral
    radius is below 1 although each type is fitted alone. With `shared_means`, a point ends with
    just one parent's log means, which all parents use.
    """

    title = "a fit with types"
    options = ("names", "shared_means", "executor")

    child: int
    counts: Integers

    @classmethod
    def of(cls, sample: Sample, spec: Specification, start: Any = None) -> Sequence[Problem]:
        assert sample.types is not None
        counts, gaps = np.bincount(sample.types, minlength=len(sample.names)), np.diff(sample.times)
        _check_request(spec.baseline, spec.order, counts, sample.names)
        resolution, end = float(gaps[gaps > 0].min()), sample.end
        return [
            cls(sample, spec, Limits(end / count, resolution, end), None, child, counts)
            for child, count in enumerate(counts.tolist())
        ]

    @cached_property
    def likelihood(self) -> ExponentialLikelihood:
        return ExponentialLikelihood(
            self.sample.times, self.sample.end, self.sample.types, self.child
        )

    @property
    def own_times(self) -> Floats:
        return self.likelihood.own_times

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.spec.baseline, self.spec.order * len(self.counts), self.limits)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.coordinates.bounds()
        return self._gathered(lower), self._gathered(upper)

    def evaluate(self, point: Floats) -> Evaluation:
        baseline, kernels, jacobian = self.terms(point)
        found = self.likelihood(baseline, kernels, self.spec.accuracy, None, self.spec.keep_scores)
        return found.through(jacobian)

    def terms(self, point: Floats) -> tuple[Baseline, Sequence[Exponential], Floats]:
        """The baseline, a kernel for each parent type, and their logarithms' derivatives."""
        return *self.model(point), self.coordinates.jacobian(self._spread @ point) @ self._spread

    def model(self, point: Floats) -> tuple[Baseline, list[Exponential]]:
        full = self._spread @ point
        branching = self.coordinates.branching(full) * self._branching_per_share
        rows = np.reshape([branching, self.coordinates.means(full)], (2, -1, self.spec.order))
        return self.coordinates.baseline_at(full), [
            Exponential(*terms) for terms in zip(*rows.tolist(), strict=True)
        ]

    def combined(self, parts: Sequence[Any]) -> MultiModel:
        baselines, kernels = zip(*parts, strict=True)
        return MultiModel(baselines, kernels, self.sample.names)

    def params(self, point: Floats) -> dict[str, float]:
        return type_params(self.sample.names, self.child, *self.model(point))

    def columns(self, point: Floats) -> dict[str, int]:
        logits, log_means = self.coordinates.logits, self.coordinates.log_means
        sources, names = self._spread.argmax(axis=1), list(self.params(point))
        by_parent = [sources[part].reshape(-1, self.spec.order) for part in (logits, log_means)]
        columns = [*range(logits.start), *np.hstack(by_parent).ravel().tolist()]
        return dict(zip(names, columns[-len(names) :], strict=True))

    def point(self, model: MultiModel) -> Floats | None:
        if not isinstance(model, MultiModel) or len(model.names) != len(self.counts):
            return None
        baseline, row = model.baselines[self.child], model.kernels[self.child]
        if not isinstance(baseline, Renewal) or any(k.order != self.spec.order for k in row):
            return None
        branching, means = np.concatenate([kernel.terms() for kernel in row], axis=1)
        shares = np.maximum(branching / self._branching_per_share, _LEAST_SHARE / len(row))
        shares /= max(1, shares.sum() / 0.999)
        waits = self.coordinates.shape_and_scale(baseline)
        return self._gathered(self.coordinates.point(*waits, shares, means))

    def starts(self) -> Iterator[Floats]:
        """Points across time scales, shapes and branching, each with the observed event rate."""
        parents, order, coordinates = len(self.counts), self.spec.order, self.coordinates
        gap = self.sample.end / len(self.own_times)
        is_own = np.repeat(np.arange(parents) == self.child, order)
        weights = np.where(is_own, 2.0, 1 / max(parents - 1, 1))
        scales, shapes = time_scales(self.own_times, gap, order), coordinates.shapes(0.35, 0.7, 2.0)
        for means, shape, share in itertools.product(scales, shapes, (0.3, 0.7)):
            scale, shares = (
                coordinates.scale(shape, gap / (1 - share)),
                share * weights / weights.sum(),
            )
            yield self._gathered(coordinates.point(shape, scale, shares, np.tile(means, parents)))

    def best_starts(self, screen: Screen, effort: Effort) -> list[Floats]:
        """Screen with shared time scales, then let each pair look for its own."""
        rough, parents, last = self.rough(effort.sample), len(self.counts), effort.rounds[-1]
        tied = replace(rough, spec=replace(rough.spec, shared_means=True))
        points = screen(tied, tied.starts(), effort.rounds)
        if self.spec.shared_means or parents == 1 or not points:
            return points
        points = [np.append(p, np.tile(p[-self.spec.order :], parents - 1)) for p in points]
        others = [parent for parent in range(parents) if parent != self.child]
        # Moving the others all at once keeps the cost down for refits and for many types.
        singly = effort.kept > 1 and parents <= 4
        for group in [[parent] for parent in [*others, self.child]] if singly else [others]:
            points = screen(rough, points, [last])
            points += screen(rough, self._other_time_scales(points[0], group), [last])
        return screen(rough, points, [(len(points), last[1])])

    def canonical(self, point: Floats) -> Floats:
        return self._gathered(self.coordinates.fastest_first(self._spread @ point, self.spec.order))

    def pinned(self, point: Floats) -> Flags:
        pinned = super().pinned(point)
        pinned[self.coordinates.logits] = self.coordinates.pinned_terms(point)
        return pinned

    def idle(self, point: Floats) -> Flags:
        return ~self.coordinates.idle(self._spread @ point) @ self._spread == 0

    def information(self, point: Floats, free: Flags) -> Floats:
        return smooth_information(self, point, free)

    def notes(self, model: MultiModel) -> list[str]:
        return [f"The branching matrix has spectral radius {model.spectral_radius:.4g}."]

    @cached_property
    def _spread(self) -> Floats:
        """The matrix that takes a point to one with a mean for every term."""
        means = self.coordinates.log_means
        sources = np.arange(means.stop)
        if self.spec.shared_means:
            sources[means] = means.start + np.arange(self.coordinates.order) % self.spec.order
        return np.eye(sources.max() + 1)[sources]

    @cached_property
    def _branching_per_share(self) -> Floats:
        return np.repeat(self.counts[self.child] / self.counts, self.spec.order)

    def _gathered(self, full: Floats) -> Floats:
        return full[: self._spread.shape[1]]

    def _other_time_scales(self, point: Floats, parents: list[int]) -> Iterator[Floats]:
        """`point` with these parents' kernels faster or slower: a pair has modes of its own."""
        terms = np.repeat(np.isin(np.arange(len(self.counts)), parents), self.spec.order)
        logits, log_means = self.coordinates.logits, self.coordinates.log_means
        centre = point[log_means][terms].mean()
        lower, upper = self.limits.log_means
        for target in np.linspace(lower + 2, upper - 5, 5):
            moved = point.copy()
            moved[log_means][terms] += target - centre
            moved[logits][terms] = np.clip(moved[logits][terms], -3.0, -1.0)
            yield moved


def _check_request(baseline: str, order: int, counts: Integers, names: Sequence[str]) -> None:
    if baseline not in BASELINES:
        raise ParameterError(
            f"with types, baseline must be one of {', '.join(BASELINES)}, not {baseline!r}"
        )
    needed = max(MIN_EVENTS, 2 * order + 3)
    for name, count in zip(names, counts, strict=True):
        if count < needed:
            raise FitError(
                f"type {name!r} has {count or 'no'} event{'s' * int(count != 1)}, and this fit "
                f"needs at least {needed} of each type"
            )
    if not 1 <= order * len(counts) <= MAX_TERMS:
        raise TooManyTerms(
            f"order times the number of types must be from 1 to {MAX_TERMS}, "
            f"not {order} times {len(counts)}"
        )
