"""Choose the family, solve its problems, and put the model together."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.mle.critical import CriticalProblem
from streamhawkes.estimation.mle.general import GeneralProblem
from streamhawkes.estimation.mle.multi import TypeProblem
from streamhawkes.estimation.mle.pareto import marks_log_likelihood, marks_solution
from streamhawkes.estimation.mle.problem import MIN_EVENTS as MIN_EVENTS
from streamhawkes.estimation.mle.problem import QUICK as QUICK
from streamhawkes.estimation.mle.problem import Effort, Problem, Specification
from streamhawkes.estimation.mle.renewal import ExponentialProblem
from streamhawkes.estimation.mle.solve import Finish, Solution, solve
from streamhawkes.estimation.mle.trend import TRENDS, TrendProblem
from streamhawkes.estimation.optimize.coordinates import BASELINES
from streamhawkes.estimation.parallel import parallel_map
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY, Accuracy
from streamhawkes.process.sample import Sample


class Estimate(NamedTuple):
    model: Any  # a Model, or for several types a MultiModel
    log_likelihood: float
    converged: bool
    evaluations: int
    solutions: Sequence[Solution]
    start_log_likelihood: float | None  # of a warm start, where the search measured it

    @property
    def at_bounds(self) -> tuple[str, ...]:
        names = [name for solution in self.solutions for name in solution.at_bounds]
        if marks := marks_solution(self.solutions[0].problem):
            names += marks.at_bounds
        return tuple(names)


def family_of(spec: Specification, typed: bool) -> type[Problem]:
    if spec.baseline not in (known := (*BASELINES, *TRENDS, "none")):
        raise ParameterError(f"baseline must be one of {', '.join(known)}, not {spec.baseline!r}")
    if not isinstance(spec.order, int | np.integer):
        raise ParameterError(f"order must be a whole number, not {spec.order!r}")
    if typed or spec.baseline in TRENDS:
        family = TypeProblem if typed else TrendProblem
        if spec.kernel != "exponential":
            raise ParameterError(
                f"in {family.title}, kernel must be exponential, not {spec.kernel!r}"
            )
        return family
    if spec.kernel == "critical":
        return CriticalProblem
    if spec.baseline == "none":
        raise ParameterError('baseline "none" needs the kernel "critical"')
    return GeneralProblem if spec.kernel != "exponential" or spec.truncation else ExponentialProblem


def maximise_likelihood(
    sample: Sample,
    spec: Specification,
    start: Any = None,
    *,
    cold: bool = False,
    effort: Effort | None = None,
    finish: Finish | None = None,
    executor: Executor | None = None,
) -> Estimate:
    """Fit a checked sample. A `start` makes it a warm refit, unless `cold` asks for both."""
    family = family_of(spec, sample.types is not None)
    if family is GeneralProblem and spec.kernel == "exponential":  # start from the untruncated fit
        start = maximise_likelihood(
            sample, Specification(spec.baseline, order=spec.order), start
        ).model
        spec = replace(spec, kernel=start.kernel, order=1)
    problems = family.of(sample, spec, start)
    each = partial(solve, start=start, cold=cold, effort=effort, finish=finish)
    found = parallel_map(each, problems, executor) if executor else list(map(each, problems))
    first, value = problems[0], sum(solution.value for solution in found)
    value += marks_log_likelihood(first)
    measured = type(first) is ExponentialProblem and start and first.starts_at(start)
    return Estimate(
        first.combined([solution.problem.model(solution.point) for solution in found]),
        value,
        all(solution.converged for solution in found),
        sum(solution.evaluations for solution in found),
        found,
        found[0].start_value if measured and not math.isnan(found[0].start_value) else None,
    )


def estimate(
    times: Floats,
    end: float,
    baseline: str = "weibull",
    order: int = 1,
    *,
    marks: Floats | None = None,
    accuracy: Accuracy = DEFAULT_ACCURACY,
    **search: Any,
) -> Estimate:
    """`maximise_likelihood` for one type and a sum of exponentials."""
    spec = Specification(baseline, order=order, accuracy=accuracy)
    return maximise_likelihood(Sample(times, end, marks), spec, **search)
