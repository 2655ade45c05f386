"""The job that refits an arrival model to a window of events."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamhawkes.arrays import Floats, Integers, Record, Records
from streamhawkes.engine.compiled.clock import business_gaps
from streamhawkes.engine.plan import Family
from streamhawkes.engine.refits import RefitJob, score_gain
from streamhawkes.errors import FitError
from streamhawkes.estimation.mle.maximum_likelihood import (
    QUICK,
    Estimate,
    maximise_likelihood,
)
from streamhawkes.estimation.mle.problem import Specification
from streamhawkes.process.filtering.building import Accuracy
from streamhawkes.process.sample import Sample

# Its error in a window's log-likelihood is far below the sampling noise.
_FIT_ACCURACY = Accuracy(1e-5)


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
        return found.model, score_gain(found.log_likelihood, before), factors

    def _estimate(self, times: Floats, types: Integers, end: float) -> Estimate:
        family, kernel = self.family, "exponential" if self.types else self.family.kernel
        spec = Specification(family.baseline, kernel, family.order, _FIT_ACCURACY)
        sample = Sample(times, end, None, types if self.types else None, self.types)
        return maximise_likelihood(sample, spec, self.current, cold=self.cold, effort=QUICK)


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
