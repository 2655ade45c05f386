"""The likelihood of one type among several, in unconstrained coordinates."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamhawkes.arrays import Flags, Floats, Integers
from streamhawkes.estimation.inference.surface_errors import surface_covariance
from streamhawkes.estimation.mle.objective import ExponentialLikelihood
from streamhawkes.estimation.optimize.coordinates import Coordinates, Limits
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.components.baselines import Baseline, Renewal
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.filtering.building import Accuracy
from streamhawkes.process.multi import MultiModel

# A term that starts smaller has too faint a gradient to grow again.
_LEAST_SHARE = 2e-3
_ABSENT = 1e-4


@dataclass(frozen=True)
class TypeSurface:
    """A point is one of `Coordinates`, with `order` terms per parent type.

    A logit sets the share `branching · parent's events / child's events`. With shares that sum to
    less than 1, the branching matrix `H` and the counts `n` satisfy `H n < n`, so the spectral
    radius is below 1 although each type is fitted alone. With `shared_means`, a point ends with
    just one parent's log means, which all parents use.
    """

    likelihood: ExponentialLikelihood
    counts: Integers
    limits: Limits
    baseline: str
    order: int
    shared_means: bool
    accuracy: Accuracy

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.baseline, self.order * len(self.counts), self.limits)

    @cached_property
    def _spread(self) -> Floats:
        """The matrix that takes a point to one with a mean for every term."""
        means = self.coordinates.log_means
        sources = np.arange(means.stop)
        if self.shared_means:
            sources[means] = means.start + np.arange(self.coordinates.order) % self.order
        return np.eye(sources.max() + 1)[sources]

    @cached_property
    def _branching_per_share(self) -> Floats:
        return np.repeat(self.counts[self.likelihood.child] / self.counts, self.order)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.coordinates.bounds()
        return self._gathered(lower), self._gathered(upper)

    def __call__(self, point: Floats) -> Evaluation:
        value, gradient, information = self.likelihood(*self.parts(point), self.accuracy)
        jacobian = self.coordinates.jacobian(self._spread @ point) @ self._spread
        return Evaluation(value, gradient @ jacobian, jacobian.T @ information @ jacobian)

    def parts(self, point: Floats) -> tuple[Baseline, list[Exponential]]:
        baseline, pooled = self.coordinates.parts(self._spread @ point)
        shares, means = pooled.terms()
        rows = np.reshape([shares * self._branching_per_share, means], (2, -1, self.order))
        return baseline, [Exponential(*terms) for terms in zip(*rows.tolist(), strict=True)]

    def head(self, count: int, accuracy: Accuracy) -> "TypeSurface":
        """The same up to this type's event number `count`."""
        whole = self.likelihood
        end = whole.end if count >= len(whole.own_times) else float(whole.own_times[count - 1])
        stop = np.searchsorted(whole.times, end, "right")
        part = ExponentialLikelihood(whole.times[:stop], end, whole.types[:stop], whole.child)
        return replace(self, likelihood=part, accuracy=accuracy)

    def warm_start(self, model: MultiModel) -> Floats | None:
        """A point near this type of a model, or None if the model is of another family."""
        if not isinstance(model, MultiModel) or len(model.names) != len(self.counts):
            return None
        baseline, row = model.baselines[self.likelihood.child], model.kernels[self.likelihood.child]
        if not isinstance(baseline, Renewal) or any(k.order != self.order for k in row):
            return None
        shape, mean_wait, shares, means = self._values(model)
        shares = np.maximum(shares, _LEAST_SHARE / len(row))
        return self._point(shape, mean_wait, shares / max(1, shares.sum() / 0.999), means)

    def cold_starts(self) -> Iterator[Floats]:
        """Points across time scales, shapes and branching, each with the observed event rate."""
        own_times, parents = self.likelihood.own_times, len(self.counts)
        gap = self.likelihood.end / len(own_times)
        fastest = min(float(np.quantile(np.diff(own_times), 0.1)), gap / 5)
        scales = np.geomspace(fastest, gap * min(300, len(own_times) / 10), 5)
        spans = [(i, i) for i in range(5)] if self.order == 1 else [(0, 2), (0, 4), (1, 3), (2, 4)]
        is_own = np.repeat(np.arange(parents) == self.likelihood.child, self.order)
        weights = np.where(is_own, 2.0, 1 / max(parents - 1, 1))
        shapes = [1.0] if self.baseline == "poisson" else [0.35, 0.7, 2.0]
        for (first, last), shape, share in itertools.product(spans, shapes, (0.3, 0.7)):
            means = np.tile(np.geomspace(scales[first], scales[last], self.order), parents)
            yield self._point(shape, gap / (1 - share), share * weights / weights.sum(), means)

    def other_time_scales(self, point: Floats, parents: list[int]) -> Iterator[Floats]:
        """`point` with these parents' kernels faster or slower: a pair has modes of its own."""
        terms = np.repeat(np.isin(np.arange(len(self.counts)), parents), self.order)
        logits, log_means = self.coordinates.logits, self.coordinates.log_means
        centre = point[log_means][terms].mean()
        lower, upper = self.limits.log_means
        for target in np.linspace(lower + 2, upper - 5, 5):
            moved = point.copy()
            moved[log_means][terms] += target - centre
            moved[logits][terms] = np.clip(moved[logits][terms], -3.0, -1.0)
            yield moved

    def fastest_terms_first(self, point: Floats) -> Floats:
        full = self._spread @ point
        ranks = np.argsort(full[self.coordinates.log_means].reshape(-1, self.order), kind="stable")
        for part in (self.coordinates.logits, self.coordinates.log_means):
            full[part] = np.take_along_axis(full[part].reshape(ranks.shape), ranks, 1).ravel()
        return self._gathered(full)

    def pinned(self, point: Floats) -> Flags:
        """Which of `Coordinates` are on a bound. A logit only nears it, as its gradient fades."""
        full, (lower, upper) = self._spread @ point, self.coordinates.bounds()
        pinned = (full < lower + 1e-3) | (full > upper - 1e-3)
        shares = self.coordinates.parts(full)[1].terms()[0]
        pinned[self.coordinates.logits] = (shares < _ABSENT) | (shares.sum() > 0.9995)
        return pinned

    def columns(self, names: Sequence[str]) -> dict[str, int]:
        """This type's keys of `MultiModel.params`, in order, with their places in `Coordinates`."""
        child, coordinates = names[self.likelihood.child], self.coordinates
        own = {"rate": 1} if self.baseline == "poisson" else {"shape": 0, "scale": 1}
        columns = {f"{name}[{child}]": column for name, column in own.items()}
        for m, parent in enumerate(names):
            for name, part in (("branching", coordinates.logits), ("mean", coordinates.log_means)):
                for p in range(self.order):
                    term = f"_{p + 1}" * (self.order > 1)
                    columns[f"{name}{term}[{child}<-{parent}]"] = part.start + m * self.order + p
        return columns

    def covariance(self, model: MultiModel) -> Floats:
        """Of this type's parameters, for the model that was fitted on this surface."""
        shape, mean_wait, shares, means = self._values(model)
        point = self._point(shape, mean_wait, shares, means)
        free = ~self.pinned(point)
        free[self.coordinates.log_means] &= shares >= _ABSENT  # an absent term has no time scale

        def parameters(at: Floats) -> Floats:
            baseline, kernels = self.parts(at)
            return np.array([v for part in (baseline, *kernels) for v in part.params.values()])

        free = free @ self._spread > 0
        known = (self._spread @ free > 0)[list(self.columns(model.names).values())]
        return surface_covariance(self, point, free, parameters, known)

    def _values(self, model: MultiModel) -> tuple[float, float, Floats, Floats]:
        baseline, row = model.baselines[self.likelihood.child], model.kernels[self.likelihood.child]
        assert isinstance(baseline, Renewal)
        branching, means = np.concatenate([kernel.terms() for kernel in row], axis=1)
        shape = 1.0 if self.baseline == "poisson" else getattr(baseline, "shape", 1.0)
        return shape, baseline.mean_wait, branching / self._branching_per_share, means

    def _point(self, shape: float, mean_wait: float, shares: Floats, means: Floats) -> Floats:
        scale = mean_wait / (math.gamma(1 + 1 / shape) if self.baseline == "weibull" else shape)
        return self._gathered(self.coordinates.point(shape, scale, shares, means))

    def _gathered(self, full: Floats) -> Floats:
        return full[: self._spread.shape[1]]


def type_surfaces(
    times: Floats,
    types: Integers,
    end: float,
    baseline: str,
    order: int,
    shared_means: bool,
    accuracy: Accuracy,
) -> list[TypeSurface]:
    """One for each type, all of which have events."""
    counts, gaps = np.bincount(types), np.diff(times)
    resolution, family = float(gaps[gaps > 0].min()), (baseline, order, shared_means, accuracy)
    return [
        TypeSurface(
            ExponentialLikelihood(times, end, types, child),
            counts,
            Limits(end / count, resolution, end),
            *family,
        )
        for child, count in enumerate(counts.tolist())
    ]
