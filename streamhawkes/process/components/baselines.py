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
