"""What the fixed and the adaptive tail model have in common."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from streamhawkes.arrays import Floats, Record, Records, new_record
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.baselines import Weibull
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.filtering.building import start_filter
from streamhawkes.risk.tail.pareto import NARROW, cumulative_hazard, nonzero_xi
from streamhawkes.risk.tail.state import MAX_LEVELS, OUTLOOK, RISK, TAIL
from streamhawkes.risk.tail.step import measure_each, run_window

FORMAT = "streamhawkes-tail"
FORMAT_VERSION = 2

# In a score, no bar is less likely than this: a model may hold a crash to be impossible.
_MIN_PROBABILITY = 1e-25


@dataclasses.dataclass(frozen=True)
class TailModel(ABC):
    """A marked renewal Hawkes process over the bars whose loss exceeds a threshold."""

    kind: ClassVar[str]
    _powers_of_loss: ClassVar[dict[str, int]]  # the parameters that have a unit
    threshold: float
    shape: float  # of the Weibull wait between immigrants
    wait_scale: float  # its scale, in bars
    branching: float
    mean_delay: float  # from parent to child, in bars
    xi: float  # the shape of the generalised Pareto excesses

    def __post_init__(self) -> None:
        for name, value in self.params.items():
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise ParameterError(f"the tail model's {name} must be a number, not {value!r}")
            if not math.isfinite(value):
                raise ParameterError(f"the tail model's {name} must be finite, not {value}")
        self._require_positive("shape", "wait_scale", "mean_delay")
        self._require_positive("branching", or_zero=True)
        if self.xi >= 1:
            raise ParameterError(f"the tail model's xi must be below 1 for ES, not {self.xi:g}")

    @property
    def params(self) -> dict[str, float]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": FORMAT_VERSION, "kind": self.kind} | self.params

    def in_units_of(self, ratio: float) -> "TailModel":
        """The model of absolute losses that are `ratio` times smaller."""
        powers = self._powers_of_loss
        return dataclasses.replace(self, **{k: self.params[k] / ratio ** powers[k] for k in powers})

    def state(self, bars: Records, levels: Sequence[float]) -> Record:
        """A TAIL record that has run over these bars, and forecasts at these levels."""
        return self._run(bars, levels)[0]

    def usual_es(self, bars: Records, level: float) -> float:
        """The geometric mean of the ES that it forecast for these bars."""
        tail, outlooks = self._run(bars, (level,))
        measure_each(tail, outlooks, risks := np.empty(len(bars), RISK))
        es = risks["es"][:, 0]
        return float(np.exp(np.log(es[es > 0]).mean())) if (es > 0).any() else 0.0

    def outlooks(self, bars: Records) -> Records:
        """For each bar, the distribution of its loss given the bars before it."""
        return self._run(bars, ())[1]

    def score(self, bars: Records) -> float:
        """The mean log-likelihood of large losses, the others counting only as not large.

        What is large depends on the bars alone, so models with different thresholds compare.
        Below its own threshold, a model's tail is continued with exponential odds.
        """
        return self._score(bars, *self._large_losses(bars))

    def scores_beside(self, other: "TailModel", bars: Records) -> tuple[float, float]:
        """The `score` of this model and of another of its kind."""
        large = self._large_losses(bars)
        return self._score(bars, *large), other._score(bars, *large)

    def _score(self, bars: Records, large: Floats | float, steps: Floats | float) -> float:
        losses, outlooks, xi = bars["loss"], self.outlooks(bars), nonzero_xi(self.xi)
        half = 0.5 * np.maximum(steps, NARROW * np.abs(losses).mean())
        is_large = losses > large
        ends = np.where(is_large, [losses - half, losses + half], large)
        relative = (ends - outlooks["threshold"]) / outlooks["excess_scale"]
        hazards = np.where(relative > 0, cumulative_hazard(relative, xi), relative)
        p, above = outlooks["p_exceed"], np.exp(-np.maximum(hazards, -50.0))
        survival = p * above / (1 + p * np.maximum(above - 1, 0.0))
        probabilities = np.where(is_large, survival[0], 1.0) - survival[1]
        return float(np.log(np.maximum(probabilities, _MIN_PROBABILITY)).mean())

    @abstractmethod
    def _large_losses(self, bars: Records) -> tuple[Floats | float, Floats | float]:
        """The loss above which `score` looks at each bar's size, and the loss of a price step."""

    @abstractmethod
    def _branchings(self) -> Sequence[float]:
        """The mean number of children of a loss, then of a gain if gains excite."""

    @abstractmethod
    def _install(self, tail: Record) -> None:
        """Write this kind's own parameters and starting values."""

    def _run(self, bars: Records, levels: Sequence[float]) -> tuple[Record, Records]:
        if len(levels) > MAX_LEVELS or not (np.diff([0.5, *levels, 1.0]) > 0).all():
            raise ParameterError(f"give up to {MAX_LEVELS} rising levels in (0.5, 1), not {levels}")
        tail, masses = new_record(TAIL), 1 - np.array(levels, dtype=float)
        tail["ready"], tail["level_count"] = True, len(levels)
        tail["tail_masses"][: len(levels)] = masses
        tail["log_tail_masses"][: len(levels)] = np.log(masses)
        kernels = [Exponential(branching, self.mean_delay) for branching in self._branchings()]
        start_filter(tail["filter"], Weibull(self.shape, self.wait_scale), kernels)
        parameters = tail["parameters"]
        parameters["threshold"], parameters["xi"] = self.threshold, nonzero_xi(self.xi)
        parameters["release"] = -math.expm1(-1 / self.mean_delay)
        first_hazard = math.exp(min(-self.shape * math.log(self.wait_scale), 5.0))
        parameters["fresh_survival"] = math.exp(-first_hazard)
        self._install(tail)
        outlooks = np.empty(len(bars), OUTLOOK)
        run_window(tail, np.ascontiguousarray(bars), outlooks)
        tail["open"] = tail["closed"]
        return tail, outlooks

    def _require_positive(self, *names: str, or_zero: bool = False) -> None:
        for name in names:
            value = getattr(self, name)
            if value < 0 or (value == 0 and not or_zero):
                least = "0 or more" if or_zero else "positive"
                raise ParameterError(f"the tail model's {name} must be {least}, not {value:g}")
