"""What an excitation adds to the intensity and the compensator of many paths."""

import math
from typing import Any

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.estimation.regression.paths import Paths
from streamhawkes.estimation.regression.sums import exponential_sums, polynomial_sums
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.components.splines import Spline, b_spline

Excitation = Exponential | Spline


def spline_columns(paths: Paths, knots: Floats, order: int) -> tuple[Floats, Floats]:
    """Each event's excitation and the total integral, for the curves `B_1 + ... + B_j`.

    Each such curve falls from 1, so any sum of them with positive weights is a monotone spline.
    """
    size = len(knots) + order - 2
    basis = b_spline(knots, np.triu(np.ones((size, size))))
    integrals = basis.antiderivative()(np.minimum(paths.remaining, knots[-1]))
    columns = polynomial_sums(paths.times, paths.offsets, knots, _pieces(basis, knots))
    return np.maximum(columns, 0.0), integrals.sum(axis=0)


def exponential_columns(paths: Paths, decay: float) -> tuple[Floats, Floats]:
    """The same for the one curve `exp(-decay · t)`."""
    total = -np.expm1(-decay * paths.remaining).sum() / decay
    return exponential_sums(paths.times, paths.offsets, decay)[:1].T, np.array([total])


def integrals_at_events(paths: Paths, kernel: Excitation) -> Floats:
    """`Σ G(t_i - t_j)` over the earlier events of each event's path, where `G = ∫ g`."""
    earlier = np.arange(len(paths.times)) - paths.offsets[paths.owners]
    if isinstance(kernel, Exponential):
        pending = sum(
            branching * exponential_sums(paths.times, paths.offsets, 1 / mean)[0]
            for branching, mean in zip(*kernel.terms(), strict=True)
        )
    else:
        knots = np.array(kernel.knots)
        pieces = -_pieces(kernel.curves[1], knots)
        pieces[:, 0] += kernel.branching_ratio
        pending = polynomial_sums(paths.times, paths.offsets, knots, pieces)[:, 0]
    return earlier * kernel.branching_ratio - pending


def _pieces(curves: Any, knots: Floats) -> Floats:
    """A scipy spline in the form that `polynomial_sums` takes."""
    widths = np.diff(knots)[:, None]
    return np.stack(
        [
            curves(knots[:-1], nu=d).reshape(len(widths), -1) * widths**d / math.factorial(d)
            for d in range(curves.k + 1)
        ],
        axis=1,
    )
