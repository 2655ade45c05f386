"""Poisson immigration at a rate that varies with time."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Record
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.baselines import Baseline
from streamhawkes.process.filtering.state import MAX_KNOTS, TABLE

MAX_PERIODIC_KNOTS = MAX_KNOTS - 1  # a phase splits one piece in two


class RateTable(NamedTuple):
    """A rate of `rates[i] + slopes[i] · (t - knots[i])` from each knot on.

    Attributes:
        knots: Where the pieces start, from 0.
        rates: The rate at each knot.
        slopes: The slope after each knot.
        period: When the table repeats, or 0 for never.
    """

    knots: Floats
    rates: Floats
    slopes: Floats
    period: float = 0.0

    def integrals(self) -> Floats:
        """Integrate the rate.

        Returns:
            The integral from 0 to each knot, and last to the period's end.
        """
        spans = np.diff(self.knots, append=self.period or self.knots[-1])
        return np.append(0.0, np.cumsum(spans * (self.rates + 0.5 * self.slopes * spans)))

    def at(self, times: ArrayLike) -> tuple[Any, Any]:
        """Evaluate the table.

        Args:
            times: Times from 0.

        Returns:
            The rate at each time, and its integral from 0.
        """
        within = np.asarray(times, dtype=float)
        if not np.all(np.isfinite(within) & (within >= 0)):
            raise ParameterError("a baseline's times must be finite and not negative")
        cycles, within = np.divmod(within, self.period or math.inf)
        piece = np.searchsorted(self.knots, within, side="right") - 1
        elapsed, integrals = within - self.knots[piece], self.integrals()
        rate = np.maximum(self.rates[piece] + self.slopes[piece] * elapsed, 0.0)
        partial = 0.5 * elapsed * (self.rates[piece] + rate)
        return rate, cycles * integrals[-1] + integrals[piece] + partial

    def invert(self, levels: Floats) -> Floats:
        """The times at which the integral reaches these levels.

        Args:
            levels: Values of the integral.

        Returns:
            A time for each level.
        """
        integrals = self.integrals()
        cycles, levels = np.divmod(levels, integrals[-1] if self.period else math.inf)
        piece = np.searchsorted(integrals[:-1], levels, side="right") - 1
        left, rate = levels - integrals[piece], self.rates[piece]
        final_rate = np.sqrt(np.maximum(rate**2 + 2 * self.slopes[piece] * left, 0.0))
        elapsed = 2 * left / np.maximum(rate + final_rate, np.finfo(float).tiny)
        return cycles * self.period + self.knots[piece] + elapsed


class Trend(Baseline):
    """Immigrants at a rate that is a known function of time, and never negative."""

    @abstractmethod
    def table(self) -> RateTable:
        """Straight pieces from time 0. The last lasts for ever, or to the end of the period.

        Returns:
            The pieces' knots, rates and slopes.
        """

    def rate(self, times: ArrayLike) -> Any:
        """The rate of immigrants.

        Args:
            times: Times from 0.

        Returns:
            The rates, in the shape of `times`.
        """
        return self.table().at(times)[0]

    def integral(self, times: ArrayLike) -> Any:
        """The expected number of immigrants up to each time.

        Args:
            times: Times from 0.

        Returns:
            The expected numbers, in the shape of `times`.
        """
        return self.table().at(times)[1]

    def draw_times(self, random: np.random.Generator, end: float) -> Floats:
        """Draw the immigrants of one path.

        Args:
            random: The source of random numbers.
            end: When the path ends.

        Returns:
            Their times, in order.
        """
        expected = float(self.integral(end))
        levels = np.sort(expected * (1.0 - random.random(random.poisson(expected))))
        return np.minimum(self.table().invert(levels), end)

    def install(self, baseline: Record) -> None:
        """Write the parameters into a filter's BASELINE record.

        Args:
            baseline: The record to fill.
        """
        own, table = self.table(), baseline["table"]
        count, integrals = len(own.knots), own.integrals()
        if count > MAX_KNOTS:
            raise ParameterError(
                f"a time-varying baseline has at most {MAX_KNOTS} pieces, not {count}"
            )
        for field in ("knots", "rates", "slopes"):
            table[field][:count] = getattr(own, field)
        table["integrals"][:count], table["period_integral"] = integrals[:-1], integrals[-1]
        table["count"], table["period"] = count, own.period
        baseline["kind"], baseline["rate"] = TABLE, own.rates[0]

    def _check_all(self, field: str, most: int) -> Floats:
        if not 1 <= (count := np.size(np.asarray(getattr(self, field), dtype=object))) <= most:
            raise ParameterError(f"{type(self).__name__} has 1 to {most} {field}, not {count}")
        return np.array(self._numbers(field))

    def _check_rates(self, most: int) -> Floats:
        if not (rates := self._check_all("rates", most)).any():
            raise ParameterError(f"{type(self).__name__} needs at least one rate above zero")
        return rates


@dataclass(frozen=True)
class Linear(Trend):
    """The rate `intercept + slope · t`, which keeps its value from `until` on, and stops at zero.

    A fit sets `until` to the end of its data, so that the trend is not extrapolated.

    Attributes:
        intercept: The rate at time 0.
        slope: Its change per unit of time.
        until: When it stops changing, by default never.
    """

    name: ClassVar[str] = "linear"
    intercept: float
    slope: float
    until: float | None = None

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "slope", float(self.slope))
        except (TypeError, ValueError):
            raise ParameterError(f"Linear slope must be a number, not {self.slope!r}") from None
        if not math.isfinite(self.slope):
            raise ParameterError(f"Linear slope must be finite, not {self.slope:g}")
        self._check("intercept", zero=self.slope > 0)
        if self.until is not None:
            self._check("until")

    @property
    def params(self) -> dict[str, float]:
        """The intercept and the slope, by name."""
        return {"intercept": self.intercept, "slope": self.slope}

    def table(self) -> RateTable:
        """Straight pieces from time 0. The last lasts for ever, or to the end of the period.

        Returns:
            The pieces' knots, rates and slopes.
        """
        zero_at = -self.intercept / self.slope if self.slope < 0 else math.inf
        stop = min(zero_at, self.until or math.inf)
        if stop == math.inf:
            return RateTable(np.zeros(1), np.array([self.intercept]), np.array([self.slope]))
        final = 0.0 if stop == zero_at else max(self.intercept + self.slope * stop, 0.0)
        return _joined(np.array([0.0, stop]), np.array([self.intercept, final]))


@dataclass(frozen=True)
class Piecewise(Trend):
    """The rate `rates[i]` from `knots[i]` on; the first knot is 0 and the last rate is for ever.

    Attributes:
        knots: Increasing times, from 0.
        rates: The rate at each knot.
        interpolate: Whether the rate runs straight from each knot to the next, in place of steps.
    """

    name: ClassVar[str] = "piecewise"
    knots: Sequence[float]
    rates: Sequence[float]
    interpolate: bool = False

    def __post_init__(self) -> None:
        knots, rates = self._check_all("knots", MAX_KNOTS), self._check_rates(MAX_KNOTS)
        if len(knots) != len(rates):
            raise ParameterError(f"Piecewise has {len(knots)} knots but {len(rates)} rates")
        if knots[0] != 0 or np.any(np.diff(knots) <= 0):
            raise ParameterError("Piecewise knots must start at 0 and increase")
        if not isinstance(self.interpolate, bool):
            raise ParameterError(f"interpolate must be True or False, not {self.interpolate!r}")

    @property
    def params(self) -> dict[str, float]:
        """The rates, as `rate_1`, `rate_2` and so on."""
        return _numbered(self.rates)

    def table(self) -> RateTable:
        """Straight pieces from time 0. The last lasts for ever, or to the end of the period.

        Returns:
            The pieces' knots, rates and slopes.
        """
        knots, rates = np.array(self.knots), np.array(self.rates)
        return _joined(knots, rates) if self.interpolate else RateTable(knots, rates, 0.0 * rates)


@dataclass(frozen=True)
class Periodic(Trend):
    """A rate that runs straight between `rates`, evenly spaced over `period`, and repeats.

    Attributes:
        period: The length of a cycle.
        rates: The rates, from the cycle's start.
        phase: How far into the cycle time 0 lies.
    """

    name: ClassVar[str] = "periodic"
    period: float
    rates: Sequence[float]
    phase: float = 0.0

    def __post_init__(self) -> None:
        self._check("period")
        self._check("phase", zero=True, most=self.period)
        self._check_rates(MAX_PERIODIC_KNOTS)

    @property
    def params(self) -> dict[str, float]:
        """The rates, as `rate_1`, `rate_2` and so on."""
        return _numbered(self.rates)

    def starting_at(self, time: float) -> "Periodic":
        """The same cycle, on a clock that reads 0 at `time`.

        Args:
            time: The new origin, on this baseline's clock.

        Returns:
            A baseline with another phase.
        """
        return dataclasses.replace(self, phase=(self.phase + time) % self.period)

    def table(self) -> RateTable:
        """Straight pieces from time 0. The last lasts for ever, or to the end of the period.

        Returns:
            The pieces' knots, rates and slopes.
        """
        marks = np.linspace(0.0, self.period, len(self.rates), endpoint=False) - self.phase
        knots = np.unique(np.concatenate([[0.0, self.period], marks % self.period]))
        ring = _joined(knots, np.interp(knots, marks, self.rates, period=self.period))
        return RateTable(ring.knots[:-1], ring.rates[:-1], ring.slopes[:-1], self.period)


def _joined(knots: Floats, rates: Floats) -> RateTable:
    """Straight lines through the points, level after the last."""
    # Slopes are a hair shallow, so that rounding cannot take a falling rate below zero.
    slopes = np.diff(rates) / np.diff(knots) * (1 - 1e-15)
    return RateTable(knots, rates, np.append(slopes, 0.0))


def _numbered(rates: Sequence[float]) -> dict[str, float]:
    return {f"rate_{i}": rate for i, rate in enumerate(rates, 1)}
