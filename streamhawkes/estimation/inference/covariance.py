"""The covariance of maximum likelihood estimates, from the observed information."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.estimation.mle.pareto import marks_solution
from streamhawkes.estimation.mle.solve import Solution
from streamhawkes.estimation.optimize.differences import central_differences
from streamhawkes.estimation.parallel import parallel_map

_FLAT = 1e-3  # the information on a logarithm whose standard error would be about 30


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


def covariance(solutions: Sequence[Solution]) -> Floats:
    """Of all the parameters, in order. Solutions share none, so the matrix has a block for each."""
    blocks = parallel_map(_block, solutions) if len(solutions) > 1 else [_block(solutions[0])]
    whole, first = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        own = slice(first, first + len(block))
        whole[own, own], first = block, own.stop
    unknown = np.isnan(np.diag(whole))
    whole[unknown] = whole[:, unknown] = np.nan
    return whole


def _block(solution: Solution) -> Floats:
    """The covariance of the coordinates, carried over to the parameters by the delta method.

    The marks are fitted first and apart. Their mean scales the impacts, so an error in it carries
    over to the other estimates.
    """
    problem, point = solution.problem, solution.point
    inverse, known = _of_coordinates(solution)
    block = _carried(problem.params, point, inverse, len(names := problem.params(point)))
    if (marks := marks_solution(problem)) and (pareto := problem.pareto):
        up, down = (replace(pareto, a=pareto.a * math.exp(by)) for by in (0.01, -0.01))
        change = [replace(problem, pareto=moved)(point).gradient for moved in (up, down)]
        by_log_mean = inverse @ (change[0] - change[1]) / 0.02

        def params(near: Floats) -> dict[str, float]:
            moved = marks.problem.model(near)
            shift = by_log_mean * math.log(moved.mean / pareto.mean)
            return replace(problem, pareto=moved).params(point + shift)

        mark_inverse, known_marks = _of_coordinates(marks)
        block += _carried(params, marks.point, mark_inverse, len(names))
        known |= known_marks
    unknown = [name not in known for name in names]
    block[unknown, unknown] = np.nan
    return block


def _of_coordinates(solution: Solution) -> tuple[Floats, set[str]]:
    """The inverse information, 0 for what is held fixed, and the parameters that it speaks for."""
    problem, point = solution.problem, solution.point
    free = ~problem.pinned(point) & ~problem.idle(point)
    dependent, inverse = problem.dependent(point), np.full((len(point),) * 2, np.nan)
    free[dependent] = False
    if free.any():
        information = problem.information(point, free)
        inverse = invert_information(information, free & (np.abs(np.diag(information)) > _FLAT))
    known = np.isfinite(np.diag(inverse))
    known[dependent] = known.any()
    names = {name for name, column in problem.columns(point).items() if known[column]}
    return np.nan_to_num(inverse), names


def _carried(
    params: Callable[[Floats], dict[str, float]], point: Floats, inverse: Floats, count: int
) -> Floats:
    if not (steps := np.where(np.diag(inverse) > 0, 1e-6, 0.0)).any():
        return np.zeros((count, count))
    slopes = central_differences(lambda near: np.array([*params(near).values()]), point, steps)
    return slopes.T @ inverse @ slopes
