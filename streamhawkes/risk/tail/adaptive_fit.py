"""Fit the adaptive tail model: maximum likelihood, shrunk toward what most markets do."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats, Records
from streamhawkes.errors import FitError
from streamhawkes.estimation.optimize.optimiser import Evaluation, maximise
from streamhawkes.risk.tail.adaptive import (
    USUAL_RATE,
    USUAL_WEIGHTS,
    AdaptiveTail,
    relative_sizes,
    threshold_for,
)
from streamhawkes.risk.tail.adaptive_likelihood import (
    EXCESS_SCALE,
    RATE,
    SHAPE,
    WEIGHTS,
    XI,
    NearbyLikelihood,
)
from streamhawkes.risk.tail.price_grid import find_price_step
from streamhawkes.risk.tail.scale import (
    features_before,
    flat_share,
    has_ranges,
    intraday_seconds,
    usual_size,
)


class Prior(NamedTuple):
    """A normal distribution for one coordinate, and its bounds."""

    centre: float
    spread: float
    lower: float
    upper: float


def _log_prior(centre: float, spread: float, lower: float, upper: float) -> Prior:
    return Prior(math.log(centre), spread, math.log(lower), math.log(upper))


_UNUSED = Prior(0.0, 1.0, 0.0, 0.0)

# In the order of a point. The immigrant rate is a multiple of the window's rate of exceedances,
# and the excess scale of its mean excess; both take the two tails together.
PRIORS = {
    "rate": _log_prior(1.0, 0.17, 1e-3, 10.0),
    "branching": _log_prior(0.115, 0.25, 1e-3, 0.9),
    "gain_branching": _log_prior(0.05, 0.6, 1e-3, 0.9),
    "excess_scale": _log_prior(0.68, 0.2, 1e-3, 100.0),
    "coupling": _log_prior(5.7, 0.18, 0.01, 100.0),
    "shape": _log_prior(1.0, 0.075, 0.5, 2.0),
    "xi": Prior(0.06, 0.055, -0.25, 0.6),
    "level_weight": Prior(USUAL_WEIGHTS[0], 0.06, 0.0, 1.2),
    "leverage_weight": Prior(USUAL_WEIGHTS[1], 0.35, -0.5, 1.5),
    "long_leverage_weight": Prior(USUAL_WEIGHTS[2], 0.25, -1.5, 1.0),
    "trend_weight": Prior(USUAL_WEIGHTS[3], 0.05, 0.0, 0.3),
    "time_of_day_weight": Prior(USUAL_WEIGHTS[4], 0.25, 0.0, 1.5),
    "last_range_weight": _UNUSED,
    "recent_range_weight": _UNUSED,
    "long_level_weight": _UNUSED,
    # A mean size is proportional to the share of bars that move, and a quantile about to its root.
    "activity_weight": Prior(-0.45, 0.1, -1.0, 0.0),
}
# Where ranges are known, their means do much of what the excitation does for closes.
RANGE_PRIORS = PRIORS | {
    "branching": _log_prior(0.04, 0.25, 1e-3, 0.9),
    "gain_branching": _log_prior(0.02, 0.6, 1e-3, 0.9),
    "excess_scale": _log_prior(0.75, 0.2, 1e-3, 100.0),
    "level_weight": Prior(0.8, 0.06, 0.0, 1.2),
    "leverage_weight": Prior(0.4, 0.35, -0.5, 1.5),
    "long_leverage_weight": Prior(0.2, 0.25, -1.5, 1.0),
    "time_of_day_weight": Prior(0.4, 0.25, 0.0, 1.5),
    "last_range_weight": Prior(0.55, 0.15, 0.0, 2.0),
    "recent_range_weight": Prior(0.6, 0.15, -0.5, 2.0),
    "long_level_weight": Prior(0.0, 0.15, -0.5, 1.5),
}
_MEAN_DELAY = 4.3
# The first run needs a renewal hazard that varies, to show which way the shape should go.
_PROBING_SHAPE = 0.9
_TOLERANCE = 0.02
_MAX_EVALUATIONS = 30
# A window's rate and mean excess are shrunk as though it had this many more bars, of the usual
# rate and with the usual ratio of mean excess to threshold.
_USUAL_BARS, _USUAL_EXCESS = 50, 0.7
# Estimation error widens the tail that a forecast meets: by 15% after 30 bars, 1% after 2000.
_DOUBT, _DOUBT_BARS = 18, 90


class _Window:
    """The bars, and what every model of them shares."""

    def __init__(self, bars: Records) -> None:
        self.bars, self.unit = bars, usual_size(bars)
        self.bar_seconds, self.price_step = intraday_seconds(bars), find_price_step(bars)
        self.features = features_before(bars, self.unit, self.bar_seconds)
        priors = RANGE_PRIORS if has_ranges(bars) else PRIORS
        self.centre, self.spread, self.lower, self.upper = np.array(list(priors.values())).T

    def model(self, point: Floats) -> tuple[AdaptiveTail, Floats]:
        """The model at a point, and the offset that turns the point into its own coordinates."""
        sizes = relative_sizes(self.bars, self.unit * np.exp(self.features @ point[WEIGHTS]))
        threshold, usual_count = threshold_for(sizes), 2 * USUAL_RATE * _USUAL_BARS
        excesses = sizes[sizes > threshold] - threshold
        count = len(excesses) + usual_count
        mean_excess = float(excesses.sum() + usual_count * _USUAL_EXCESS * threshold) / count
        offset = np.zeros(len(point))
        offset[RATE] = math.log(count / (2 * (len(sizes) + _USUAL_BARS)))
        offset[EXCESS_SCALE] = math.log(mean_excess)
        values = point + offset
        values[:XI] = np.exp(values[:XI])
        named = dict(zip(PRIORS, values.tolist(), strict=True))
        wait_scale = 1 / (named.pop("rate") * math.gamma(1 + 1 / named["shape"]))
        model = AdaptiveTail(
            threshold=threshold,
            wait_scale=wait_scale,
            mean_delay=_MEAN_DELAY,
            mean_excess=mean_excess,
            unit=self.unit,
            bar_seconds=self.bar_seconds,
            price_step=self.price_step,
            flat_share=flat_share(self.bars),
            **named,
        )
        return model, offset

    def forecaster(self, point: Floats) -> AdaptiveTail:
        point[EXCESS_SCALE] += math.log1p(_DOUBT / (len(self.bars) + _DOUBT_BARS))
        return self.model(point)[0]

    def improve(self, start: Floats, lower: Floats, upper: Floats) -> Floats:
        """The best point within bounds, as judged from one run of the model at `start`."""
        model, offset = self.model(start)
        likelihood = NearbyLikelihood(model, self.bars, self.features)
        precision = self.spread**-2

        def posterior(point: Floats) -> Evaluation:
            value, gradient, information, _ = likelihood(point + offset)
            pull = precision * (self.centre - point)
            value += 0.5 * float(pull @ (point - self.centre))
            return Evaluation(value, gradient + pull, information + np.diag(precision))

        # With a negative xi, an excess of this run could lie beyond the distribution's end.
        start = np.where(np.arange(len(start)) == XI, np.maximum(start, 0.0), start)
        return maximise(
            posterior, start, lower, upper, tolerance=_TOLERANCE, max_evaluations=_MAX_EVALUATIONS
        ).point


def fit_adaptive(bars: Records) -> AdaptiveTail:
    """Two rounds: the first settles the scale and the renewal shape, the second the rest."""
    if not bars["loss"].any():
        raise FitError(f"the price did not change in {len(bars)} bars")
    window = _Window(bars)
    start = window.centre.copy()
    start[SHAPE] = math.log(_PROBING_SHAPE)
    point = window.improve(start, window.lower, window.upper)
    lower, upper = window.lower.copy(), window.upper.copy()
    for settled in (SHAPE, WEIGHTS):
        lower[settled] = upper[settled] = point[settled]
    point = window.improve(point, lower, upper)
    return window.forecaster(point)


def adapted_to(bars: Records, model: AdaptiveTail | None) -> AdaptiveTail:
    """A model for these bars with no fitting: `model` in their unit, or else the usual one."""
    if model is None:
        return (window := _Window(bars)).forecaster(window.centre.copy())
    facts = {"bar_seconds": intraday_seconds(bars), "price_step": find_price_step(bars)}
    return dataclasses.replace(model, unit=usual_size(bars), flat_share=flat_share(bars), **facts)
