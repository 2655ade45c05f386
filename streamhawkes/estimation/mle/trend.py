"""Maximum likelihood for a time-varying baseline with a sum of exponentials.

Each baseline is a weighted sum of basis functions that are never negative. The weights are its
rates at the knots, so a bound on each keeps the whole baseline positive.
"""

import functools
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.inference.covariance import invert_information
from streamhawkes.estimation.mle.maximum_likelihood import MAX_ORDER, MIN_EVENTS
from streamhawkes.estimation.optimize.coordinates import Coordinates, Limits
from streamhawkes.estimation.optimize.optimiser import Evaluation, maximise
from streamhawkes.estimation.result import FitResult
from streamhawkes.jit.lanes import padded
from streamhawkes.process.components.baselines import Poisson
from streamhawkes.process.components.kernels import Exponential, ExponentialSum
from streamhawkes.process.components.trends import (
    MAX_PERIODIC_KNOTS,
    Linear,
    Periodic,
    Piecewise,
    Trend,
)
from streamhawkes.process.excitation.scores import exponential_slopes
from streamhawkes.process.filtering.building import new_filter
from streamhawkes.process.filtering.scores import BASELINE_COLUMNS
from streamhawkes.process.filtering.state import MAX_KNOTS, MAX_TERMS
from streamhawkes.process.model import Model

TRENDS = ("linear", "piecewise", "periodic")
DEFAULT_KNOTS = 12
_EVENTS_PER_KNOT = 10
# As a share of the mean event rate. A stream can then take an event at any time.
_LEAST_RATE = 1e-6


class _Family(NamedTuple):
    build: Callable[[Any], Trend]  # from the rates at the knots
    knots: Floats


def fit_trend(
    times: Floats,
    end: float,
    baseline: str,
    *,
    order: int = 1,
    knots: int | Sequence[float] | None = None,
    period: float | None = None,
    kernel: str = "exponential",
    start: Model | None = None,
    **unsupported: Any,
) -> FitResult:
    """Fit a baseline of `TRENDS` to checked times. Order 0 leaves out the excitation.

    `knots` is the number of rates or, for a piecewise baseline, the times at which pieces start.
    """
    unsupported.pop("tolerance", None)  # the likelihood is exact
    if unsupported.get("method") == "quasi-newton":
        del unsupported["method"]
    if kernel != "exponential" or unsupported:
        what = next(iter(unsupported), f"kernel {kernel!r}")
        raise ParameterError(f"a {baseline} baseline cannot be fitted with {what}")
    if not 0 <= order <= MAX_ORDER:
        raise ParameterError(f"order must be from 0 to {MAX_ORDER}, not {order}")
    _require_events(times, MIN_EVENTS)
    family = _family(baseline, knots, period, len(times), end)
    _require_events(times, len(family.knots) + 2 * order + 1)

    surface = _Surface(family, order, times, end)
    climb = functools.partial(maximise, surface, lower=surface.lower, upper=surface.upper)
    if start is None:
        rough = [climb(point, tolerance=0.01, max_evaluations=20) for point in surface.starts()]
        point = max(rough, key=lambda optimum: optimum.evaluation.value).point
    else:
        point = surface.point_of(start)
    best = climb(point)
    point = surface.fastest_term_first(best.point)
    params, pinned = surface.params(point), surface.pinned(point)
    names = list(params)
    return FitResult(
        model=surface.model(point),
        log_likelihood=best.evaluation.value,
        params=params,
        converged=best.converged,
        events=len(times),
        end=end,
        covariance_of=functools.partial(surface.covariance, point),
        at_bounds=tuple(names[i] for i in np.flatnonzero(pinned)),
        method="quasi-newton",
        notes=() if order else ("Order 0 leaves out the excitation.",),
        signed=("slope",),
    )


def _require_events(times: Floats, needed: int) -> None:
    if len(times) < needed:
        raise FitError(f"this fit needs at least {needed} events, and there are {len(times)}")


def _family(baseline: str, knots: Any, period: float | None, events: int, end: float) -> _Family:
    if baseline not in TRENDS:
        raise ParameterError(f"baseline must be one of {', '.join(TRENDS)}, not {baseline!r}")
    if period is not None and baseline != "periodic":
        raise ParameterError(f"a period is for a periodic baseline, not a {baseline} one")
    if baseline == "linear":
        if knots is not None:
            raise ParameterError("a linear baseline has no knots: choose piecewise")
        return _Family(functools.partial(_line, end), np.array([0.0, end]))
    if knots is None:
        knots = min(DEFAULT_KNOTS, max(2, events // _EVENTS_PER_KNOT))
    if baseline == "periodic":
        if period is None:
            raise ParameterError("a periodic baseline needs its period")
        cycle = Periodic(period, [1.0]).period
        if cycle > end:
            raise FitError(f"the period, {cycle:g}, is longer than the data, which end at {end:g}")
        return _Family(functools.partial(Periodic, cycle), _even(knots, MAX_PERIODIC_KNOTS, cycle))
    if np.ndim(knots) == 0:
        edges = list(_even(knots, MAX_KNOTS, end))
    else:
        edges = list(knots) if len(knots) and knots[0] == 0 else [0.0, *knots]
    if (last := Piecewise(edges, [1.0] * len(edges)).knots[-1]) >= end:
        raise FitError(f"the knot at {last:g} is not before the end of the data, {end:g}")
    return _Family(functools.partial(Piecewise, edges), np.array(edges, dtype=float))


def _line(end: float, rates: Floats) -> Linear:
    return Linear(rates[0], (rates[1] - rates[0]) / end, end)


def _even(count: Any, most: int, span: float) -> Floats:
    if not isinstance(count, numbers.Integral) or not 1 <= int(count) <= most:
        raise ParameterError(f"knots must be a whole number from 1 to {most}, not {count!r}")
    return np.linspace(0.0, span, int(count), endpoint=False)


class _Surface:
    """The likelihood of a point: rates over the mean event rate, then kernel `Coordinates`."""

    def __init__(self, family: _Family, order: int, times: Floats, end: float) -> None:
        from scipy import sparse

        self.family, self.order, self.times, self.end = family, order, times, end
        self.mean_rate, self.count = len(times) / end, len(family.knots)
        self.coordinates = Coordinates("poisson", order, Limits.of(times, end))
        bases = [family.build(self.mean_rate * row) for row in np.eye(self.count)]
        self.basis = sparse.vstack([sparse.csr_array([b.rate(times)]) for b in bases], "csr")
        self.exposures = np.array([base.integral(end) for base in bases])
        lower, upper = (bound[BASELINE_COLUMNS:] for bound in self.coordinates.bounds())
        self.lower = np.append(np.full(self.count, _LEAST_RATE), lower)
        self.upper = np.append(np.full(self.count, math.inf), upper)

    def __call__(self, point: Floats) -> Evaluation:
        """`ℓ = Σ log λ_i - Λ(end)`, with the information `Σ ∇λ_i ∇λ_iᵀ / λ_i²`."""
        rates = point[: self.count]
        offspring, slopes, integral, integral_slopes = self._excitation(point)
        intensity = rates @ self.basis + offspring
        by_rate, by_kernel = self.basis.multiply(1 / intensity).tocsr(), slopes / intensity[:, None]
        cross = by_rate @ by_kernel
        return Evaluation(
            float(np.log(intensity).sum() - rates @ self.exposures - integral),
            np.append(by_rate.sum(1) - self.exposures, by_kernel.sum(0) - integral_slopes),
            np.block(
                [[(by_rate @ by_rate.T).toarray(), cross], [cross.T, by_kernel.T @ by_kernel]]
            ),
        )

    def _excitation(self, point: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Its rate at each event and its integral, each with derivatives by the coordinates."""
        events, used = len(self.times), slice(BASELINE_COLUMNS, BASELINE_COLUMNS + 2 * self.order)
        if not self.order:
            return np.zeros(events), np.zeros((events, 0)), 0.0, np.zeros(0)
        terms = new_filter(Poisson(1.0), [self._kernel(point)])["excitation"]
        rates, (slopes, scores) = np.empty(events), np.zeros((2, events + 1, padded(used.stop)))
        one_type, no_marks, work = np.empty(0, np.int64), np.empty(0), np.zeros((2, MAX_TERMS))
        integral = exponential_slopes(
            terms, self.times, one_type, 0, no_marks, self.end, work, rates, slopes, scores
        )
        jacobian = self.coordinates.jacobian(self._kernel_point(point))[used, used]
        return rates, slopes[:-1, used] @ jacobian, integral, -scores[:, used].sum(0) @ jacobian

    def _kernel_point(self, point: Floats) -> Floats:
        return np.append(np.zeros(BASELINE_COLUMNS), point[self.count :])

    def _kernel(self, point: Floats) -> Exponential:
        if not self.order:
            return Exponential(0.0, 1 / self.mean_rate)
        return self.coordinates.parts(self._kernel_point(point))[1]

    def model(self, point: Floats) -> Model:
        return Model(self.family.build(self.mean_rate * point[: self.count]), self._kernel(point))

    def params(self, point: Floats) -> dict[str, float]:
        model = self.model(point)
        return model.params if self.order else model.baseline.params

    def _point(self, rates: Floats, branching: Floats, means: Floats) -> Floats:
        return np.append(rates, self.coordinates.point(1, 1, branching, means)[BASELINE_COLUMNS:])

    def point_of(self, model: Model) -> Floats:
        baseline, kernel = model.baseline, model.kernel
        if not isinstance(baseline, Trend) or not isinstance(kernel, ExponentialSum):
            raise ParameterError("start must have a time-varying baseline and exponential terms")
        if kernel.order != self.order:
            raise ParameterError(f"start has order {kernel.order}, and the fit order {self.order}")
        return self._point(baseline.rate(self.family.knots) / self.mean_rate, *kernel.terms())

    def starts(self) -> Iterator[Floats]:
        """The events' own profile, half of it put down to excitation at several time scales."""
        profile = self.basis.sum(1) / self.mean_rate / self.exposures
        if not self.order:
            yield profile
            return
        gap = 1 / self.mean_rate
        fastest = min(float(np.quantile(np.diff(self.times), 0.1)), gap / 5)
        scales = np.geomspace(fastest, gap * min(300, len(self.times) / 10), 5)
        spans = [(i, i) for i in range(5)] if self.order == 1 else [(0, 2), (0, 4), (1, 3), (2, 4)]
        for first, last in spans:
            means = np.geomspace(scales[first], scales[last], self.order)
            yield self._point(profile / 2, np.full(self.order, 0.5 / self.order), means)

    def fastest_term_first(self, point: Floats) -> Floats:
        terms = point[self.count :].reshape(2, self.order)
        return np.append(point[: self.count], terms[:, np.argsort(terms[1], kind="stable")])

    def pinned(self, point: Floats) -> Any:
        """Which coordinates lie on a bound. A logit only nears its own, as its gradient fades."""
        pinned = (point < self.lower + _LEAST_RATE) | (point > self.upper - _LEAST_RATE)
        if self.order:
            branching = self._kernel(point).terms()[0]
            pinned[self.count :][: self.order] = (branching < 1e-4) | (branching.sum() > 0.9995)
        return pinned

    def covariance(self, point: Floats) -> Floats:
        """The inverse observed information, carried over to the named parameters."""
        free, information = ~self.pinned(point), self(point).information
        jacobian = np.zeros((len(point), len(point)))
        for i in range(len(point)):
            step = np.eye(len(point))[i] * (1e-4 if i >= self.count else 0.5 * point[i])
            ahead, behind = (list(self.params(point + s).values()) for s in (step, -step))
            jacobian[:, i] = np.subtract(ahead, behind) / (2 * step[i])
            if i >= self.count:  # the intensity is linear in the rates, so their block is exact
                change = self(point - step).gradient - self(point + step).gradient
                information[i] = information[:, i] = change / (2 * step[i])
        free[self.count + self.order :] &= free[self.count :][: self.order]  # idle terms' means
        inverse = invert_information(information[np.ix_(free, free)])
        covariance = jacobian[:, free] @ inverse @ jacobian[:, free].T
        covariance[~free] = covariance[:, ~free] = math.nan
        return covariance
