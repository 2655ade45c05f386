"""A fitted regression: its residuals, its simulation, and what it says of a new path."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Flags, Floats, Integers
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.estimation.regression.covariates import Coding
from streamhawkes.estimation.regression.excitation import Excitation, integrals_at_events
from streamhawkes.estimation.regression.paths import Paths
from streamhawkes.estimation.regression.simulation import draw_paths
from streamhawkes.process.approximation import streamable
from streamhawkes.process.components.baselines import Poisson
from streamhawkes.process.components.general_kernels import as_general
from streamhawkes.process.model import Model
from streamhawkes.process.sample import central_tails
from streamhawkes.process.simulation.paths import Seed, generator


class Residuals(NamedTuple):
    """The compensator over each wait: censored unit exponentials, if the model is right.

    Attributes:
        waits: The compensator over each wait, path after path.
        observed: False for the last wait of each path, which its end cuts short.
    """

    waits: Floats
    observed: Flags

    def nelson_aalen(self) -> tuple[Floats, Floats, Floats]:
        """Estimate the cumulative hazard, which for a right model equals the wait.

        Returns:
            The observed waits in order, their cumulative hazard, and its standard error.
        """
        waits, events = np.unique(self.waits[self.observed], return_counts=True)
        at_risk = len(self.waits) - np.searchsorted(np.sort(self.waits), waits)
        return waits, np.cumsum(events / at_risk), np.sqrt(np.cumsum(events / at_risk**2))


class Prediction(NamedTuple):
    """What a regression says of one path.

    Attributes:
        baseline: Its baseline rate.
        intensity: Its event rate just after the start.
        p_event: The probability of at least one event within the horizon.
        counts: The events within the horizon, in each simulation.
    """

    baseline: float
    intensity: float
    p_event: float
    counts: Integers

    @property
    def mean(self) -> float:
        """The mean count."""
        return float(self.counts.mean())

    def interval(self, level: float = 0.95) -> tuple[int, int]:
        """The central prediction interval of the count.

        Args:
            level: The coverage, between 0 and 1.

        Returns:
            Its lower and upper end.
        """
        low, high = np.quantile(self.counts, central_tails(level), method="inverted_cdf")
        return int(low), int(high)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON.

        Returns:
            The rates, `p_event`, and the count's mean and 95% interval.
        """
        rates = {"baseline": self.baseline, "intensity": self.intensity}
        return rates | {"p_event": self.p_event, "mean": self.mean, "interval": self.interval()}


@dataclass(frozen=True)
class Regression:
    """The intensity `xᵀβ + Σ kernel(t - t_i)`, with `x` made from covariates by `coding`.

    Attributes:
        coding: How covariates become columns.
        coefficients: One for each column.
        kernel: The excitation.
    """

    coding: Coding
    coefficients: tuple[float, ...]
    kernel: Excitation

    @property
    def branching_ratio(self) -> float:
        """The expected number of children of one event."""
        return self.kernel.branching_ratio

    def baseline(self, covariates: Mapping[str, Any] | None = None) -> float:
        """The baseline rate of a path with these covariates.

        Args:
            covariates: The path's value of each covariate, by name.

        Returns:
            Immigrants per unit of time.
        """
        return float(self._baselines(self.coding.design(covariates or {}))[0])

    def residuals(self, paths: Paths) -> Residuals:
        """The residuals of any paths with these covariates.

        Args:
            paths: The events, ends and covariates.

        Returns:
            The compensator over each wait.
        """
        baselines = self._baselines(self.coding.design(paths.covariates, len(paths)))
        at_events = baselines[paths.owners] * paths.times + integrals_at_events(paths, self.kernel)
        children = as_general(self.kernel).integral(paths.remaining)
        excited = np.bincount(paths.owners, children, len(paths))
        ends = paths.offsets[1:]
        observed = np.insert(np.ones(len(at_events), dtype=bool), ends, False)
        compensator = np.insert(at_events, ends, baselines * paths.ends + excited)
        before = np.append(0.0, np.where(observed, compensator, 0.0)[:-1])
        return Residuals(np.maximum(compensator - before, 0.0), observed)

    def simulate(self, like: Paths, seed: Seed = None) -> Paths:
        """New events for the covariates and censoring times of these paths.

        Args:
            like: The paths whose covariates and ends to use.
            seed: A whole number or a NumPy generator, which fixes the random draws.

        Returns:
            Paths with simulated events.
        """
        baselines = self._baselines(self.coding.design(like.covariates, len(like)))
        return like.with_events(*draw_paths(baselines, like.ends, self.kernel, seed))

    def predict(
        self,
        covariates: Mapping[str, Any] | None,
        horizon: float,
        *,
        history: ArrayLike = (),
        start: float | None = None,
        simulations: int | None = None,
        seed: Seed = None,
    ) -> Prediction:
        """Forecast the events of a new path.

        Args:
            covariates: The path's value of each covariate, by name.
            horizon: How far to look beyond `start`.
            history: The times of events that have been seen.
            start: When the observation of `history` ended; by default its last time, or 0.
            simulations: How many futures to draw. The default is 2000, or as few as 100 if each has
                many events.
            seed: A whole number or a NumPy generator, which fixes the random draws.

        Returns:
            The rates, the probability of an event, and the simulated counts.
        """
        if not 0 < horizon < math.inf:
            raise ParameterError(f"horizon must be finite and positive, not {horizon:g}")
        if simulations is not None and simulations < 1:
            raise ParameterError(f"simulations must be at least 1, not {simulations}")
        events = Paths([history], np.finfo(float).max, labels=["to predict"]).times
        last = events.max(initial=0.0)
        if start is not None and not last <= start < math.inf:
            raise InputError(f"start is {start:g}, but the history runs from 0 to {last:g}")
        ages = (last if start is None else start) - events
        baseline, kernel = self.baseline(covariates), as_general(self.kernel)
        pending = np.sum(kernel.integral(ages + horizon) - kernel.integral(ages))
        random, counts = generator(seed), []
        # Simulations go in groups of about 100,000 first-generation events, to bound the memory.
        group = max(1, int(1e5 / (1 + baseline * horizon + pending)))
        simulations = simulations or min(max(10 * group, 100), 2000)
        for size in np.diff([*range(0, simulations, group), simulations]):
            rates, ends = np.full(size, baseline), np.full(size, horizon)
            owners = draw_paths(rates, ends, self.kernel, random, ages)[1]
            counts.append(np.bincount(owners, minlength=size))
        intensity = baseline + float(np.sum(kernel.density(ages)))
        p_event = -math.expm1(-baseline * horizon - pending)
        return Prediction(baseline, intensity, p_event, np.concatenate(counts))

    def streaming_model(self, covariates: Mapping[str, Any] | None = None) -> tuple[Model, float]:
        """Make a `Model` of one path, which can start the engine.

        Args:
            covariates: The path's value of each covariate, by name.

        Returns:
            The model, and the share of the excitation that its exponentials misplace.
        """
        if self.branching_ratio >= 1:
            raise ParameterError(
                f"the branching ratio is {self.branching_ratio:.3g}, so an endless stream would "
                "explode: fit a spline with a shorter support, or an exponential"
            )
        return streamable(Model(Poisson(self.baseline(covariates)), self.kernel))

    def _baselines(self, design: Floats) -> Floats:
        baselines = design @ self.coefficients
        if baselines.min() <= 0:
            raise InputError(
                f"these covariates give a baseline of {baselines.min():.3g}, which is not "
                "positive: they lie outside the range that was fitted"
            )
        return baselines
