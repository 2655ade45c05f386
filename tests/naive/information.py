"""The observed information from values of the likelihood alone."""

import numpy as np


def numerical_information(log_likelihood, values, steps=None):
    """Minus the Hessian by central differences. Steps default to a thousandth of each value."""
    steps = 1e-3 * np.where(values == 0, 1.0, np.abs(values)) if steps is None else steps
    moves, centre = np.diag(steps), log_likelihood(values)

    def curvature(move):
        return 2 * centre - log_likelihood(values + move) - log_likelihood(values - move)

    curvatures = np.diag([curvature(move) for move in moves])
    for i, j in zip(*np.triu_indices(len(values), 1), strict=True):
        curvatures[i, j] = curvatures[j, i] = (
            curvature(moves[i] + moves[j]) - curvatures[i, i] - curvatures[j, j]
        ) / 2
    return curvatures / np.outer(steps, steps)
