"""The covariance of maximum likelihood estimates, from the observed information."""

from collections.abc import Callable

import numpy as np

from streamhawkes.arrays import Flags, Floats


def invert_information(information: Floats, free: Flags | None = None) -> Floats:
    """The covariance of the `free` parameters given the others, whose rows are NaN.

    All is NaN unless the information is positive definite, as it is at a proper maximum.
    """
    free = np.ones(len(information), bool) if free is None else free
    covariance, block = np.full(information.shape, np.nan), information[np.ix_(free, free)]
    if not free.any() or not np.all(np.isfinite(block)) or not np.all(np.diag(block) > 0):
        return covariance
    scales = np.outer(*[np.sqrt(np.diag(block))] * 2)  # parameters differ widely in size
    values, vectors = np.linalg.eigh((block + block.T) / (2 * scales))
    if values[0] > 1e-12:
        covariance[np.ix_(free, free)] = (vectors / values) @ vectors.T / scales
    return covariance


def numerical_information(
    log_likelihood: Callable[[Floats], float], values: Floats, steps: Floats | None = None
) -> Floats:
    """Minus the Hessian by central differences. Steps default to a thousandth of each value."""
    steps = 1e-3 * np.where(values == 0, 1.0, np.abs(values)) if steps is None else steps
    moves, centre = np.diag(steps), log_likelihood(values)

    def bend(move: Floats) -> float:
        return 2 * centre - log_likelihood(values + move) - log_likelihood(values - move)

    bends = np.diag([bend(move) for move in moves])
    for i, j in zip(*np.triu_indices(len(values), 1), strict=True):
        bends[i, j] = bends[j, i] = (bend(moves[i] + moves[j]) - bends[i, i] - bends[j, j]) / 2
    return bends / np.outer(steps, steps)


def differenced_information(
    gradient: Callable[[Floats], Floats], point: Floats, steps: Floats
) -> Floats:
    """Minus the Hessian by central differences of a gradient. A step of 0 leaves zeros."""
    information = np.zeros((len(point), len(point)))
    for i, move in enumerate(np.diag(steps)):
        if steps[i]:
            information[i] = (gradient(point - move) - gradient(point + move)) / (2 * steps[i])
    return (information + information.T) / 2
