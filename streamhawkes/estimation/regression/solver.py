"""Maximise the likelihood of an intensity that is linear in its parameters.

The problem is concave with linear constraints, so an interior-point method finds the one maximum,
whether or not it lies on a constraint. It is compiled so that bootstrap threads run side by side.
"""

import math

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import allocating, compiled

_MAX_STEPS = 200
_TOLERANCE = 1e-8  # in log-likelihood
_RIDGE = 1e-13


@compiled
def _room(values: Floats, changes: Floats) -> float:
    """The longest step up to 1 that keeps all values clear of zero."""
    step = 1.0
    for i in range(len(values)):
        if values[i] + step * changes[i] < 0.005 * values[i]:
            step = -0.995 * values[i] / changes[i]
    return step


@compiled
def _gain(values: Floats, changes: Floats, step: float, events: int, barrier: float) -> float:
    """What a step adds to `Σ log λ_i + barrier · Σ log slack_j`."""
    gain = 0.0
    for i in range(len(values)):
        gain += (1.0 if i < events else barrier) * math.log1p(step * changes[i] / values[i])
    return gain


@allocating
def maximise_linear(rows: Floats, floors: Floats, totals: Floats, point: Floats) -> bool:
    """Move a feasible `point` to the maximum of `Σ log(z_i · θ) - totals · θ`; say if it got there.

    `rows` holds each event's `z_i`, then one row `a_j` per constraint `a_j · θ > floors[j]`.
    """
    count, size = rows.shape
    events = count - len(floors)
    values, scaled = np.dot(rows, point), np.empty((count, size))
    pulls, duals, dual_changes = np.empty(count), np.empty(len(floors)), np.empty(len(floors))
    for j in range(len(floors)):
        values[events + j] -= floors[j]
        duals[j] = 1.0 / (len(floors) * values[events + j])
    shrink = 0.2
    for _ in range(_MAX_STEPS):
        gap = np.dot(duals, values[events:])
        barrier = max(shrink * gap, 0.01 * _TOLERANCE) / len(floors)
        for i in range(count):
            pulls[i] = (1.0 if i < events else barrier) / values[i]
            root = pulls[i] if i < events else math.sqrt(duals[i - events] / values[i])
            for k in range(size):
                scaled[i, k] = root * rows[i, k]
        curvature, gradient = np.dot(scaled.T, scaled), np.dot(pulls, rows)
        for k in range(size):
            curvature[k, k] *= 1.0 + _RIDGE
            gradient[k] -= totals[k]
        direction = np.linalg.solve(curvature, gradient)
        predicted, cost = np.dot(gradient, direction), np.dot(totals, direction)
        if gap < _TOLERANCE and predicted < _TOLERANCE:
            return True

        changes = np.dot(rows, direction)
        step = _room(values, changes)
        # Below a predicted gain of `barrier`, a full step is safe and its gain is lost in rounding.
        while predicted > max(barrier, _TOLERANCE) and step > 1e-12:
            if (
                _gain(values, changes, step, events, barrier) - step * cost
                > 0.01 * step * predicted
            ):
                break
            step *= 0.5
        for j in range(len(floors)):
            i = events + j
            dual_changes[j] = pulls[i] - duals[j] * (1.0 + changes[i] / values[i])
        dual_step = _room(duals, dual_changes)
        for j in range(len(floors)):
            duals[j] += dual_step * dual_changes[j]
        for i in range(count):
            values[i] += step * changes[i]
        for k in range(size):
            point[k] += step * direction[k]
        shrink = max(0.02, 0.5 * (1.0 - min(step, dual_step)))
    return False
