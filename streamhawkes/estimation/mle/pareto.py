"""Maximum likelihood for Markov generalised Pareto marks."""

import math

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError
from streamhawkes.estimation.optimize.optimiser import Evaluation, Optimum, maximise
from streamhawkes.process.components.marks import MarkovPareto

_MAX_PERSISTENCE = 0.99  # of xi + b; at 1 the marks have no mean
_LOWER, _UPPER = np.array([-9.0, -9.0, -20.0]), np.array([9.0, 9.0, 5.0])


def fit_pareto(marks: Floats) -> tuple[MarkovPareto, Optimum]:
    """The marks' distribution, with `delta` 0: the impact belongs to the fit of the times."""
    unit = float(marks.mean()) if len(marks) else 0.0
    if len(marks) < 3 or not unit > 0:
        raise FitError("a Pareto fit needs at least 3 marks, not all zero")
    scaled = marks / unit
    start = np.array([-1.8, -1.8, math.log(0.75)])
    optimum = maximise(lambda point: _evaluate(point, scaled), start, _LOWER, _UPPER)
    xi, b, a = _parameters(optimum.point)
    return MarkovPareto(xi, a * unit, b), optimum


def pareto_scores(pareto: MarkovPareto, marks: Floats) -> Floats:
    """Each mark's log density differentiated by `xi`, `b` and `a`."""
    xi, scales = pareto.xi, pareto.scales(marks)
    pressure = marks / (scales + xi * marks)
    by_scale = ((1 + xi) * pressure - 1) / scales
    by_xi = (pareto.cumulative_hazards(marks) - (1 + xi) * pressure) / xi
    previous = np.concatenate([[pareto.mean], marks[:-1]])
    scores = np.column_stack([by_xi, by_scale * previous, by_scale])
    # The mean, which stands in before the first mark, moves with all three.
    slack = 1 - xi - pareto.b
    scores[0] += by_scale[0] * pareto.b / slack * np.array([pareto.mean, pareto.mean, 1.0])
    return scores


def _parameters(point: Floats) -> Floats:
    odds = np.exp(point[:2])
    return np.append(_MAX_PERSISTENCE * odds / (1 + odds.sum()), math.exp(point[2]))


def _evaluate(point: Floats, marks: Floats) -> Evaluation:
    xi, b, a = parameters = _parameters(point)
    pareto = MarkovPareto(xi, a, b)
    jacobian = np.diag(parameters)
    jacobian[:2, :2] -= np.outer(parameters[:2], parameters[:2]) / _MAX_PERSISTENCE
    scores = pareto_scores(pareto, marks) @ jacobian
    return Evaluation(pareto.log_likelihood(marks), scores.sum(axis=0), scores.T @ scores)
