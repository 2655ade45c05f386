"""How immigrants, the events without a parent, arrive."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from streamhawkes.arrays import Floats, Record
from streamhawkes.process.components.parts import Part
from streamhawkes.process.filtering.state import GAMMA, POISSON, WEIBULL

MAX_SHAPE = 10_000.0


class Baseline(Part, ABC):
    """How immigrants, the events without a parent, arrive."""

    @abstractmethod
    def install(self, baseline: Record) -> None:
        """Write the parameters into a filter's BASELINE record.

        Args:
            baseline: The record to fill.
        """


class Renewal(Baseline):
    """Immigrants with independent, identically distributed waits; the first starts at time 0."""

    @property
    @abstractmethod
    def mean_wait(self) -> float:
        """The mean wait between immigrants."""

    @abstractmethod
    def draw_waits(self, random: np.random.Generator, count: int) -> Floats:
        """Draw waits between immigrants.

        Args:
            random: The source of random numbers.
            count: How many to draw.

        Returns:
            Independent waits.
        """


@dataclass(frozen=True)
class Poisson(Renewal):
    """A constant `rate`, which gives the classical Hawkes process.

    Attributes:
        rate: Immigrants per unit of time.
    """

    name: ClassVar[str] = "poisson"
    rate: float

    def __post_init__(self) -> None:
        self._check("rate")

    @property
    def mean_wait(self) -> float:
        """The mean wait between immigrants."""
        return 1.0 / self.rate

    def draw_waits(self, random: np.random.Generator, count: int) -> Floats:
        """Draw waits between immigrants.

        Args:
            random: The source of random numbers.
            count: How many to draw.

        Returns:
            Independent waits.
        """
        waits = random.standard_exponential(count)
        waits /= self.rate
        return waits

    def install(self, baseline: Record) -> None:
        """Write the parameters into a filter's BASELINE record.

        Args:
            baseline: The record to fill.
        """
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
        """Write the parameters into a filter's BASELINE record.

        Args:
            baseline: The record to fill.
        """
        baseline["kind"], baseline["rate"] = self._kind, 1.0 / self.mean_wait
        baseline["shape"], baseline["log_gamma"] = self.shape, math.lgamma(self.shape)
        baseline["scale"], baseline["log_scale"] = self.scale, math.log(self.scale)


class Weibull(_ShapeAndScale):
    """Waits with survival `exp(-(t / scale)^shape)`. A shape below 1 makes immigrants bursty.

    Attributes:
        shape: Below 1 for bursts, 1 for Poisson, and above 1 for regular waits.
        scale: The waits' scale, in the unit of time.
    """

    name: ClassVar[str] = "weibull"
    _kind: ClassVar[int] = WEIBULL

    @property
    def mean_wait(self) -> float:
        """The mean wait between immigrants."""
        return self.scale * math.exp(min(math.lgamma(1.0 + 1.0 / self.shape), 700.0))

    def draw_waits(self, random: np.random.Generator, count: int) -> Floats:
        """Draw waits between immigrants.

        Args:
            random: The source of random numbers.
            count: How many to draw.

        Returns:
            Independent waits.
        """
        return self.scale * random.weibull(self.shape, count)


class Gamma(_ShapeAndScale):
    """Waits with density proportional to `t^(shape - 1) exp(-t / scale)`.

    Attributes:
        shape: Below 1 for bursts, 1 for Poisson, and above 1 for regular waits.
        scale: The mean wait over the shape.
    """

    name: ClassVar[str] = "gamma"
    _kind: ClassVar[int] = GAMMA

    @property
    def mean_wait(self) -> float:
        """The mean wait between immigrants."""
        return self.shape * self.scale

    def draw_waits(self, random: np.random.Generator, count: int) -> Floats:
        """Draw waits between immigrants.

        Args:
            random: The source of random numbers.
            count: How many to draw.

        Returns:
            Independent waits.
        """
        return random.gamma(self.shape, self.scale, count)
