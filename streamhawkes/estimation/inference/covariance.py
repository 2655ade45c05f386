"""The covariance of maximum likelihood estimates, from the information or by a sandwich."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from streamhawkes.arrays import Flags, Floats, Integers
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


def sandwich_covariance(solutions: Sequence[Solution], blocks: int | None) -> Floats:
    """`H⁻¹ (Σ s sᵀ) H⁻¹` over the scores `s` of runs of equally many events, or else of paths.

    It needs them to be nearly independent, and not the model to be right.
    """
    sample, parts, unknown = solutions[0].problem.sample, [], []
    count = blocks or len(sample.each)
    edges = np.quantile(sample.times, np.arange(1, count) / count)
    for solution in solutions:
        sources, own_unknown = _sources(solution)
        influence = np.zeros((count, len(own_unknown)))
        for source, inverse, slopes in sources:
            scores = source.problem.scores(source.point)
            np.add.at(
                influence, _places(source, edges if blocks else None), scores @ inverse @ slopes
            )
        parts.append(influence - influence.mean(axis=0))
        unknown += own_unknown
    whole = np.hstack(parts).T @ np.hstack(parts) * count / (count - 1)
    whole[unknown] = whole[:, unknown] = np.nan
    return whole


def _places(solution: Solution, edges: Floats | None) -> Integers:
    """The block, or without `edges` the path, of each row of the problem's scores."""
    places, start = [], 0.0
    for number, path in enumerate(solution.problem.by_path):
        times = start + np.append(path.own_times, path.sample.end)
        places.append(np.full(len(times), number) if edges is None else edges.searchsorted(times))
        start += path.sample.end
    return np.concatenate(places)


def _block(solution: Solution) -> Floats:
    sources, unknown = _sources(solution)
    block = np.sum([slopes.T @ inverse @ slopes for _, inverse, slopes in sources], axis=0)
    block[unknown, unknown] = np.nan
    return block


def _sources(solution: Solution) -> tuple[list[tuple[Solution, Floats, Floats]], list[bool]]:
    """The fits that the parameters come from, and which parameters have no standard error.

    With each fit come its inverse information and the parameters' derivatives by its coordinates.
    The marks are fitted first and apart. Their mean scales the impacts, so an error in it carries
    over to the other estimates.
    """
    problem, point = solution.problem, solution.point
    inverse, known = _of_coordinates(solution)
    names = problem.params(point)
    sources = [(solution, inverse, _slopes(problem.params, point, inverse, len(names)))]
    if (marks := marks_solution(problem)) and (pareto := problem.pareto):
        up, down = (replace(pareto, a=pareto.a * math.exp(by)) for by in (0.01, -0.01))
        change = [replace(problem, pareto=moved)(point).gradient for moved in (up, down)]
        by_log_mean = inverse @ (change[0] - change[1]) / 0.02

        def params(near: Floats) -> dict[str, float]:
            moved = marks.problem.model(near)
            shift = by_log_mean * math.log(moved.mean / pareto.mean)
            return replace(problem, pareto=moved).params(point + shift)

        mark_inverse, known_marks = _of_coordinates(marks)
        sources.append(
            (marks, mark_inverse, _slopes(params, marks.point, mark_inverse, len(names)))
        )
        known |= known_marks
    return sources, [name not in known for name in names]


def _of_coordinates(solution: Solution) -> tuple[Floats, set[str]]:
    """The inverse information, 0 for what is held fixed, and the parameters that it speaks for."""
    problem, point = solution.problem, solution.point
    free = ~problem.pinned(point) & ~problem.idle(point)
    dependent, inverse = problem.dependent(point), np.full((len(point),) * 2, np.nan)
    free[dependent] = False
    if free.any():
        information = solution.information
        if information is None:
            information = problem.information(point, free)
        inverse = invert_information(information, free & (np.abs(np.diag(information)) > _FLAT))
    known = np.isfinite(np.diag(inverse))
    known[dependent] = known.any()
    names = {name for name, column in problem.columns(point).items() if known[column]}
    return np.nan_to_num(inverse), names


def _slopes(
    params: Callable[[Floats], dict[str, float]], point: Floats, inverse: Floats, count: int
) -> Floats:
    if not (steps := np.where(np.diag(inverse) > 0, 1e-6, 0.0)).any():
        return np.zeros((len(point), count))
    return central_differences(lambda near: np.array([*params(near).values()]), point, steps)
