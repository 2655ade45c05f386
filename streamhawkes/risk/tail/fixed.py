"""The published tail model: Stindl (2019), chapter 6."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from streamhawkes.arrays import Record, Records
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.mle.maximum_likelihood import MIN_EVENTS, QUICK, estimate
from streamhawkes.process.components.baselines import Weibull
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.model import Model
from streamhawkes.risk.tail.model import TailModel

_EFFORT = QUICK._replace(tolerance=0.01, max_evaluations=60)


@dataclass(frozen=True)
class FixedTail(TailModel):
    """Losses above a constant threshold, with Pareto scale `a + b · (the previous excess)`."""

    kind: ClassVar[str] = "fixed"
    _powers_of_loss: ClassVar[dict[str, int]] = {"threshold": 1, "a": 1, "delta": -1}
    a: float
    b: float
    delta: float  # how much more a larger excess excites
    quantile: float  # of the window's losses, that gave the threshold

    def __post_init__(self) -> None:
        super().__post_init__()
        self._marks()  # checks its parameters
        if not 0 < self.quantile < 1:
            raise ParameterError(f"threshold must be between 0 and 1, not {self.quantile:g}")

    @property
    def process(self) -> Model:
        """The exceedances as a point process, with time in bars."""
        kernel = Exponential(self.branching, self.mean_delay)
        return Model(Weibull(self.shape, self.wait_scale), kernel, self._marks())

    def _marks(self) -> MarkovPareto:
        return MarkovPareto(self.xi, self.a, self.b, self.delta)

    def _large_losses(self, bars: Records) -> tuple[float, float]:
        return float(np.quantile(bars["loss"], self.quantile)), 0.0

    def _branchings(self) -> Sequence[float]:
        return (self.branching,)

    def _install(self, tail: Record) -> None:
        parameters, mean = tail["parameters"], self._marks().mean
        parameters["base_scale"], parameters["scale_slope"] = self.a, self.b
        parameters["base_impact"] = 1 / (1 + self.delta * mean)
        parameters["impact_slope"] = self.delta / (1 + self.delta * mean)
        parameters["max_impact"] = math.inf
        tail["last_excess"] = mean


def fit_fixed(bars: Records, quantile: float, previous: FixedTail | None = None) -> FixedTail:
    """Maximum likelihood, with an exceedance in bar `i` (from 1) as an event at time `i`."""
    threshold = float(np.quantile(bars["loss"], quantile))
    exceeding = np.flatnonzero(bars["loss"] > threshold)
    if len(exceeding) < MIN_EVENTS:
        raise FitError(
            f"the fixed tail model needs {MIN_EVENTS} losses above its threshold, "
            f"and {len(bars)} bars have {len(exceeding)}"
        )
    model = estimate(
        exceeding.astype(np.float64) + 1,
        float(len(bars)),
        marks=bars["loss"][exceeding] - threshold,
        start=previous.process if previous else None,
        cold=True,
        effort=_EFFORT,
    ).model
    assert isinstance(model.baseline, Weibull)
    assert isinstance(model.kernel, Exponential)
    assert model.marks
    return FixedTail(
        threshold=threshold,
        shape=model.baseline.shape,
        wait_scale=model.baseline.scale,
        branching=model.branching_ratio,
        mean_delay=float(model.kernel.terms()[1][0]),
        xi=model.marks.xi,
        a=model.marks.a,
        b=model.marks.b,
        delta=model.marks.delta,
        quantile=quantile,
    )
