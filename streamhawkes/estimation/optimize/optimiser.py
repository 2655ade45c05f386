"""Maximise a log-likelihood within bounds, from its per-observation scores.

General-purpose quasi-Newton methods start from the identity and spend tens of evaluations on
learning the curvature. The scores' outer products give it at once, so a warm refit takes about
five. BFGS updates then correct for a model that is not quite right.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats

MAX_STEP = 2.0  # parameters are logarithms or logits
_LARGE_GAIN = 3.0


class Evaluation(NamedTuple):
    value: float
    gradient: Floats
    information: Floats  # summed outer products of the scores, or minus the Hessian
    scores: Floats | None = None  # if asked for: a row for each event, and one for the end

    @staticmethod
    def total(parts: Sequence["Evaluation"]) -> "Evaluation":
        """That of independent paths."""
        value = sum(part.value for part in parts)
        gradient = np.sum([part.gradient for part in parts], axis=0)
        information = np.sum([part.information for part in parts], axis=0)
        rows = [part.scores for part in parts if part.scores is not None]
        return Evaluation(value, gradient, information, np.concatenate(rows) if rows else None)

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.value + self.gradient.sum() + self.information.sum())

    def through(self, jacobian: Floats) -> "Evaluation":
        """The same in other coordinates, given the derivatives of these by those."""
        information = jacobian.T @ self.information @ jacobian
        scores = None if self.scores is None else self.scores @ jacobian
        return Evaluation(self.value, self.gradient @ jacobian, information, scores)


class Optimum(NamedTuple):
    point: Floats
    evaluation: Evaluation
    converged: bool
    evaluations: int
    start_value: float = math.nan


def maximise(
    objective: Callable[[Floats], Evaluation],
    start: Floats,
    lower: Floats,
    upper: Floats,
    *,
    tolerance: float = 1e-7,
    max_evaluations: int = 300,
) -> Optimum:
    """Climb until a further step predicts a gain below `tolerance`."""
    point = np.clip(start, lower, upper)
    here = objective(point)
    if not here.is_finite:
        return Optimum(point, here._replace(value=-math.inf), False, 1)
    curvature, radius, start_value = here.information, MAX_STEP, here.value
    for evaluations in range(1, max_evaluations):
        step = bounded_step(point, here.gradient, curvature, lower, upper, radius)
        slope = float(here.gradient @ step)
        predicted = slope - 0.5 * float(step @ curvature @ step)
        if predicted < tolerance:
            if tolerance >= 1 and radius == MAX_STEP:  # a rough climb that has not stalled
                return Optimum(point, here, True, evaluations, start_value)
            # Pooling roughens the likelihood at the scale of its error: a stall there is the top.
            full = bounded_step(point, here.gradient, here.information, lower, upper, MAX_STEP)
            converged = float(here.gradient @ full) < max(100 * tolerance, 0.02)
            if converged or curvature is here.information:
                return Optimum(point, here, converged, evaluations, start_value)
            curvature, radius = here.information, MAX_STEP
            continue
        there = objective(point + step)
        length = float(np.abs(step).max())
        if not there.is_finite:
            radius = length / 4
            continue
        gain = there.value - here.value
        if gain > _LARGE_GAIN and length > 0.1:  # far enough to outdate what BFGS has learnt
            curvature = there.information
        if gain > -_LARGE_GAIN:
            curvature = _bfgs(curvature, step, here.gradient - there.gradient)
        if gain < 0.25 * predicted:
            radius = length * (0.5 if gain > 0 else 0.25)
        elif gain > 0.75 * predicted:
            radius = min(MAX_STEP, max(radius, 2.5 * length))
        if gain > 0:
            point, here = np.clip(point + step, lower, upper), there
    return Optimum(point, here, False, max_evaluations, start_value)


def bounded_step(
    point: Floats, gradient: Floats, curvature: Floats, lower: Floats, upper: Floats, radius: float
) -> Floats:
    """A Newton step damped to within `radius`, with parameters that reach a bound held there."""
    step, down, up = np.zeros(len(point)), lower - point, upper - point
    free = ((down < 0) | (gradient > 0)) & ((up > 0) | (gradient < 0))
    while count := np.count_nonzero(free):
        if count == len(point):
            step = _damped_step(gradient, curvature, radius)
        else:
            rows, step[free] = curvature[free], 0.0
            step[free] = _damped_step(gradient[free] - rows @ step, rows[:, free], radius)
        room = np.minimum(np.maximum(step, down), up)
        blocked = (room != step).nonzero()[0]
        if not len(blocked):
            break
        first = blocked[(room[blocked] / step[blocked]).argmin()]
        step[first], free[first] = room[first], False
    return step


def _damped_step(gradient: Floats, curvature: Floats, radius: float) -> Floats:
    values, vectors = np.linalg.eigh(curvature)
    values, pull = np.abs(values) + 1e-10, gradient @ vectors
    for _ in range(30):  # Newton's method on 1 / length, which is nearly linear in the damping
        along = pull / values
        length = math.sqrt(along @ along)
        if length <= 1.1 * radius:
            break
        values += (length / radius - 1) * length**2 / float(along @ (along / values))
    return vectors @ along


def _bfgs(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = curvature @ step
    assumed, observed = float(step @ expected), float(step @ change)
    if assumed <= 0:
        return curvature
    if observed < 0.2 * assumed:
        blend = 0.8 * assumed / (assumed - observed)
        change, observed = blend * change + (1 - blend) * expected, 0.2 * assumed
    return curvature + np.outer(change, change) / observed - np.outer(expected, expected) / assumed
