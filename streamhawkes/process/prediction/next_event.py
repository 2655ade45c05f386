"""The distribution of the wait for the next event."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Records
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.general_kernels import GeneralKernel
from streamhawkes.process.filtering.passes import hazard_curve
from streamhawkes.process.prediction.waiting import wait_until

_FOR_EVER = 1e100
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class NextEvent:
    """The wait from the end of observation to the next event, given all that was seen.

    Methods take a number or an array, and return the same.

    Args:
        filters: One filter per type, advanced to the end of observation.
    """

    def __init__(self, filters: Records) -> None:
        self.filters = filters

    @property
    def p_never(self) -> float:
        """The probability that no event ever comes, which is 0 while immigrants keep arriving."""
        return float(self.survival(_FOR_EVER))

    def cumulative_hazard(self, lag: ArrayLike) -> Any:
        """The integral of the hazard from 0 to `lag`.

        Args:
            lag: Times from the end of observation.

        Returns:
            The integral at each lag.
        """
        return self._curves(lag)[0]

    def hazard(self, lag: ArrayLike) -> Any:
        """The event rate at `lag`, given no event before it.

        Args:
            lag: Times from the end of observation.

        Returns:
            The rate at each lag.
        """
        return self._curves(lag)[1]

    def survival(self, lag: ArrayLike) -> Any:
        """The probability of no event within `lag`.

        Args:
            lag: Times from the end of observation.

        Returns:
            The probability at each lag.
        """
        return np.exp(-self.cumulative_hazard(lag))

    def probability(self, lag: ArrayLike) -> Any:
        """The probability of at least one event within `lag`.

        Args:
            lag: Times from the end of observation.

        Returns:
            The probability at each lag.
        """
        return -np.expm1(-self.cumulative_hazard(lag))

    def density(self, lag: ArrayLike) -> Any:
        """The probability density of the wait.

        Args:
            lag: Times from the end of observation.

        Returns:
            The density at each lag.
        """
        cumulative, hazard = self._curves(lag)
        return hazard * np.exp(-cumulative)

    def quantile(self, probability: ArrayLike) -> Any:
        """The lag within which the next event comes with this probability.

        Args:
            probability: From 0 to below 1.

        Returns:
            The lag for each probability.
        """
        levels = np.asarray(probability, dtype=float)
        if not np.all((levels >= 0) & (levels < 1)):
            raise ParameterError(f"a probability must be from 0 to below 1, not {levels}")
        return self.inverse_compensator(-np.log1p(-levels))

    def inverse_compensator(self, cumulative_hazard: ArrayLike) -> Any:
        """The lag at which the cumulative hazard reaches this; infinite if it never does.

        Args:
            cumulative_hazard: Values that are finite and not negative.

        Returns:
            The lag for each value.
        """
        targets = np.asarray(cumulative_hazard, dtype=float)
        if not np.all((targets >= 0) & np.isfinite(targets)):
            raise ParameterError(f"a cumulative hazard is finite and not negative, not {targets}")
        waits = [self._wait_until(target) if target else 0.0 for target in targets.ravel()]
        return np.reshape(waits, targets.shape)[()]

    def mean(self, given_event: bool = False) -> float:
        """The mean wait.

        Args:
            given_event: Whether to take it as known that an event comes.

        Returns:
            The mean, which is otherwise infinite if an event may never come.
        """
        total = float(self.cumulative_hazard(_FOR_EVER))
        if total == 0 or (self.p_never > 0 and not given_event):
            return math.inf
        first = self._wait_until(1e-6 * min(total, 1.0))
        last = min(self._wait_until(min(120.0, total * (1 - 1e-12))), _FOR_EVER)
        edges = np.append(0.0, np.geomspace(first, last, 600))
        half = np.diff(edges)[:, None] / 2
        spent = self.cumulative_hazard(edges[:-1, None] + half * (1 + _NODES))
        survival = np.exp(-spent) * np.expm1(np.minimum(spent - total, 0.0)) / math.expm1(-total)
        return float(np.sum(half * _WEIGHTS * survival))

    def _wait_until(self, cumulative_hazard: float) -> float:
        return wait_until(self.filters, cumulative_hazard, 1.0, 1e-7)

    def _curves(self, lag: ArrayLike) -> tuple[Any, Any]:
        lags = np.array(lag, dtype=float)
        if not np.all((lags >= 0) & np.isfinite(lags)):
            raise ParameterError(f"a lag must be finite and not negative, not {lags}")
        cumulative, hazard = self._flat_curves(lags.ravel())
        return cumulative.reshape(lags.shape)[()], hazard.reshape(lags.shape)[()]

    def _flat_curves(self, lags: Floats) -> tuple[Floats, Floats]:
        curves = np.empty((2, len(self.filters), len(lags)))
        for m, state in enumerate(self.filters):
            hazard_curve(state, lags, curves[0, m], curves[1, m])
            candidates = state["candidates"]
            just_renewed = (candidates["ages"] == 0) & (candidates["weights"] > 0)
            if state["baseline"]["shape"] < 1 and just_renewed.any():
                curves[1, m, lags == 0] = math.inf
        return np.maximum(curves[0].sum(axis=0), 0.0), curves[1].sum(axis=0)


class GeneralNextEvent(NextEvent):
    """The same for a kernel that the filter does not carry, excited by events of these `ages`."""

    def __init__(
        self, filters: Records, kernel: GeneralKernel, ages: Floats, impacts: Floats
    ) -> None:
        super().__init__(filters)
        self.kernel, self.ages = kernel, ages
        self.impacts = impacts if len(impacts) else np.ones(len(ages))
        self.spent = kernel.integral(ages)

    def _flat_curves(self, lags: Floats) -> tuple[Floats, Floats]:
        cumulative, hazard = super()._flat_curves(lags)
        for i, lag in enumerate(lags):
            cumulative[i] += (self.kernel.integral(self.ages + lag) - self.spent) @ self.impacts
            hazard[i] += self.kernel.density(self.ages + lag) @ self.impacts
        return cumulative, hazard

    def _wait_until(self, cumulative_hazard: float) -> float:
        from scipy.optimize import brentq

        def miss(log_wait: float) -> float:
            return float(self.cumulative_hazard(math.exp(log_wait))) - cumulative_hazard

        # Offspring can only bring the event forward from when immigrants alone would.
        latest = math.log(min(2 * super()._wait_until(cumulative_hazard), _FOR_EVER))
        if miss(latest) < 0:
            return math.inf
        earliest = -math.log(_FOR_EVER)
        return 0.0 if miss(earliest) > 0 else math.exp(brentq(miss, earliest, latest, xtol=1e-13))
