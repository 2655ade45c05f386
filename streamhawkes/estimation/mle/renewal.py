"""Fit a Poisson, Weibull or gamma baseline, with any kernel and by any method."""

import dataclasses
import functools
from typing import Any

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.inference.standard_errors import (
    AnySurface,
    marks_at_bounds,
    model_covariance,
)
from streamhawkes.estimation.mle.em import expectation_maximisation
from streamhawkes.estimation.mle.exact_surface import ExactSurface
from streamhawkes.estimation.mle.general import estimate_general
from streamhawkes.estimation.mle.general_surface import GeneralSurface, LogChart, OmoriChart
from streamhawkes.estimation.mle.maximum_likelihood import (
    MIN_EVENTS,
    THOROUGH,
    Estimate,
    Surface,
    estimate,
    fastest_term_first,
    names_at_bounds,
)
from streamhawkes.estimation.mle.pareto import fit_pareto
from streamhawkes.estimation.optimize.coordinates import Coordinates, Limits
from streamhawkes.estimation.optimize.newton import newton
from streamhawkes.estimation.requests import refuse_options
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.components.baselines import Renewal
from streamhawkes.process.components.general_kernels import GeneralKernel, Omori
from streamhawkes.process.components.kernels import Kernel
from streamhawkes.process.excitation.lagged import Truncation
from streamhawkes.process.filtering.building import DEFAULT_TOLERANCE, Accuracy
from streamhawkes.process.model import Model

METHODS = ("quasi-newton", "newton", "em")

# Enough to pick the best mode, and to leave the rest of the climb to another method.
_FIND_MODE = THOROUGH._replace(tolerance=0.5)


def fit_renewal(
    times: Floats,
    end: float,
    *,
    baseline: str = "weibull",
    kernel: str | Kernel = "exponential",
    order: int = 1,
    marks: Floats | None = None,
    method: str = "quasi-newton",
    start: Model | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    candidates: int | None = None,
    pooling: bool = True,
    parents: int | None = None,
    tail_mass: float = 0.0,
    **unknown: Any,
) -> FitResult:
    """Fit checked times; `fit` explains the options."""
    refuse_options(f"a fit with a {baseline} baseline", unknown)
    accuracy, truncation = Accuracy(tolerance, candidates, pooling), Truncation(parents, tail_mass)
    general = kernel != "exponential" or bool(truncation)
    _check_request(kernel, order, method, start, approximate=general or bool(candidates))
    # Standard errors are computed later, when the caller may have changed its arrays.
    times, marks = times.copy(), None if marks is None else marks.copy()

    surface: AnySurface
    if general:
        if kernel == "exponential":
            start = estimate(times, end, baseline, order, marks=marks, start=start).model
            kernel = start.kernel
        surface = _general_surface(times, end, baseline, kernel, marks, accuracy, truncation)
        found = estimate_general(surface, _start_of_family(start, kernel))
    else:
        fit = functools.partial(estimate, times, end, baseline, order, marks=marks, start=start)
        # A start is left to the chosen method, as it is.
        effort = THOROUGH if method == "quasi-newton" else _FIND_MODE
        effort = effort._replace(max_evaluations=1) if start and effort is _FIND_MODE else effort
        found = fit(effort=effort, accuracy=accuracy)
        pareto = (found.model.marks, marks) if found.model.marks and marks is not None else None
        coordinates = Coordinates(baseline, order, Limits.of(times, end))
        surface = Surface(coordinates, times, end, accuracy, pareto)
        if method != "quasi-newton":
            found = _climb_exactly(surface, found.model, method)
    return _result(surface, found, len(times), end, method)


def _check_request(
    kernel: str | Kernel, order: int, method: str, start: Model | None, approximate: bool
) -> None:
    if kernel not in ("exponential", "omori") and not isinstance(kernel, GeneralKernel):
        raise ParameterError(
            f"kernel must be exponential, omori, critical or a kernel object, not {kernel!r}"
        )
    if not isinstance(order, int | np.integer):
        raise ParameterError(f"order must be a whole number, not {order!r}")
    if order != 1 and kernel != "exponential":
        raise ParameterError("order is for sums of exponentials only")
    if method not in METHODS:
        raise ParameterError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if method != "quasi-newton" and approximate:
        raise ParameterError(
            f"method {method} needs exponentials, without candidates, parents or tail_mass"
        )
    if start is not None and not isinstance(start, Model):
        raise ParameterError(f"start must be a Model, not {start!r:.80}")


def _general_surface(
    times: Floats,
    end: float,
    baseline: str,
    kernel: str | Kernel,
    marks: Floats | None,
    accuracy: Accuracy,
    truncation: Truncation,
) -> GeneralSurface:
    own = kernel if isinstance(kernel, Kernel) and not isinstance(kernel, Omori) else None
    if len(times) < (needed := max(MIN_EVENTS, 3 + (len(own.params) if own else 3))):
        raise FitError(f"this fit needs at least {needed} events, and there are {len(times)}")
    if isinstance(own, GeneralKernel):  # a faulty function should fail here, in its own words
        own.density(np.diff(times)), own.integral(end - times)
    limits = Limits.of(times, end)
    chart = LogChart(own) if own else OmoriChart(limits)
    pareto = None if marks is None else (fit_pareto(marks)[0], marks)
    return GeneralSurface(baseline, chart, limits, times, end, accuracy, truncation, pareto)


def _start_of_family(start: Model | None, kernel: str | Kernel) -> Model | None:
    if start is None or not isinstance(start.baseline, Renewal):
        return None
    names = kernel.params.keys() if isinstance(kernel, Kernel) else Omori(1, 1, 1).params.keys()
    return start if start.kernel.params.keys() == names else None


def _climb_exactly(surface: Surface, start: Model, method: str) -> Estimate:
    exact, point = ExactSurface(surface), surface.point(start)
    assert point is not None
    if method == "newton":
        best = newton(exact, point, surface.lower, surface.upper)
    else:
        best = expectation_maximisation(exact, point)
    point, value = fastest_term_first(best.point, surface.coordinates), best.evaluation.value
    if surface.marks:
        value += surface.marks[0].log_likelihood(surface.marks[1])
    at_bounds = names_at_bounds(surface, point)
    return Estimate(surface.model(point), value, best.converged, at_bounds, best.evaluations)


def _result(
    surface: AnySurface, found: Estimate, events: int, end: float, method: str
) -> FitResult:
    model = found.model
    at_bounds = found.at_bounds + (marks_at_bounds(model.marks) if model.marks else ())
    result = FitResult(
        model=model,
        log_likelihood=float(found.log_likelihood),
        params=model.params,
        converged=bool(found.converged),
        events=events,
        end=end,
        covariance_of=functools.partial(model_covariance, surface, model, at_bounds),
        at_bounds=at_bounds,
        method=method,
    )
    if isinstance(surface, Surface):
        return result
    ratio = model.branching_ratio
    size = f"{ratio:.4g}" if ratio < np.inf else "infinite"
    verdict = ", so the model is not stationary" if ratio >= 1 else ""
    return dataclasses.replace(result, notes=(f"The branching ratio is {size}{verdict}.",))
