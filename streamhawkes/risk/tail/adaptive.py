"""The default tail model, whose threshold follows a slow scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from streamhawkes.arrays import Floats, Record, Records
from streamhawkes.risk.tail.model import TailModel
from streamhawkes.risk.tail.price_grid import find_price_step
from streamhawkes.risk.tail.scale import (
    FEATURES,
    features_before,
    intraday_seconds,
    start_scale,
    usual_size,
    without_outliers,
)

USUAL_WEIGHTS = np.array([0.8, 0.42, -0.5, 0.125, 0.8, 0.0, 0.0, 0.0, 0.0])
USUAL_RATE = 0.15  # of exceedances on each side

_THRESHOLD = 1.25  # in mean absolute losses
_MAX_IMPACT = 13.0


def relative_sizes(bars: Records, scales: Floats) -> Floats:
    return without_outliers(np.abs(bars["loss"]) / scales)


def threshold_for(sizes: Floats) -> float:
    """A multiple of the mean: steadier than a quantile, and positive when most bars are flat."""
    return _THRESHOLD * float(sizes.mean())


@dataclass(frozen=True)
class AdaptiveTail(TailModel):
    """Thresholds and excesses are in multiples of the scale of `risk.scale`.

    Losses and gains beyond the threshold excite further losses in proportion to their excess.
    With `φ` the children expected in a bar, the Pareto scale is `excess_scale · (1 + coupling φ)`.
    """

    kind: ClassVar[str] = "adaptive"
    _powers_of_loss: ClassVar[dict[str, int]] = {"unit": 1, "price_step": 1}
    gain_branching: float
    mean_excess: float  # the excess whose impact is 1
    excess_scale: float
    coupling: float
    unit: float
    level_weight: float
    leverage_weight: float
    long_leverage_weight: float
    trend_weight: float
    time_of_day_weight: float
    bar_seconds: float = 0.0  # 0 unless the bars are short enough to have a time of day
    price_step: float = 0.0  # 0 unless prices lie on a coarse grid
    last_range_weight: float = 0.0
    recent_range_weight: float = 0.0
    long_level_weight: float = 0.0
    activity_weight: float = 0.0
    flat_share: float = 0.0  # of the window's bars

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("threshold", "mean_excess", "excess_scale", "unit")
        self._require_positive(
            "gain_branching", "coupling", "bar_seconds", "price_step", or_zero=True
        )

    def _large_losses(self, bars: Records) -> tuple[Floats, Floats | float]:
        unit = usual_size(bars) or self.unit
        scales = unit * np.exp(features_before(bars, unit, intraday_seconds(bars)) @ USUAL_WEIGHTS)
        large = threshold_for(relative_sizes(bars, scales)) * scales
        if not (price_step := find_price_step(bars)):
            return large, 0.0
        steps = price_step / np.where(bars["price"] > 0, bars["price"], 1.0)
        return (np.floor(large / steps) + 0.5) * steps, steps

    def _branchings(self) -> Sequence[float]:
        return self.branching, self.gain_branching

    def _install(self, tail: Record) -> None:
        parameters = tail["parameters"]
        parameters["adaptive"], parameters["unit"] = True, self.unit
        parameters["weights"] = [getattr(self, f"{feature}_weight") for feature in FEATURES]
        parameters["base_scale"] = self.excess_scale
        parameters["scale_slope"] = self.excess_scale * self.coupling
        parameters["impact_slope"], parameters["max_impact"] = 1 / self.mean_excess, _MAX_IMPACT
        parameters["price_step"] = self.price_step
        start_scale(tail["means"], tail["day_profile"], self.bar_seconds, self.flat_share)
        pending = np.array(self._branchings()) * USUAL_RATE / parameters["release"]
        tail["filter"]["excitation"]["pending"][:2] = pending
