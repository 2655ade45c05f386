"""Event sizes, and their effect on the excitation."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.parts import Part


@dataclass(frozen=True)
class MarkovPareto(Part):
    """Generalised Pareto marks of shape `xi` and scale `a + b · (the previous mark)`.

    A mark `w` scales its event's excitation by `(1 + delta · w) / (1 + delta · mean)`, which
    averages 1, so the kernel's branching ratio keeps its meaning.

    Attributes:
        xi: The Pareto shape, which with `b` must sum to less than 1.
        a: The scale after a mark of zero.
        b: How much the scale grows with the previous mark.
        delta: How much a mark raises its event's excitation.
    """

    name: ClassVar[str] = "markov_pareto"
    xi: float
    a: float
    b: float = 0.0
    delta: float = 0.0

    def __post_init__(self) -> None:
        self._check("a")
        for field in ("xi", "b", "delta"):
            self._check(field, zero=True)
        if self.xi + self.b >= 1:
            raise ParameterError(
                f"MarkovPareto needs xi + b below 1 to have a mean, not {self.xi + self.b:g}"
            )

    @property
    def mean(self) -> float:
        """The mean mark in the long run."""
        return self.a / (1.0 - self.xi - self.b)

    def impacts(self, marks: Floats) -> Floats:
        """What each mark scales its event's excitation by.

        Args:
            marks: Each event's size.

        Returns:
            A factor for each mark.
        """
        return (1.0 + self.delta * marks) / (1.0 + self.delta * self.mean)

    def scales(self, marks: Floats) -> Floats:
        """Each mark's scale, with the mean standing in before the first.

        Args:
            marks: The sizes, in order.

        Returns:
            A scale for each mark.
        """
        return self.a + self.b * np.concatenate([[self.mean], marks])[:-1]

    def cumulative_hazards(self, marks: Floats) -> Floats:
        """`-log P(a larger mark | the previous one)` for each mark.

        Args:
            marks: The sizes, in order.

        Returns:
            Unit exponentials, if the model is right.
        """
        relative = marks / self.scales(marks)
        return np.log1p(self.xi * relative) / self.xi if self.xi else relative

    def log_likelihood(self, marks: Floats) -> float:
        """The log-likelihood of the marks alone.

        Args:
            marks: The sizes, in order.

        Returns:
            The sum of each one's log density given the one before.
        """
        hazards = self.cumulative_hazards(marks)
        return -float(np.sum((1.0 + self.xi) * hazards + np.log(self.scales(marks))))

    def residuals(self, marks: Floats) -> Floats:
        """Independent and uniform on (0, 1) if the model is right.

        Args:
            marks: The sizes, in order.

        Returns:
            A residual for each mark.
        """
        return -np.expm1(-self.cumulative_hazards(marks))
