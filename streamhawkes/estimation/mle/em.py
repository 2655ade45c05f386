"""Expectation-maximisation, with which events are immigrants as the missing data.

The expectation uses smoothed probabilities, from a forward and a backward pass. Filtered ones, as
in the thesis's chapter 2, give an estimator that is not consistent.
"""

import math

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.estimation.mle.exact import ExactLikelihood, exact_evaluation, log_derivatives
from streamhawkes.estimation.mle.problem import Problem
from streamhawkes.estimation.optimize.newton import newton
from streamhawkes.estimation.optimize.optimiser import Evaluation, Optimum
from streamhawkes.process.components.wait_laws import (
    gradient_and_hessian,
    log_densities,
    log_survivals,
    wait_law,
)
from streamhawkes.process.filtering.immigrant_chain import LEAST_RATE, Smoothed

_MAX_JUMP = 1.0


def em_step(problem: Problem, point: Floats) -> tuple[float, Floats]:
    """The log-likelihood at `point`, and the next point, where it is no lower."""
    value, paths = 0.0, []
    for exact in map(ExactLikelihood, problem.by_path):
        excitation = exact.excitation(point)
        smoothed = exact.chain(point, excitation).smooth()
        value += smoothed.log_likelihood - float(excitation.values[-1])
        paths.append((exact, smoothed))

    def expected(near: Floats) -> Evaluation:
        return Evaluation.total([_expected_log_likelihood(*path, near) for path in paths])

    return value, newton(expected, point, *problem.bounds, tolerance=1e-11).point


def expectation_maximisation(
    problem: Problem, start: Floats, tolerance: float = 1e-8, max_rounds: int = 500
) -> Optimum:
    """Iterate until a round gains less than `tolerance`.

    A round is two steps and a jump along them (Varadhan and Roland's SQUAREM), which is kept only
    if the likelihood is no lower there.
    """
    bounds = problem.bounds
    point = np.clip(start, *bounds)
    value, once = em_step(problem, point)
    steps, converged = 1, False
    for _ in range(max_rounds):
        value_once, twice = em_step(problem, once)
        first, second = once - point, twice - 2 * once + point
        length = math.hypot(*first) / max(math.hypot(*second), 1e-300)
        length = min(length, _MAX_JUMP / max(np.abs(first).max(), 1e-300))
        before, origin, steps = value, point, steps + 1
        for stride in (length, length / 4, 1.0):  # a stride of 1 is the two plain steps
            stride = max(stride, 1.0)
            point = np.clip(origin + 2 * stride * first + stride**2 * second, *bounds)
            (value, once), steps = em_step(problem, point), steps + 1
            if value >= value_once or stride == 1:
                break
        if converged := value - before < tolerance:
            break
    return Optimum(point, exact_evaluation(problem, point), converged, steps)


def _expected_log_likelihood(
    exact: ExactLikelihood, smoothed: Smoothed, point: Floats
) -> Evaluation:
    """`E[Σ log f(waits) + log S(last age) + Σ log φ(children)] - Φ(end)`."""
    law, excitation = wait_law(exact.coordinates.parts(point)[0]), exact.excitation(point)
    immigrants = smoothed.wait_counts @ log_densities(law, smoothed.log_waits)
    immigrants += smoothed.p_last @ log_survivals(law, smoothed.last_ages)
    p_child = 1 - smoothed.p_immigrant
    value = immigrants[0] + p_child @ np.log(np.maximum(excitation.values[:-1], LEAST_RATE))
    gradient, hessian = (np.tensordot(p_child, rows, 1) for rows in log_derivatives(excitation))
    gradient[:2], hessian[:2, :2] = gradient_and_hessian(immigrants)
    return exact.less_integral(point, excitation, float(value), gradient, hessian)
