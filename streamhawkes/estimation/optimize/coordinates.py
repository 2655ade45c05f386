"""The unconstrained coordinates in which a model is optimised.

Times are in units of the mean gap, so that nothing depends on the caller's unit.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.process.components.baselines import Baseline, Gamma, Poisson, Renewal, Weibull
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.filtering.scores import BASELINE_COLUMNS

BASELINES = {"poisson": Poisson, "weibull": Weibull, "gamma": Gamma}

MAX_BRANCHING = 0.9999
MIN_SHAPE, MAX_SHAPE = 0.05, 50.0
_MAX_LOGIT = 14.0
_ABSENT = 1e-4


@dataclass(frozen=True)
class Limits:
    """What a sample's resolution and length let the parameters be."""

    unit: float  # the mean gap
    resolution: float  # the smallest gap
    span: float

    @classmethod
    def of(cls, times: Floats, end: float) -> "Limits":
        gaps = times[1:] - times[:-1]
        return cls(end / len(times), float(gaps.min(initial=end, where=gaps > 0)), end)

    @property
    def log_means(self) -> tuple[float, float]:
        """On a grid, a kernel much faster than one step would put a spike on it."""
        return math.log(0.5 * self.resolution / self.unit), math.log(10 * self.span / self.unit)

    @property
    def log_shapes(self) -> tuple[float, float]:
        """A large shape makes waits regular, but no more so than the grid can show."""
        largest = min(MAX_SHAPE, max(2.0, 2 * self.unit / self.resolution))
        return math.log(MIN_SHAPE), math.log(largest)

    @property
    def log_scales(self) -> tuple[float, float]:
        return math.log(self.resolution / self.unit) - 12, math.log(self.span / self.unit) + 7


@dataclass(frozen=True)
class Coordinates:
    """A point is log shape, log scale, a logit per term's branching, and a log mean per term.

    These match the columns of `ExponentialLikelihood`, but for the logits, which keep the total
    branching below 1. Poisson's shape is pinned at 1.
    """

    baseline: str
    order: int
    limits: Limits

    @property
    def logits(self) -> slice:
        return slice(BASELINE_COLUMNS, BASELINE_COLUMNS + self.order)

    @property
    def log_means(self) -> slice:
        return slice(self.logits.stop, self.logits.stop + self.order)

    def baseline_bounds(self) -> list[tuple[float, float]]:
        shapes = (0.0, 0.0) if self.baseline == "poisson" else self.limits.log_shapes
        return [shapes, self.limits.log_scales]

    def bounds(self) -> tuple[Floats, Floats]:
        terms = [(-_MAX_LOGIT, _MAX_LOGIT)] * self.order + [self.limits.log_means] * self.order
        lower, upper = np.array(self.baseline_bounds() + terms).T
        return lower, upper

    def baseline_at(self, point: Floats) -> Baseline:
        shape, scale = math.exp(point[0]), math.exp(point[1]) * self.limits.unit
        kind = BASELINES[self.baseline]
        return Poisson(1 / scale) if kind is Poisson else kind(shape, scale)

    def branching(self, point: Floats) -> Floats:
        return MAX_BRANCHING * self._shares(point)

    def means(self, point: Floats) -> Floats:
        return np.exp(point[self.log_means]) * self.limits.unit

    def parts(self, point: Floats) -> tuple[Baseline, Exponential]:
        kernel = Exponential(self.branching(point).tolist(), self.means(point).tolist())
        return self.baseline_at(point), kernel

    def shapes(self, *shapes: float) -> tuple[float, ...]:
        """These shapes, if the baseline has one."""
        return shapes if self.baseline in ("weibull", "gamma") else (1.0,)

    def scale(self, shape: float, mean_wait: float) -> float:
        return mean_wait / (math.gamma(1 + 1 / shape) if self.baseline == "weibull" else shape)

    def shape_and_scale(self, other: Renewal) -> tuple[float, float]:
        """Of this kind of baseline, with the shape and the mean wait of another."""
        (shape,) = self.shapes(other.params.get("shape", 1.0))
        return shape, self.scale(shape, other.mean_wait)

    def fastest_first(self, point: Floats, order: int) -> Floats:
        """The same point, with each run of `order` terms sorted by their means."""
        ranks, point = (
            np.argsort(point[self.log_means].reshape(-1, order), kind="stable"),
            point.copy(),
        )
        for part in (self.logits, self.log_means):
            point[part] = np.take_along_axis(point[part].reshape(ranks.shape), ranks, 1).ravel()
        return point

    def pinned_terms(self, point: Floats) -> Flags:
        """Whose branching is on a bound. A logit only nears its own, as its gradient fades."""
        branching = self.branching(point)
        return (branching < _ABSENT) | (branching.sum() > 0.9995)

    def idle(self, point: Floats) -> Flags:
        """The means of the terms that are absent."""
        idle = np.zeros(len(point), bool)
        idle[self.log_means] = self.branching(point) < _ABSENT
        return idle

    def point(self, shape: float, scale: float, branching: Floats, means: Floats) -> Floats:
        shares = np.maximum(branching / MAX_BRANCHING, 1e-9)
        logits = np.log(shares / max(1 - shares.sum(), 1e-9))
        unit = self.limits.unit
        return np.concatenate([np.log([shape, scale / unit]), logits, np.log(means / unit)])

    def jacobian(self, point: Floats) -> Floats:
        """The derivatives of the parameters' logarithms by the coordinates."""
        jacobian = np.eye(len(point))
        jacobian[self.logits, self.logits] -= self._shares(point)
        return jacobian

    def _shares(self, point: Floats) -> Floats:
        odds = np.exp(point[self.logits])
        return odds / (1 + odds.sum())


def time_scales(times: Floats, gap: float, order: int, slow: bool = False) -> list[Floats]:
    """Sets of `order` means to start from, for events whose mean gap is `gap`."""
    fastest = min(float(np.quantile(np.diff(times), 0.1)), gap / 5)
    scales = _spaced(fastest, gap * min(300, len(times) / 10), 5)
    if order == 1:
        return list(scales[:, None])
    spans = [(0, 2), (0, 4), (1, 3), (2, 4)] + [(3, 4)] * slow
    return [_spaced(scales[first], scales[last], order) for first, last in spans]


def _spaced(first: float, last: float, count: int) -> Floats:
    """`np.geomspace`, which takes as long as a pass over three hundred events."""
    return first * (last / first) ** (np.arange(count) / (count - 1))
