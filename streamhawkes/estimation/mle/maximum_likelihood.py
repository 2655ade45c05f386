"""Maximum likelihood for a renewal baseline with a sum of exponentials, cold or warm."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.mle.objective import ExponentialLikelihood
from streamhawkes.estimation.mle.pareto import fit_pareto
from streamhawkes.estimation.optimize.coordinates import BASELINES, Coordinates, Limits
from streamhawkes.estimation.optimize.multistart import race
from streamhawkes.estimation.optimize.optimiser import Evaluation, Optimum, maximise
from streamhawkes.process.components.baselines import Renewal
from streamhawkes.process.components.kernels import Exponential, ExponentialSum
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY, Accuracy
from streamhawkes.process.model import Model

MIN_EVENTS = 5
MAX_ORDER = 15

_ROUGH = Accuracy(1e-7)
_LOG_IMPACT_BOUNDS = (-9.0, 9.0)


class Effort(NamedTuple):
    """How hard to search. Starts race on the first events, and only the best go on."""

    sample: int  # events on which starts race
    heats: tuple[tuple[int, int], ...]  # (starts that run, evaluations each), round by round
    finalists: int
    tolerance: float  # in log-likelihood
    max_evaluations: int


THOROUGH = Effort(10_000, ((30, 7), (8, 15)), 3, 1e-7, 400)
# Sampling noise is half a unit per parameter, so a rolling refit gains nothing from more.
QUICK = Effort(1_000, ((8, 4), (3, 8)), 1, 1.0, 25)


class Estimate(NamedTuple):
    model: Any  # a Model, or for several types a MultiModel
    log_likelihood: float
    converged: bool
    at_bounds: tuple[str, ...]
    evaluations: int
    start_log_likelihood: float | None = None  # of a warm start, where the search measured it


class Surface:
    """The likelihood of a sample as a function of `Coordinates`.

    With marks, a last coordinate is the logarithm of `delta` times the mean mark.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        times: Floats,
        end: float,
        accuracy: Accuracy,
        marks: tuple[MarkovPareto, Floats] | None = None,
    ) -> None:
        self.coordinates, self.accuracy, self.marks = coordinates, accuracy, marks
        self.likelihood = ExponentialLikelihood(times, end)
        self.lower, self.upper = coordinates.bounds()
        if marks:
            self.lower = np.append(self.lower, _LOG_IMPACT_BOUNDS[0])
            self.upper = np.append(self.upper, _LOG_IMPACT_BOUNDS[1])
        self.evaluations = 0

    def __call__(self, point: Floats) -> Evaluation:
        self.evaluations += 1
        baseline, kernel = self.coordinates.parts(point)
        impacts = None
        if self.marks:
            pareto, marks = self.marks
            share, excess = 1 / (1 + math.exp(-point[-1])), marks / pareto.mean - 1
            impacts = 1 + share * excess, share * (1 - share) * excess
        value, gradient, information = self.likelihood(baseline, [kernel], self.accuracy, impacts)
        jacobian = self.coordinates.jacobian(point)
        return Evaluation(value, gradient @ jacobian, jacobian.T @ information @ jacobian)

    def climb(self, start: Floats, tolerance: float, evaluations: int) -> Optimum:
        bounds = self.lower, self.upper
        return maximise(self, start, *bounds, tolerance=tolerance, max_evaluations=evaluations)

    def head(self, count: int) -> "Surface":
        """The rough likelihood of the first `count` events."""
        times, end = self.likelihood.times, self.likelihood.end
        marks = self.marks and (self.marks[0], self.marks[1][:count])
        end = end if count >= len(times) else float(times[count - 1])
        return Surface(self.coordinates, times[:count], end, _ROUGH, marks)

    def model(self, point: Floats) -> Model:
        baseline, kernel = self.coordinates.parts(point)
        pareto = self.marks[0] if self.marks else None
        if pareto:
            pareto = dataclasses.replace(pareto, delta=math.exp(point[-1]) / pareto.mean)
        return Model(baseline, kernel, pareto)

    def is_point_of(self, point: Floats, model: Model) -> bool:
        """Whether a climb from `point` starts at the model itself, not merely near it."""
        ours = self.model(np.clip(point, self.lower, self.upper))
        if (
            type(ours.baseline) is not type(model.baseline)
            or ours.params.keys() != model.params.keys()
        ):
            return False
        return all(math.isclose(v, model.params[k], rel_tol=1e-6) for k, v in ours.params.items())

    def point(self, model: Model) -> Floats | None:
        """Where a model lies, or None if it is of another family."""
        baseline, kernel = model.baseline, model.kernel
        if not isinstance(baseline, Renewal) or not isinstance(kernel, ExponentialSum):
            return None
        if kernel.order != self.coordinates.order:
            return None
        shape, scale = getattr(baseline, "shape", 1.0), getattr(baseline, "scale", None)
        if baseline.name != self.coordinates.baseline or scale is None:
            shape = 1.0 if self.coordinates.baseline == "poisson" else shape
            scale = _scale(self.coordinates.baseline, shape, baseline.mean_wait)
        point = self.coordinates.point(shape, scale, *kernel.terms())
        if not self.marks:
            return point
        impact = model.marks.delta * model.marks.mean if model.marks else 0.5
        return np.append(point, math.log(max(impact, 0.01)))


def estimate(
    times: Floats,
    end: float,
    baseline: str = "weibull",
    order: int = 1,
    *,
    marks: Floats | None = None,
    start: Model | None = None,
    cold: bool | None = None,
    effort: Effort = THOROUGH,
    accuracy: Accuracy = DEFAULT_ACCURACY,
) -> Estimate:
    """Fit checked times. A `start` makes it a warm refit, unless `cold` asks for both."""
    if baseline not in BASELINES:
        raise ParameterError(f"baseline must be one of {', '.join(BASELINES)}, not {baseline!r}")
    if not 1 <= order <= MAX_ORDER:
        raise ParameterError(f"order must be from 1 to {MAX_ORDER}, not {order}")
    if len(times) < (needed := max(MIN_EVENTS, 2 * order + 3)):
        raise FitError(f"this fit needs at least {needed} events, and there are {len(times)}")
    marked = None if marks is None else (fit_pareto(marks)[0], marks)
    coordinates = Coordinates(baseline, order, Limits.of(times, end))
    surface = Surface(coordinates, times, end, accuracy, marked)

    warm = None if start is None else surface.point(start)
    starts = [] if warm is None else [warm]
    if cold or not starts:
        starts += _race(surface, effort)
    optima = [surface.climb(point, effort.tolerance, effort.max_evaluations) for point in starts]
    best = max(optima, key=lambda optimum: optimum.evaluation.value, default=None)
    if best is None or not math.isfinite(best.evaluation.value):
        raise FitError("the likelihood is not finite at any starting point")

    point = fastest_term_first(best.point, coordinates)
    model, value = surface.model(point), best.evaluation.value
    if model.marks and marks is not None:
        value += model.marks.log_likelihood(marks)
    measured = start and warm is not None and not marked and surface.is_point_of(warm, start)
    bounds, before = names_at_bounds(surface, point), optima[0].start_value if measured else None
    return Estimate(model, value, best.converged, bounds, surface.evaluations, before)


def _race(surface: Surface, effort: Effort) -> list[Floats]:
    """The best few of many starts. Real ticks have modes a thousand units apart."""
    rough = surface.head(effort.sample)
    points = [np.append(point, [0.0] * bool(surface.marks)) for point in _cold_starts(rough)]
    best = race(rough, points, (rough.lower, rough.upper), effort.heats)
    surface.evaluations += rough.evaluations
    return best[: effort.finalists]


def _cold_starts(surface: Surface) -> Iterator[Floats]:
    """Points across time scales, shapes and branching, each with the observed event rate."""
    coordinates, times = surface.coordinates, surface.likelihood.times
    gap = surface.likelihood.end / len(times)
    fastest = min(float(np.quantile(np.diff(times), 0.1)), gap / 5)
    slowest = gap * min(300, len(times) / 10)
    scales = np.geomspace(fastest, slowest, 5)
    if coordinates.order == 1:
        means = [scales[i : i + 1] for i in range(len(scales))]
    else:
        spans = (0, 2), (0, 4), (1, 3), (2, 4), (3, 4)
        means = [np.geomspace(scales[a], scales[b], coordinates.order) for a, b in spans]
    shapes = [1.0] if coordinates.baseline == "poisson" else [0.35, 0.7, 1.5]
    for mean, shape, branching in itertools.product(means, shapes, (0.3, 0.7)):
        scale = _scale(coordinates.baseline, shape, gap / (1 - branching))
        yield coordinates.point(shape, scale, np.full(len(mean), branching / len(mean)), mean)


def _scale(baseline: str, shape: float, mean_wait: float) -> float:
    return mean_wait / (math.gamma(1 + 1 / shape) if baseline == "weibull" else shape)


def fastest_term_first(point: Floats, coordinates: Coordinates) -> Floats:
    order, point = np.argsort(point[coordinates.log_means], kind="stable"), point.copy()
    for part in (coordinates.logits, coordinates.log_means):
        point[part] = point[part][order]
    return point


def names_at_bounds(surface: Surface, point: Floats) -> tuple[str, ...]:
    model, coordinates = surface.model(point), surface.coordinates
    assert isinstance(model.kernel, Exponential)
    pinned = (point < surface.lower + 1e-3) | (point > surface.upper - 1e-3)
    # A logit only nears its bound, as its gradient fades.
    pinned[coordinates.logits] = (model.kernel.terms()[0] < 1e-4) | (model.branching_ratio > 0.9995)
    if surface.marks:
        pinned[-1] = abs(point[-1]) > 7
    names = [*model.baseline.params, *model.kernel.params] + ["delta"] * bool(surface.marks)
    return tuple(name for name, hit in zip(names[::-1], pinned[::-1], strict=False) if hit)[::-1]
