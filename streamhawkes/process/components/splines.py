"""An excitation of any decreasing shape."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.errors import ParameterError
from streamhawkes.process.components.general_kernels import GeneralKernel


@dataclass(frozen=True)
class Spline(GeneralKernel):
    """`Σ heights[i] · B_i(t)` on `knots` from 0, and zero past the last of them.

    There are `len(knots) + order - 2` B-splines. Heights that never rise make a curve that never
    does. One height on two knots is a constant.

    Attributes:
        knots: Increasing lags, from 0.
        heights: The B-splines' coefficients, which must not increase.
    """

    name: ClassVar[str] = "spline"
    knots: Sequence[float]
    heights: Sequence[float]

    def __post_init__(self) -> None:
        self._numbers("knots"), self._numbers("heights")
        if len(self.knots) < 2 or self.knots[0] != 0 or np.any(np.diff(self.knots) <= 0):
            raise ParameterError("Spline needs two or more knots that start at 0 and increase")
        if self.order < 1:
            raise ParameterError("Spline needs at least one height per interval between knots")
        if np.any(np.diff(self.heights) > 0):
            raise ParameterError("Spline heights must not increase")

    @property
    def order(self) -> int:
        """The degree plus 1, so 4 is cubic."""
        return len(self.heights) - len(self.knots) + 2

    @property
    def params(self) -> dict[str, float]:
        """The heights, by name."""
        if len(self.heights) == 1:
            return {"height": self.heights[0]}
        return {f"height_{i}": height for i, height in enumerate(self.heights, 1)}

    @property
    def branching_ratio(self) -> float:
        """The expected number of children of one event."""
        return float(self.integral(self.knots[-1]))

    @functools.cached_property
    def curves(self) -> tuple[Any, Any]:
        """The kernel and its integral, as scipy splines that hold up to the last knot."""
        curve = b_spline(self.knots, self.heights)
        return curve, curve.antiderivative()

    def density(self, lags: ArrayLike) -> Any:
        """`g`, which integrates to the branching ratio.

        Args:
            lags: Times since the parent.

        Returns:
            The rate of children at each lag.
        """
        last = self.knots[-1]
        return self.curves[0](np.minimum(lags, last)) * np.less_equal(lags, last)

    def integral(self, lags: ArrayLike) -> Any:
        """`G`, the expected number of children within each lag.

        Args:
            lags: Times since the parent.

        Returns:
            The integral of `g` from 0 to each lag.
        """
        return self.curves[1](np.minimum(lags, self.knots[-1]))[()]


def b_spline(knots: ArrayLike, heights: ArrayLike) -> Any:
    """The scipy spline with these distinct knots; a column of `heights` makes one curve."""
    from scipy.interpolate import BSpline

    knots, heights = np.asarray(knots, dtype=float), np.asarray(heights, dtype=float)
    degree = len(heights) - len(knots) + 1
    return BSpline(np.pad(knots, degree, mode="edge"), heights, degree)
