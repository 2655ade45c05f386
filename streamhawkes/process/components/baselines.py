"""How immigrants, the events without a parent, arrive."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Record
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.parts import Part
from streamhawkes.process.filtering.state import GAMMA, MAX_KNOTS, POISSON, TABLE, WEIBULL

MAX_SHAPE = 10_000.0


class Baseline(Part, ABC):
    @abstractmethod
    def install(self, baseline: Record) -> None:
        """Write the parameters into a filter's BASELINE record."""


class Renewal(Baseline):
    """Immigrants with independent, identically distributed waits; the first starts at time 0."""

    @property
    @abstractmethod
    def mean_wait(self) -> float: ...

    @abstractmethod
    def draw_waits(self, random: np.random.Generator, count: int) -> Floats: ...


@dataclass(frozen=True)
class Poisson(Renewal):
    """A constant `rate`, which gives the classical Hawkes process."""

    name: ClassVar[str] = "poisson"
    rate: float

    def __post_init__(self) -> None:
        self._check("rate")

    @property
    def mean_wait(self) -> float:
        return 1.0 / self.rate

    def draw_waits(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_exponential(count) / self.rate

    def install(self, baseline: Record) -> None:
        baseline["kind"], baseline["rate"] = POISSON, self.rate


@dataclass(frozen=True)
class _ShapeAndScale(Renewal):
    _kind: ClassVar[int]
    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._check("shape", most=MAX_SHAPE)
        self._check("scale")

    def install(self, baseline: Record) -> None:
        baseline["kind"], baseline["rate"] = self._kind, 1.0 / self.mean_wait
        baseline["shape"], baseline["log_gamma"] = self.shape, math.lgamma(self.shape)
        baseline["scale"], baseline["log_scale"] = self.scale, math.log(self.scale)


class Weibull(_ShapeAndScale):
    """Waits with survival `exp(-(t / scale)^shape)`. A shape below 1 makes immigrants bursty."""

    name: ClassVar[str] = "weibull"
    _kind: ClassVar[int] = WEIBULL

    @property
    def mean_wait(self) -> float:
        return self.scale * math.exp(min(math.lgamma(1.0 + 1.0 / self.shape), 700.0))

    def draw_waits(self, random: np.random.Generator, count: int) -> Floats:
        return self.scale * random.weibull(self.shape, count)


class Gamma(_ShapeAndScale):
    """Waits with density proportional to `t^(shape - 1) exp(-t / scale)`."""

    name: ClassVar[str] = "gamma"
    _kind: ClassVar[int] = GAMMA

    @property
    def mean_wait(self) -> float:
        return self.shape * self.scale

    def draw_waits(self, random: np.random.Generator, count: int) -> Floats:
        return random.gamma(self.shape, self.scale, count)


def install_rate_table(
    baseline: Record, knots: ArrayLike, rates: ArrayLike, slopes: ArrayLike, period: float = 0.0
) -> None:
    """Make `baseline` a rate of `rates[i] + slopes[i] · (t - knots[i])` from each knot on.

    The first knot is 0. The last piece lasts for ever, or to `period`, where the table repeats.
    """
    knots, rates, slopes = (np.asarray(row, dtype=float) for row in (knots, rates, slopes))
    count = len(knots)
    if count > MAX_KNOTS:
        raise ParameterError(f"a time-varying baseline has at most {MAX_KNOTS} pieces, not {count}")
    spans = np.diff(knots, append=period or knots[-1])
    integrals = np.cumsum(spans * (rates + 0.5 * slopes * spans))
    table = baseline["table"]
    table["knots"][:count], table["rates"][:count], table["slopes"][:count] = knots, rates, slopes
    table["integrals"][1:count] = integrals[:-1]
    table["count"], table["period"], table["period_integral"] = count, period, integrals[-1]
    baseline["kind"], baseline["rate"] = TABLE, rates[0]
