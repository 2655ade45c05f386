"""The unconstrained coordinates in which a model is optimised.

Times are in units of the mean gap, so that nothing depends on the caller's unit.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.process.components.baselines import Baseline, Gamma, Poisson, Weibull
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.filtering.scores import BASELINE_COLUMNS

BASELINES = {"poisson": Poisson, "weibull": Weibull, "gamma": Gamma}

MAX_BRANCHING = 0.9999
MIN_SHAPE, MAX_SHAPE = 0.05, 50.0
_MAX_LOGIT = 14.0


@dataclass(frozen=True)
class Limits:
    """What a sample's resolution and length let the parameters be."""

    unit: float  # the mean gap
    resolution: float  # the smallest gap
    span: float

    @classmethod
    def of(cls, times: Floats, end: float) -> "Limits":
        return cls(end / len(times), float((times[1:] - times[:-1]).min(initial=end)), end)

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

    def bounds(self) -> tuple[Floats, Floats]:
        shapes = (0.0, 0.0) if self.baseline == "poisson" else self.limits.log_shapes
        rows = [shapes, self.limits.log_scales]
        rows += [(-_MAX_LOGIT, _MAX_LOGIT)] * self.order + [self.limits.log_means] * self.order
        lower, upper = np.array(rows).T
        return lower, upper

    def parts(self, point: Floats) -> tuple[Baseline, Exponential]:
        shape, scale = math.exp(point[0]), math.exp(point[1]) * self.limits.unit
        kind = BASELINES[self.baseline]
        baseline = Poisson(1 / scale) if kind is Poisson else kind(shape, scale)
        means = np.exp(point[self.log_means]) * self.limits.unit
        return baseline, Exponential(list(MAX_BRANCHING * self._shares(point)), list(means))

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
