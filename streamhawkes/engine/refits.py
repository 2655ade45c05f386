"""Refits as jobs: pure functions of a copied window, which any process can run."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from streamhawkes.arrays import Floats, Integers, Record, Records
from streamhawkes.engine.compiled.clock import business_gaps
from streamhawkes.engine.plan import Family
from streamhawkes.errors import FitError
from streamhawkes.estimation.mle.maximum_likelihood import (
    QUICK,
    Estimate,
    maximise_likelihood,
)
from streamhawkes.estimation.mle.problem import Specification
from streamhawkes.process.filtering.building import Accuracy
from streamhawkes.process.sample import Sample
from streamhawkes.process.saving import model_from_dict, model_to_dict
from streamhawkes.risk.tail.interface import fit_tail, tail_from_dict

Part = Literal["arrivals", "tail"]
Outcome = Literal["adopted", "worse", "failed"]

# 1 is that of format version 1. A symbol takes up the methods of a result's revision along with it.
REVISION = 2

# Its error in a window's log-likelihood is far below the sampling noise.
_FIT_ACCURACY = Accuracy(1e-5)


@dataclass(frozen=True)
class RefitResult:
    """What came of a refit. Only an `adopted` one has a model."""

    symbol: str  # for a group's arrivals, its first
    part: Part
    seen: int  # events or bars, when its window was copied
    outcome: Outcome
    reason: str | None = None
    model: Any = None
    pace: tuple[float, ...] | None = None  # the seasonal factors, under their stored name
    revision: int = REVISION

    @property
    def key(self) -> tuple[str, Part]:
        return self.symbol, self.part

    def to_dict(self) -> dict[str, Any]:
        model = self.model
        if model is not None:
            model = model_to_dict(model) if self.part == "arrivals" else model.to_dict()
        return vars(self) | {"model": model}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "RefitResult":
        load = model_from_dict if saved["part"] == "arrivals" else tail_from_dict
        model, pace = (
            saved["model"] and load(saved["model"]),
            saved["pace"] and tuple(saved["pace"]),
        )
        revision = saved.get("revision", 1)
        return dataclasses.replace(cls(**saved), model=model, pace=pace, revision=revision)


@dataclass(frozen=True)
class RefitJob:
    symbol: str
    part: Part
    seen: int
    window: Records
    current: Any  # the model in use, or None

    @property
    def key(self) -> tuple[str, Part]:
        """A later job with the same key makes an earlier one that has not started pointless."""
        return self.symbol, self.part

    def run(self) -> RefitResult:
        try:
            with np.errstate(all="ignore"):  # a result that is not finite is refused below
                model, gain, factors = self._fit()
        except (ValueError, ArithmeticError) as error:
            return self.failed(str(error))
        if not gain >= 0:
            reason = "the refit scored worse on its window than the model in use"
            return RefitResult(self.symbol, self.part, self.seen, "worse", reason)
        return RefitResult(self.symbol, self.part, self.seen, "adopted", None, model, factors)

    def failed(self, reason: str) -> RefitResult:
        return RefitResult(self.symbol, self.part, self.seen, "failed", reason)

    def _fit(self) -> tuple[Any, float, tuple[float, ...] | None]:
        """The new model, its gain in score over the current one, and the seasonal factors."""
        raise NotImplementedError


@dataclass(frozen=True)
class TailJob(RefitJob):
    kind: str
    threshold: float

    def _fit(self) -> tuple[Any, float, None]:
        model = fit_tail(self.window, self.kind, self.threshold, self.current)
        if self.current is None:
            return model, 0.0, None
        return model, _gain(model.score(self.window), self.current.score(self.window)), None


@dataclass(frozen=True)
class ArrivalJob(RefitJob):
    family: Family
    types: tuple[str, ...]
    cold: bool
    quiet: float
    day: Records | None  # one DAY, if the clock follows the daily seasonality

    def _fit(self) -> tuple[Any, float, tuple[float, ...] | None]:
        gaps, factors = self.window["gap"].copy(), None
        if self.day is not None:
            factors = _learn_seasonality(self.day[0])
            business_gaps(self.day[0], self.window, gaps)
        times, types = _event_times(gaps, self.window["type"])
        end = float(times[-1]) + self.quiet
        found = self._estimate(times, types, end)
        if self.current is None:
            return found.model, 0.0, factors
        before = found.start_log_likelihood
        if before is None:
            sample = (times, types, end) if self.types else (times, end)
            before = self.current.log_likelihood(*sample, tolerance=_FIT_ACCURACY.tolerance)
        return found.model, _gain(found.log_likelihood, before), factors

    def _estimate(self, times: Floats, types: Integers, end: float) -> Estimate:
        family, kernel = self.family, "exponential" if self.types else self.family.kernel
        spec = Specification(family.baseline, kernel, family.order, _FIT_ACCURACY)
        sample = Sample(times, end, None, types if self.types else None, self.types)
        return maximise_likelihood(sample, spec, self.current, cold=self.cold, effort=QUICK)


def _gain(new: float, old: float) -> float:
    if not np.isfinite(new):
        raise FitError("the refit's likelihood is not finite")
    # Rounding must not turn down a refit that merely confirms the model.
    return new - old + 1e-9 * abs(new) if np.isfinite(old) else np.inf


def _learn_seasonality(day: Record) -> tuple[float, ...]:
    from streamhawkes.estimation.preprocessing.time_of_day import seasonal_factors

    day["pace"] = seasonal_factors(day["counts"], day["exposure"])
    return tuple(day["pace"].tolist())


def _event_times(gaps: Floats, types: Any) -> tuple[Floats, Integers]:
    """Times from the window's oldest event, which is the origin and not part of the sample."""
    gaps = gaps[1:]
    # Nanosecond gaps after a very long one must not round into ties.
    times = np.cumsum(np.where(gaps > 0, np.maximum(gaps, gaps.sum() * 2.0**-50), 0.0))
    after = times > 0
    if not after.any():
        raise FitError("all events in the window are at one time")
    return times[after], types[1:][after].astype(np.int64)
