"""Maximum likelihood for Markov generalised Pareto marks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.errors import FitError
from streamhawkes.estimation.mle.problem import Effort, Problem, Screen, Specification
from streamhawkes.estimation.mle.solve import Solution, solve
from streamhawkes.estimation.optimize.coordinates import Limits
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.sample import Sample

_MAX_PERSISTENCE = 0.99  # of xi + b; at 1 the marks have no mean


class ParetoProblem(Problem):
    """A point is the logits of `xi` and `b`, and the logarithm of `a` over the mean mark."""

    title = "a Pareto fit"
    effort = Effort(0, (), 1, 1e-7, 300)
    bounds = np.array([-9.0, -9.0, -20.0]), np.array([9.0, 9.0, 5.0])

    @classmethod
    def of(cls, sample: Sample, spec: Specification, start: Any = None) -> Sequence[Problem]:
        if (marks := sample.marks) is None or len(marks) < 3 or not marks.mean() > 0:
            raise FitError("a Pareto fit needs at least 3 marks, not all zero")
        return [cls(sample, spec, Limits(float(marks.mean()), 0.0, math.inf), None)]

    def evaluate(self, point: Floats) -> Evaluation:
        assert self.sample.marks is not None
        xi, b, a = parameters = _parameters(point)
        pareto, marks = MarkovPareto(xi, a, b), self.sample.marks / self.limits.unit
        jacobian = np.diag(parameters)
        jacobian[:2, :2] -= np.outer(parameters[:2], parameters[:2]) / _MAX_PERSISTENCE
        scores = pareto_scores(pareto, marks) @ jacobian
        kept = np.vstack([scores, np.zeros(3)]) if self.spec.keep_scores else None
        return Evaluation(pareto.log_likelihood(marks), scores.sum(axis=0), scores.T @ scores, kept)

    def model(self, point: Floats) -> MarkovPareto:
        xi, b, a = _parameters(point)
        return MarkovPareto(xi, a * self.limits.unit, b)

    def point(self, model: MarkovPareto) -> None:
        return None  # the one start is always near enough

    def starts(self) -> list[Floats]:
        return [np.array([-1.8, -1.8, math.log(0.75)])]

    def best_starts(self, screen: Screen, effort: Effort) -> list[Floats]:
        return self.starts()

    def columns(self, point: Floats) -> dict[str, int]:
        return {"xi": 0, "b": 1, "a": 2}

    def pinned(self, point: Floats) -> Flags:
        shares = _parameters(point)[:2]
        return np.append((shares < 1e-3) | (shares.sum() > 0.985), False)


def fit_pareto(sample: Sample) -> tuple[MarkovPareto, Solution]:
    """The marks' distribution, with `delta` 0: the impact belongs to the fit of the times."""
    found = solve(ParetoProblem.of(sample, Specification())[0])
    return found.problem.model(found.point), found


def marks_solution(problem: Problem) -> Solution | None:
    """The fit of the marks that this problem takes as given."""
    return None if problem.sample.marks is None else fit_pareto(problem.sample)[1]


def marks_log_likelihood(problem: Problem) -> float:
    """That of the marks under the problem's distribution for them, or 0 without any."""
    marks = [path.marks for path in problem.sample.each if path.marks is not None]
    return sum(map(problem.pareto.log_likelihood, marks)) if problem.pareto else 0.0


def pareto_scores(pareto: MarkovPareto, marks: Floats) -> Floats:
    """Each mark's log density differentiated by `xi`, `b` and `a`."""
    xi, scales = pareto.xi, pareto.scales(marks)
    pressure = marks / (scales + xi * marks)
    by_scale = ((1 + xi) * pressure - 1) / scales
    by_xi = (pareto.cumulative_hazards(marks) - (1 + xi) * pressure) / xi
    previous = np.concatenate([[pareto.mean], marks])[:-1]
    scores = np.column_stack([by_xi, by_scale * previous, by_scale])
    # The mean, which stands in before the first mark, moves with all three.
    slack = 1 - xi - pareto.b
    scores[:1] += by_scale[:1, None] * pareto.b / slack * np.array([pareto.mean, pareto.mean, 1.0])
    return scores


def _parameters(point: Floats) -> Floats:
    odds = np.exp(point[:2])
    return np.append(_MAX_PERSISTENCE * odds / (1 + odds.sum()), math.exp(point[2]))
