"""A time-varying baseline with a sum of exponentials.

Each baseline is a weighted sum of basis functions that are never negative. The weights are its
rates at the knots, so a bound on each keeps the whole baseline positive.
"""

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.mle.objective import ExponentialLikelihood
from streamhawkes.estimation.mle.problem import (
    MIN_EVENTS,
    Effort,
    Problem,
    Specification,
    check_order,
    require_events,
)
from streamhawkes.estimation.optimize.coordinates import Coordinates, Limits, time_scales
from streamhawkes.estimation.optimize.differences import central_differences
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.components.kernels import Exponential, ExponentialSum
from streamhawkes.process.components.trends import (
    MAX_PERIODIC_KNOTS,
    Linear,
    Periodic,
    Piecewise,
    Trend,
)
from streamhawkes.process.filtering.scores import BASELINE_COLUMNS
from streamhawkes.process.filtering.state import MAX_KNOTS
from streamhawkes.process.model import Model
from streamhawkes.process.sample import Sample

TRENDS = ("linear", "piecewise", "periodic")
DEFAULT_KNOTS = 12
_EVENTS_PER_KNOT = 10
# As a share of the mean event rate. A stream can then take an event at any time.
_LEAST_RATE = 1e-6


@dataclass(frozen=True, eq=False)
class TrendProblem(Problem):
    """A point is the rates over the mean event rate, then the kernel's part of `Coordinates`."""

    title = "a fit with a time-varying baseline"
    options = ("knots", "period")
    signed = ("slope",)
    effort = Effort(0, ((5, 20),), 1, 1e-7, 300)

    build: Callable[[Any], Trend]  # from the rates at the knots
    knots: Floats

    @classmethod
    def of(cls, sample: Sample, spec: Specification, start: Any = None) -> Sequence[Problem]:
        check_order(spec.order, least=0)
        require_events(sample, MIN_EVENTS)
        build, knots = _basis(sample, spec, start and start.baseline)
        require_events(sample, len(knots) + 2 * spec.order + 1)
        return [cls(sample, spec, Limits.of(sample.times, sample.end), None, build, knots)]

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates("poisson", self.spec.order, self.limits)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.coordinates.bounds()
        return self._joined(_LEAST_RATE, lower), self._joined(math.inf, upper)

    @cached_property
    def _bases(self) -> list[Trend]:
        return [self.build(row / self.limits.unit) for row in np.eye(len(self.knots))]

    @cached_property
    def _design(self) -> tuple[Any, Floats]:
        """Each basis function at the events, and its integral."""
        from scipy import sparse

        bases = self._bases
        rows = [sparse.csr_array([base.rate(self.sample.times)]) for base in bases]
        return sparse.vstack(rows, "csr"), np.array([b.integral(self.sample.end) for b in bases])

    def evaluate(self, point: Floats) -> Evaluation:
        """`ℓ = Σ log λ_i - Λ(end)`, with the information `Σ ∇λ_i ∇λ_iᵀ / λ_i²`."""
        (rates, terms), (basis, exposures) = self._split(point), self._design
        offspring, slopes, integral, integral_slopes = self._excitation(terms)
        intensity = rates @ basis + offspring
        by_rate, by_kernel = basis.multiply(1 / intensity).tocsr(), slopes / intensity[:, None]
        cross, scores = by_rate @ by_kernel, None
        if self.spec.keep_scores:
            edges = np.append(self.sample.times, self.sample.end)
            by_gap = np.diff([base.integral(edges) for base in self._bases], prepend=0.0)
            scores = -np.hstack([by_gap.T, integral_slopes])
            scores[:-1] += np.hstack([by_rate.T.toarray(), by_kernel])
        return Evaluation(
            float(np.log(intensity).sum() - rates @ exposures - integral),
            np.append(by_rate.sum(1) - exposures, by_kernel.sum(0) - integral_slopes.sum(0)),
            np.block(
                [[(by_rate @ by_rate.T).toarray(), cross], [cross.T, by_kernel.T @ by_kernel]]
            ),
            scores,
        )

    def model(self, point: Floats) -> Model:
        (rates, terms), unit = self._split(point), self.limits.unit
        kernel = self.coordinates.parts(terms)[1] if self.spec.order else Exponential(0.0, unit)
        return Model(self.build(rates / unit), kernel)

    def params(self, point: Floats) -> dict[str, float]:
        model = self.model(point)
        return model.params if self.spec.order else model.baseline.params

    def point(self, model: Model) -> Floats:
        baseline, kernel, order = model.baseline, model.kernel, self.spec.order
        if not isinstance(baseline, Trend) or not isinstance(kernel, ExponentialSum):
            raise ParameterError("start must have a time-varying baseline and exponential terms")
        if kernel.order != order:
            raise ParameterError(f"start has order {kernel.order}, and the fit order {order}")
        rates = baseline.rate(self.knots) * self.limits.unit
        return self._joined(rates, self.coordinates.point(1, 1, *kernel.terms()))

    def starts(self) -> Iterator[Floats]:
        """The events' own profile, half of it put down to excitation at several time scales."""
        designs, order, gap = [p._design for p in self.by_path], self.spec.order, self.limits.unit
        profile = gap * np.divide(*np.sum([(basis.sum(1), own) for basis, own in designs], axis=0))
        if not order:
            yield profile
            return
        for means in time_scales(self.sample.times, gap, order):
            terms = self.coordinates.point(1, 1, np.full(order, 0.5 / order), means)
            yield self._joined(profile / 2, terms)

    def rough(self, count: int) -> Self:
        return self  # the first events say nothing of the later rates

    def canonical(self, point: Floats) -> Floats:
        rates, terms = self._split(point)
        return self._joined(rates, self.coordinates.fastest_first(terms, self.spec.order or 1))

    def pinned(self, point: Floats) -> Flags:
        pinned = (point < self.bounds[0] + _LEAST_RATE) | (point > self.bounds[1] - _LEAST_RATE)
        terms = self.coordinates.pinned_terms(self._split(point)[1])
        pinned[len(self.knots) :][: self.spec.order] = terms
        return pinned

    def idle(self, point: Floats) -> Flags:
        return self._joined(False, self.coordinates.idle(self._split(point)[1]))

    def information(self, point: Floats, free: Flags) -> Floats:
        information = self(point).information  # exact among the rates, in which λ is linear
        if (terms := free & (np.arange(len(point)) >= len(self.knots))).any():
            steps = np.where(terms, 1e-4, 0.0)
            rows = -central_differences(lambda near: self(near).gradient, point, steps)[terms]
            information[terms], information[:, terms] = rows, rows.T
        return information

    def notes(self, model: Model) -> list[str]:
        return [] if self.spec.order else ["Order 0 leaves out the excitation."]

    def _excitation(self, terms: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Its rate at each event and its integral, each with derivatives by event or gap."""
        times, used = self.sample.times, slice(BASELINE_COLUMNS, len(terms))
        if not self.spec.order:
            return (
                np.zeros(len(times)),
                np.zeros((len(times), 0)),
                0.0,
                np.zeros((len(times) + 1, 0)),
            )
        baseline, kernel = self.coordinates.parts(terms)
        likelihood = ExponentialLikelihood(times, self.sample.end)
        rates, slopes, scores, integral = likelihood.excitation(baseline, [kernel], used.stop)
        jacobian = self.coordinates.jacobian(terms)[used, used]
        return rates, slopes[:, used] @ jacobian, integral, -scores[:, used] @ jacobian

    def _split(self, point: Floats) -> tuple[Floats, Floats]:
        """The rates, and a point of `Coordinates`."""
        count = len(self.knots)
        return point[:count], np.append(np.zeros(BASELINE_COLUMNS), point[count:])

    def _joined(self, rates: Any, terms: Any) -> Any:
        return np.append(np.broadcast_to(rates, len(self.knots)), terms[BASELINE_COLUMNS:])


def _basis(
    sample: Sample, spec: Specification, start: Any
) -> tuple[Callable[[Any], Trend], Floats]:
    """A builder of baselines, and its knots. What is not asked for is as in `start`."""
    baseline, knots, period, end = spec.baseline, spec.knots, spec.period, sample.longest
    like = start if start and start.name == baseline else None
    if period is not None and baseline != "periodic":
        raise ParameterError(f"a period is for a periodic baseline, not a {baseline} one")
    if baseline == "linear":
        if knots is not None:
            raise ParameterError("a linear baseline has no knots: choose piecewise")
        return partial(_line, end), np.array([0.0, end])
    if knots is None and like and baseline == "periodic":
        knots = len(like.rates)
    elif knots is None and like:  # all but those that these data cannot reach
        knots = like.knots[: np.searchsorted(like.knots, end) + like.interpolate]
    elif knots is None:
        knots = min(DEFAULT_KNOTS, max(2, len(sample.times) // _EVENTS_PER_KNOT))
    if baseline == "periodic":
        if period is None and not like:
            raise ParameterError("a periodic baseline needs its period")
        cycle = Periodic(start.period if period is None else period, [1.0]).period
        if cycle > end:
            raise FitError(f"the period, {cycle:g}, is longer than the data, which end at {end:g}")
        phase = like.phase % cycle if like else 0.0
        times = (_even(knots, MAX_PERIODIC_KNOTS, cycle) - phase) % cycle
        return partial(Periodic, cycle, phase=phase), times
    if np.ndim(knots) == 0:
        edges = list(_even(knots, MAX_KNOTS, end))
    else:
        edges = list(knots) if len(knots) and knots[0] == 0 else [0.0, *knots]
    build = partial(Piecewise, edges, interpolate=bool(like and like.interpolate))
    flat = build([1.0] * len(edges))
    # Between straight pieces, a rate acts from the knot before its own.
    if (last := flat.knots[-2:][0 if flat.interpolate else -1]) >= end:
        raise FitError(f"the knot at {last:g} is not before the end of the data, {end:g}")
    return build, np.array(edges, dtype=float)


def _line(end: float, rates: Floats) -> Linear:
    return Linear(rates[0], (rates[1] - rates[0]) / end, end)


def _even(count: Any, most: int, span: float) -> Floats:
    if not isinstance(count, numbers.Integral) or not 1 <= int(count) <= most:
        raise ParameterError(f"knots must be a whole number from 1 to {most}, not {count!r}")
    return np.linspace(0.0, span, int(count), endpoint=False)
