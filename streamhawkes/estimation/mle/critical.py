"""Maximum likelihood for a sum of exponentials whose branching is exactly 1."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.inference.surface_errors import smooth, surface_covariance
from streamhawkes.estimation.mle.maximum_likelihood import (
    MAX_ORDER,
    MIN_EVENTS,
    THOROUGH,
    Effort,
    Estimate,
    Surface,
)
from streamhawkes.estimation.optimize.coordinates import BASELINES, Coordinates, Limits
from streamhawkes.estimation.optimize.multistart import race
from streamhawkes.estimation.requests import refuse_options
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.components.baselines import Baseline, Renewal
from streamhawkes.process.components.critical import Critical, NoImmigration
from streamhawkes.process.components.kernels import ExponentialSum
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY, DEFAULT_TOLERANCE, Accuracy
from streamhawkes.process.model import Model

_LEAST_WEIGHT = 1e-3  # a term that starts smaller has too faint a gradient to grow again
_ABSENT = 1e-4


class CriticalCoordinates(Coordinates):
    """The logits set weights that sum to 1. The last is pinned at 0, as only differences count."""

    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = super().bounds()
        pinned = [self.logits.stop - 1] + [0, 1] * (self.baseline == "none")
        lower[pinned] = upper[pinned] = 0.0
        return lower, upper

    def parts(self, point: Floats) -> tuple[Baseline, Critical]:  # type: ignore[override]
        means = np.exp(point[self.log_means]) * self.limits.unit
        baseline = NoImmigration() if self.baseline == "none" else super().parts(point)[0]
        return baseline, Critical(list(self._shares(point)), list(means))

    def start(self, shape: float, mean_wait: float, weights: Floats, means: Floats) -> Floats:
        scale = mean_wait / (math.gamma(1 + 1 / shape) if self.baseline == "weibull" else shape)
        point = self.point(shape, scale, weights, means)
        point[self.logits] = np.log(weights / weights[-1])
        return point

    def _shares(self, point: Floats) -> Floats:
        odds = np.exp(point[self.logits])
        return odds / odds.sum()


def estimate_critical(
    times: Floats,
    end: float,
    baseline: str = "weibull",
    order: int = 1,
    *,
    start: Model | None = None,
    cold: bool | None = None,
    effort: Effort = THOROUGH,
    accuracy: Accuracy = DEFAULT_ACCURACY,
) -> Estimate:
    """Fit checked times, as `estimate` does. The baseline may also be "none"."""
    _check_request(len(times), baseline, order)
    coordinates = CriticalCoordinates(baseline, order, Limits.of(times, end))
    surface = Surface(coordinates, times, end, accuracy)
    warm = None if start is None else _warm_start(coordinates, start)
    starts = [] if warm is None else [warm]
    optima = [surface.climb(point, effort.tolerance, effort.max_evaluations) for point in starts]
    # With no baseline, one gap longer than any before can leave the old model with no likelihood.
    if cold or not any(math.isfinite(optimum.evaluation.value) for optimum in optima):
        # Without immigrants the longest gap sets the slowest term, so starts must see them all.
        rough = surface.head(len(times) if baseline == "none" else effort.sample)
        bounds = rough.lower, rough.upper
        starts = race(rough, list(_cold_starts(coordinates, times)), bounds, effort.heats)
        surface.evaluations += rough.evaluations
        optima += [
            surface.climb(point, effort.tolerance, effort.max_evaluations)
            for point in starts[: effort.finalists]
        ]
    best = max(optima, key=lambda optimum: optimum.evaluation.value, default=None)
    if best is None or not math.isfinite(best.evaluation.value):
        raise FitError("the likelihood is not finite at any starting point")
    found, kernel = coordinates.parts(best.point)
    weights, means = kernel.terms()
    ranks = np.argsort(means, kind="stable")
    model = Model(found, Critical(list(weights[ranks]), list(means[ranks])))

    at_bounds = _at_bounds(surface, model)
    return Estimate(model, best.evaluation.value, best.converged, at_bounds, surface.evaluations)


def fit_critical(
    times: Floats,
    end: float,
    *,
    baseline: str = "weibull",
    order: int = 1,
    start: Model | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    **others: object,
) -> FitResult:
    """The same with standard errors. The weights sum to 1, so one of them is not free."""
    refuse_options("a critical fit", others, method="quasi-newton")
    if start is not None and not isinstance(start, Model):
        raise ParameterError(f"start must be a Model, not {start!r:.80}")
    found = estimate_critical(
        times, end, baseline, order, start=start, accuracy=Accuracy(tolerance)
    )
    coordinates = CriticalCoordinates(baseline, order, Limits.of(times, end))
    surface = Surface(coordinates, times, end, smooth(tolerance))
    slowest = _terms(found.model)[1][-1]
    note = (
        f"A mean of {slowest:.4g} is longer than the sample, so the data see only part of the "
        "branching: they look subcritical."
    )
    return FitResult(
        model=found.model,
        log_likelihood=found.log_likelihood,
        params=found.model.params,
        converged=found.converged,
        events=len(times),
        end=end,
        covariance_of=functools.partial(_covariance, surface, found.model),
        at_bounds=found.at_bounds,
        notes=[note] if slowest > end else [],
        method="quasi-newton",
        free_parameters=len(found.model.params) - 1,
    )


def _terms(model: Model) -> tuple[Floats, Floats]:
    assert isinstance(model.kernel, ExponentialSum)
    return model.kernel.terms()


def _point(coordinates: Coordinates, model: Model, least_weight: float = 0.0) -> Floats:
    """Where a model lies once its branching is scaled to 1."""
    assert isinstance(coordinates, CriticalCoordinates)
    weights, means = _terms(model)
    shape = getattr(model.baseline, "shape", 1.0) if coordinates.baseline != "poisson" else 1.0
    mean_wait = getattr(model.baseline, "mean_wait", coordinates.limits.unit)
    return coordinates.start(shape, mean_wait, np.maximum(weights, least_weight), means)


def _pinned(surface: Surface, model: Model) -> Flags:
    """For each coordinate. A logit only nears its bound, as its gradient fades."""
    point = _point(surface.coordinates, model)
    pinned = (point < surface.lower + 1e-3) | (point > surface.upper - 1e-3)
    pinned[surface.coordinates.logits] = _terms(model)[0] < _ABSENT
    return pinned


def _at_bounds(surface: Surface, model: Model) -> tuple[str, ...]:
    return tuple(itertools.compress(model.params, _pinned(surface, model)[-len(model.params) :]))


def _covariance(surface: Surface, model: Model) -> Floats:
    coordinates, weights = surface.coordinates, _terms(model)[0]
    free = ~_pinned(surface, model)
    free[coordinates.log_means] &= weights >= _ABSENT
    known = free[-len(model.params) :].copy()
    free[coordinates.logits.start + weights.argmax()] = False  # the others fix it

    def parameters(point: Floats) -> Floats:
        return np.array(list(surface.model(point).params.values()))

    return surface_covariance(surface, _point(coordinates, model), free, parameters, known)


def _check_request(count: int, baseline: str, order: int) -> None:
    if baseline not in (*BASELINES, "none"):
        raise ParameterError(
            f"with a critical kernel, baseline must be {', '.join(BASELINES)} or none, "
            f"not {baseline!r}"
        )
    if order not in range(1, MAX_ORDER + 1):
        raise ParameterError(f"order must be from 1 to {MAX_ORDER}, not {order}")
    needed = max(MIN_EVENTS, 2 * order + 3)
    if count < needed:
        raise FitError(f"this fit needs at least {needed} events, and there are {count}")


def _warm_start(coordinates: CriticalCoordinates, model: Model) -> Floats | None:
    """None if the model is of another family."""
    baseline, kernel = model.baseline, model.kernel
    if not isinstance(kernel, ExponentialSum) or kernel.order != coordinates.order:
        return None
    if not isinstance(baseline, Renewal) and coordinates.baseline != "none":
        return None
    return _point(coordinates, model, _LEAST_WEIGHT)


def _cold_starts(coordinates: CriticalCoordinates, times: Floats) -> Iterator[Floats]:
    """Points across time scales, shapes and immigrant rates.

    Stationary data fit best with weight on a term slower than the sample, so starts go that far.
    """
    limits, order, gaps = coordinates.limits, coordinates.order, np.diff(times, prepend=0.0)
    fastest = min(float(np.quantile(gaps, 0.1)), limits.unit / 5)
    scales = np.geomspace(fastest, limits.span, 6)
    spans = [(i, i) for i in range(6)] if order == 1 else [(0, 2), (0, 5), (1, 3), (1, 5), (2, 4)]
    shapes = [0.4, 1.3] if coordinates.baseline in ("weibull", "gamma") else [1.0]
    waits = [1.0] if coordinates.baseline == "none" else [2.0, 20.0]
    for (first, last), shape, wait in itertools.product(spans, shapes, waits):
        means = np.geomspace(scales[first], scales[last], order)
        if coordinates.baseline == "none":
            means[-1] = max(means[-1], gaps.max() / 100)  # or the intensity underflows
        yield coordinates.start(shape, wait * limits.unit, np.full(order, 1 / order), means)
