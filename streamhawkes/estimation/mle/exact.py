"""The likelihood of a renewal baseline and a sum of exponentials, with its exact Hessian."""

import math
from typing import Any

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.excitation.curvature import Curvature, exponential_curvature
from streamhawkes.process.filtering.immigrant_chain import LEAST_RATE, ImmigrantChain


class ExactLikelihood:
    """That of an `ExponentialProblem`, without pooling, whose information is minus the Hessian."""

    def __init__(self, problem: Any) -> None:
        self.problem, self.coordinates = problem, problem.coordinates
        self.times, self.end = problem.sample.times, problem.sample.end

    def __call__(self, point: Floats) -> Evaluation:
        excitation = self.excitation(point)
        value, gradient, hessian = self.chain(point, excitation).differentiate(
            *log_derivatives(excitation)
        )
        return self.less_integral(point, excitation, value, gradient, hessian)

    def chain(self, point: Floats, excitation: Curvature) -> ImmigrantChain:
        baseline, tolerance = self.coordinates.parts(point)[0], self.problem.spec.accuracy.tolerance
        return ImmigrantChain(baseline, self.times, self.end, excitation.values[:-1], tolerance)

    def excitation(self, point: Floats) -> Curvature:
        kernel = self.coordinates.parts(point)[1]
        if not (impacts := self.problem.impacts(point)):
            return exponential_curvature(kernel, self.times, self.end, np.ones(len(self.times)))
        # The excitation is linear in the impacts.
        found, moved = (exponential_curvature(kernel, self.times, self.end, w, 1) for w in impacts)
        found.slopes[:, -1] = moved.values
        found.hessians[:, -1] = found.hessians[:, :, -1] = moved.slopes
        found.hessians[:, -1, -1] = -math.tanh(point[-1] / 2) * moved.values
        return found

    def less_integral(
        self, point: Floats, excitation: Curvature, value: float, gradient: Floats, hessian: Floats
    ) -> Evaluation:
        """Subtract `Φ(end)`, and go from logarithms of parameters to the coordinates."""
        gradient, hessian = gradient - excitation.slopes[-1], hessian - excitation.hessians[-1]
        jacobian, logits = self.coordinates.jacobian(point), self.coordinates.logits
        hessian = jacobian.T @ hessian @ jacobian
        shares = 1 - np.diag(jacobian)[logits]
        hessian[logits, logits] -= gradient[logits].sum() * (
            np.diag(shares) - np.outer(shares, shares)
        )
        return Evaluation(value - float(excitation.values[-1]), gradient @ jacobian, -hessian)


def exact_evaluation(problem: Any, point: Floats) -> Evaluation:
    """`ExactLikelihood`, summed over the problem's paths."""
    return Evaluation.total([ExactLikelihood(path)(point) for path in problem.by_path])


def log_derivatives(excitation: Curvature) -> tuple[Floats, Floats]:
    """The gradient and Hessian of `log φ` at each event; zero where there is no excitation."""
    rates = excitation.values[:-1]
    per_rate = (rates > LEAST_RATE) / np.maximum(rates, LEAST_RATE)
    slopes = excitation.slopes[:-1] * per_rate[:, None]
    hessians = excitation.hessians[:-1] * per_rate[:, None, None]
    return slopes, hessians - slopes[:, :, None] * slopes[:, None, :]
