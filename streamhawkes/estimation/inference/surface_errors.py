"""The covariance of parameters that were fitted in other coordinates, by the delta method."""

from collections.abc import Callable

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.estimation.inference.covariance import differenced_information, invert_information
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.filtering.building import Accuracy

_STEP = 1e-4  # coordinates are logarithms and logits


def smooth(tolerance: float) -> Accuracy:
    """An accuracy at which pooling leaves the gradient smooth enough to difference."""
    return Accuracy(tolerance / 100)


def surface_covariance(
    surface: Callable[[Floats], Evaluation],
    top: Floats,
    free: Flags,
    parameters: Callable[[Floats], Floats],
    known: Flags,
) -> Floats:
    """From the observed information in the `free` coordinates; NaN for what is not `known`."""
    information = differenced_information(
        lambda at: surface(at).gradient, top, np.where(free, _STEP, 0.0)
    )
    moves = _STEP * np.eye(len(top))[free]
    slopes = [(parameters(top + move) - parameters(top - move)) / (2 * _STEP) for move in moves]
    jacobian = np.reshape(slopes, (len(moves), len(known)))
    covariance = jacobian.T @ invert_information(information[np.ix_(free, free)]) @ jacobian
    covariance[~known] = covariance[:, ~known] = np.nan
    return covariance
