"""Crowley's critical process: every event has one child on average."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Record
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.baselines import Baseline
from streamhawkes.process.components.kernels import ExponentialSum
from streamhawkes.process.filtering.state import POISSON


@dataclass(frozen=True)
class Critical(ExponentialSum):
    """`Σ weight / mean · exp(-t / mean)`, with the weights scaled to sum to 1.

    Attributes:
        weight: Each term's share of the children.
        mean: Each term's mean delay from parent to child.
    """

    name: ClassVar[str] = "critical"
    weight: float | Sequence[float]
    mean: float | Sequence[float]

    def __post_init__(self) -> None:
        total = sum(weights := self._numbers("weight"))
        if not 0 < total < math.inf:
            raise ParameterError(f"Critical weights must have a positive, finite sum, not {total}")
        if abs(total - 1) > 1e-14:  # scaling twice would change a saved model's last bits
            weights = tuple(weight / total for weight in weights)
        self._store_terms("weight", weights)

    @classmethod
    def from_rates(cls, alpha: ArrayLike, beta: ArrayLike) -> "Critical":
        """The papers' form, `Σ alpha exp(-beta t) / Z` with `Z = Σ alpha / beta`.

        Args:
            alpha: Each term's height.
            beta: Each term's rate of decay.

        Returns:
            The same kernel, in weights and means.
        """
        heights, rates = np.asarray(alpha, float), np.asarray(beta, float)
        if heights.shape != rates.shape or not np.all(rates > 0):
            raise ParameterError("Critical needs a positive beta for each alpha")
        return cls((heights / rates).tolist(), (1 / rates).tolist())

    @property
    def branching_ratio(self) -> float:
        """Always 1."""
        return 1.0

    def terms(self) -> tuple[Floats, Floats]:
        """The terms of the sum.

        Returns:
            Each term's branching, and each term's mean delay.
        """
        return np.atleast_1d(self.weight), np.atleast_1d(self.mean)


@dataclass(frozen=True)
class NoImmigration(Baseline):
    """No immigrants: every event descends from one ancestor at time 0, and the line can die out."""

    name: ClassVar[str] = "none"

    def draw_times(self, random: np.random.Generator, end: float) -> Floats:
        """Draw the immigrants, of which there are none.

        Args:
            random: The source of random numbers.
            end: When the path ends.

        Returns:
            An empty array.
        """
        return np.empty(0)

    def install(self, baseline: Record) -> None:
        """Write the parameters into a filter's BASELINE record.

        Args:
            baseline: The record to fill.
        """
        baseline["kind"], baseline["rate"] = POISSON, 0.0
