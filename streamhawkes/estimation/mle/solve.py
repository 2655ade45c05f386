"""The one routine that maximises a likelihood."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError
from streamhawkes.estimation.mle.problem import Effort, Problem
from streamhawkes.estimation.optimize.multistart import screen_starts
from streamhawkes.estimation.optimize.optimiser import Evaluation, Optimum, maximise

Finish = Callable[[Any, Floats], Optimum]


class Solution(NamedTuple):
    problem: Problem
    point: Floats
    value: float
    converged: bool
    evaluations: int
    start_value: float  # where the first climb began
    information: Floats | None = None  # where it is not the problem's own

    @property
    def at_bounds(self) -> list[str]:
        pinned = self.problem.pinned(self.point)
        return [name for name, column in self.problem.columns(self.point).items() if pinned[column]]

    @property
    def constraints(self) -> int:
        """How many parameters repeat another, or are fixed by the others."""
        columns = self.problem.columns(self.point).values()
        return len(columns) - len(set(columns)) + len(self.problem.dependent(self.point))


def solve(
    problem: Problem,
    start: Any = None,
    cold: bool = False,
    effort: Effort | None = None,
    finish: Finish | None = None,
) -> Solution:
    """Climb from the model `start`; without one that will do, or if `cold`, from the best starts.

    `finish` is another method, which takes over once the best mode is found.
    """
    budget = effort or problem.effort
    known: dict[tuple[Problem, bytes], Evaluation] = {}
    warm = None if start is None else problem.point(start)
    if finish:  # a start is left to that method as it is
        most = budget.max_evaluations if warm is None else 1
        budget = budget._replace(tolerance=0.5, max_evaluations=most)

    def counted(objective: Problem, point: Floats) -> Evaluation:
        """A climb starts where its screening stopped."""
        if (key := (objective, point.tobytes())) not in known:
            known[key] = objective(point)
        return known[key]

    def screen(
        rough: Problem, points: Iterable[Floats], rounds: Sequence[tuple[int, int]]
    ) -> list[Floats]:
        return screen_starts(partial(counted, rough), list(points), rough.bounds, rounds)[
            : budget.kept
        ]

    climb = partial(
        maximise,
        partial(counted, problem),
        tolerance=budget.tolerance,
        max_evaluations=budget.max_evaluations,
    )
    optima = [] if warm is None else [climb(warm, *problem.bounds)]
    # With no baseline, one gap longer than any before can leave the old model with no likelihood.
    has_warm = bool(optima) and math.isfinite(optima[0].evaluation.value)
    if has_warm and budget.challenge:
        climb = partial(climb, max_evaluations=budget.challenge)
    if cold or not has_warm:
        optima += [climb(point, *problem.bounds) for point in problem.best_starts(screen, budget)]
    best = max(optima, key=lambda optimum: optimum.evaluation.value, default=None)
    if best is None or not math.isfinite(best.evaluation.value):
        raise FitError(f"in {problem.title}, the likelihood is not finite at any starting point")
    if finish:
        best = finish(problem, best.point)
    point, value = problem.canonical(best.point), best.evaluation.value
    return Solution(problem, point, value, best.converged, len(known), optima[0].start_value)
