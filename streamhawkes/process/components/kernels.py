"""How an event excites later ones."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.parts import Part
from streamhawkes.process.filtering.state import MAX_TERMS


class Kernel(Part, ABC):
    """How an event excites later ones."""

    @property
    @abstractmethod
    def branching_ratio(self) -> float:
        """The expected number of children of one event."""


class ExponentialSum(Kernel):
    """A kernel that the filter can carry in constant memory, and that therefore streams."""

    @abstractmethod
    def terms(self) -> tuple[Floats, Floats]:
        """The terms of the sum.

        Returns:
            Each term's branching, and each term's mean delay.
        """

    @property
    def branching_ratio(self) -> float:
        """The expected number of children of one event."""
        return float(self.terms()[0].sum())

    @property
    def order(self) -> int:
        """The number of terms."""
        return len(self.terms()[0])

    def _store_terms(self, field: str, sizes: tuple[float, ...]) -> None:
        """Store the terms' sizes in `field`, and check their means. One term has plain numbers."""
        means = self._numbers("mean", zero=False)
        if len(sizes) != len(means) or not 1 <= len(means) <= MAX_TERMS:
            raise ParameterError(
                f"{type(self).__name__} needs 1 to {MAX_TERMS} terms, each with a {field} and a "
                f"mean, but got {len(sizes)} and {len(means)}"
            )
        for name, values in ((field, sizes), ("mean", means)):
            object.__setattr__(self, name, values if len(values) > 1 else values[0])


@dataclass(frozen=True)
class Exponential(ExponentialSum):
    """`branching / mean · exp(-t / mean)`; sequences of equal length make a sum of such terms.

    Attributes:
        branching: The expected number of children of one event, through each term.
        mean: Each term's mean delay from parent to child.
    """

    name: ClassVar[str] = "exponential"
    branching: float | Sequence[float]
    mean: float | Sequence[float]

    def __post_init__(self) -> None:
        self._store_terms("branching", self._numbers("branching"))

    def terms(self) -> tuple[Floats, Floats]:
        """The terms of the sum.

        Returns:
            Each term's branching, and each term's mean delay.
        """
        return np.array(self.branching, ndmin=1), np.array(self.mean, ndmin=1)
