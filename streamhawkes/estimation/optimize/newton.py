"""Newton's method within bounds, safeguarded so that every step climbs."""

import math
from collections.abc import Callable

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.estimation.optimize.optimiser import MAX_STEP, Evaluation, Optimum

_HALVINGS = 25
_STALLED_AT_TOP = 1e-4  # dropped candidates roughen the likelihood; no step can show less gain


def newton(
    objective: Callable[[Floats], Evaluation],
    start: Floats,
    lower: Floats,
    upper: Floats,
    *,
    tolerance: float = 1e-8,
    max_iterations: int = 200,
) -> Optimum:
    """Climb until a further step predicts a gain below `tolerance`.

    The objective's information is minus its Hessian. Negative curvature is taken as positive,
    steps are limited in length, and they are halved until the value rises.
    """
    point = np.clip(start, lower, upper)
    here, evaluations = objective(point), 1
    if not here.is_finite:
        return Optimum(point, here._replace(value=-math.inf), False, evaluations)
    for _ in range(max_iterations):
        step = _step(point, here, lower, upper)
        predicted = float(here.gradient @ step) / 2
        if predicted < tolerance:
            return Optimum(point, here, True, evaluations)
        for _ in range(_HALVINGS):
            trial = np.clip(point + step, lower, upper)
            there, evaluations = objective(trial), evaluations + 1
            if there.is_finite and there.value > here.value:
                break
            step /= 2
        else:
            return Optimum(point, here, predicted < _STALLED_AT_TOP, evaluations)
        point, here = trial, there
    return Optimum(point, here, False, evaluations)


def _step(point: Floats, here: Evaluation, lower: Floats, upper: Floats) -> Floats:
    """Parameters on a bound stay there if the gradient, or the step, would take them past it."""
    step, free = here.gradient, np.ones(len(point), bool)
    free &= ~(((point <= lower) & (step <= 0)) | ((point >= upper) & (step >= 0)))
    while True:
        step = np.zeros(len(point))
        values, vectors = np.linalg.eigh(here.information[np.ix_(free, free)])
        along = vectors.T @ here.gradient[free] / np.maximum(np.abs(values), 1e-10)
        step[free] = vectors @ np.clip(along, -MAX_STEP, MAX_STEP)
        blocked = ((point <= lower) & (step < 0)) | ((point >= upper) & (step > 0))
        if not blocked.any():
            return step
        free &= ~blocked
