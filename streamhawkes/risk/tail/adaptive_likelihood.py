"""The likelihood of adaptive models near a given one, from a single run of that model.

The run fixes which bars exceed, their excesses and the excitation that they leave. What remains
is a regression with exact gradients. Two effects enter to first order:
- other scale weights stretch a bar's losses by `e^τ`, which multiplies the Pareto scale by `e^τ`
  and the intensity by `e^(τ · threshold / mean excess)`;
- another Weibull shape raises the run's relative renewal hazard to a power.
"""

import math

import numpy as np

from streamhawkes.arrays import Floats, Records
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.components.baselines import Weibull
from streamhawkes.risk.tail.adaptive import AdaptiveTail
from streamhawkes.risk.tail.pareto import NARROW, interval_scores, nonzero_xi
from streamhawkes.risk.tail.scale import FEATURES

# A point holds the logarithms of the first six, then xi and the scale weights as they are.
RATE, BRANCHING, GAIN_BRANCHING, EXCESS_SCALE, COUPLING, SHAPE, XI = range(7)
WEIGHTS = slice(XI + 1, XI + 1 + len(FEATURES))
SIZE = WEIGHTS.stop

_MAX_STEEPNESS = 3.0
_MAX_EXCESS = 40.0  # in mean excesses, so that one bad print cannot set the tail for a whole window


class NearbyLikelihood:
    """Bernoulli for each bar and generalised Pareto for each excess, as a function of a point."""

    def __init__(self, model: AdaptiveTail, bars: Records, features: Floats) -> None:
        outlooks = model.outlooks(bars)
        excesses = (bars["loss"] - outlooks["threshold"]) / outlooks["scale"]
        self.exceeding = np.flatnonzero(excesses > 0)
        steps = (outlooks["step"] / outlooks["scale"])[self.exceeding]
        # On a price grid, an excess tells only how many whole steps the loss went further.
        widths = np.maximum(steps, NARROW * model.mean_excess)
        excesses = np.minimum(excesses[self.exceeding], _MAX_EXCESS * model.mean_excess)
        lower = np.floor(excesses / widths) * widths
        self.intervals = np.array([lower, lower + widths])
        self.per_branching = np.array(
            [
                outlooks["from_losses"] / model.branching,
                outlooks["from_gains"] / model.gain_branching,
            ]
        )
        immigrants = np.maximum(-np.log(outlooks["immigrant_survival"]), 1e-12)
        self.log_hazard = np.log(immigrants * Weibull(model.shape, model.wait_scale).mean_wait)
        self.log_shape = math.log(model.shape)
        # The relative hazard is 1 at shape 1. Too near that, its slope cannot be told.
        self.hazard_slope = self.log_hazard * (
            1 / self.log_shape if abs(self.log_shape) > 1e-3 else 0
        )
        self.weights = np.array([getattr(model, f"{feature}_weight") for feature in FEATURES])
        # Centred, because the threshold follows any change in the mean scale.
        self.features = np.ascontiguousarray((features - features.mean(axis=0)).T)
        self.steepness = min(model.threshold / model.mean_excess, _MAX_STEEPNESS)

    def __call__(self, point: Floats) -> Evaluation:
        stretch = (point[WEIGHTS] - self.weights) @ self.features
        offspring = np.exp(point[BRANCHING : GAIN_BRANCHING + 1, None]) * self.per_branching
        arrivals = self._arrivals(point, stretch, offspring)
        sizes = self._sizes(point, stretch[self.exceeding], offspring[:, self.exceeding])
        return Evaluation(
            arrivals.value + sizes.value,
            arrivals.gradient + sizes.gradient,
            arrivals.information + sizes.information,
        )

    def _arrivals(self, point: Floats, stretch: Floats, offspring: Floats) -> Evaluation:
        """`p = (1 - exp(-2Λ)) / 2`, for `Λ` exceedances expected in the bar."""
        reshaped = self.log_hazard + (point[SHAPE] - self.log_shape) * self.hazard_slope
        immigrants, tilt = np.exp(point[RATE] + reshaped), np.exp(self.steepness * stretch)
        expected = (immigrants + offspring[0] + offspring[1]) * tilt
        slopes = np.zeros((SIZE, len(expected)))  # of Λ
        slopes[RATE] = immigrants * tilt
        slopes[BRANCHING : GAIN_BRANCHING + 1] = offspring * tilt
        slopes[SHAPE] = slopes[RATE] * self.hazard_slope
        slopes[WEIGHTS] = self.features * (self.steepness * expected)

        p = -0.5 * np.expm1(-2 * expected)
        signed = p - 1  # the outcome's probability, negative where the bar did not exceed
        signed[self.exceeding] = p[self.exceeding]
        slopes *= 1 - 2 * p  # now of p
        information = (slopes / (p * (1 - p))) @ slopes.T
        return Evaluation(float(np.log(np.abs(signed)).sum()), slopes @ (1 / signed), information)

    def _sizes(self, point: Floats, stretch: Floats, offspring: Floats) -> Evaluation:
        xi, coupled = nonzero_xi(point[XI]), math.exp(point[COUPLING]) * offspring
        growth = 1 + coupled[0] + coupled[1]
        log_scales = point[EXCESS_SCALE] + stretch + np.log(growth)
        ends = self.intervals * np.exp(-log_scales)
        if xi * ends[0].max(initial=0.0) <= -1:  # an excess beyond the distribution's end
            return Evaluation(-math.inf, np.zeros(SIZE), np.zeros((SIZE, SIZE)))
        slopes = np.zeros((SIZE, len(stretch)))  # of the log scale
        slopes[BRANCHING : GAIN_BRANCHING + 1] = coupled / growth
        slopes[EXCESS_SCALE], slopes[COUPLING] = 1.0, 1 - 1 / growth
        slopes[WEIGHTS] = self.features[:, self.exceeding]

        log_probabilities, by_scale, by_xi = interval_scores(ends, xi)
        gradient = slopes @ by_scale
        gradient[XI] = by_xi.sum()
        # Fisher's information for a generalised Pareto in its log scale and shape.
        information = slopes @ slopes.T
        information[XI] = information[:, XI] = slopes.sum(axis=1) / (1 + xi)
        information[XI, XI] = 2 * len(stretch) / (1 + xi)
        value = float(log_probabilities.sum())
        return Evaluation(value, gradient, information / (1 + 2 * xi))
