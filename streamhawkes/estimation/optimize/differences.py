"""Derivatives by central differences."""

from collections.abc import Callable

import numpy as np

from streamhawkes.arrays import Floats


def central_differences(
    function: Callable[[Floats], Floats], point: Floats, steps: Floats
) -> Floats:
    """A row of derivatives for each coordinate. A step of 0 leaves zeros, but one must be more."""
    moves = np.diag(steps)[steps > 0]
    rows = np.array([function(point + move) - function(point - move) for move in moves])
    derivatives = np.zeros((len(point), rows.shape[1]))
    derivatives[steps > 0] = rows / (2 * steps[steps > 0, None])
    return derivatives
