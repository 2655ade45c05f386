"""Maximum likelihood for several event types. The likelihood is a sum, so each is fitted alone."""

import functools
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Integers
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.inference.surface_errors import smooth
from streamhawkes.estimation.mle.maximum_likelihood import MIN_EVENTS, THOROUGH, Effort, Estimate
from streamhawkes.estimation.mle.type_search import search_type
from streamhawkes.estimation.mle.type_surface import TypeSurface, type_surfaces
from streamhawkes.estimation.optimize.coordinates import BASELINES
from streamhawkes.estimation.parallel import core_count, parallel_map
from streamhawkes.estimation.preprocessing.ties import resolve_ties
from streamhawkes.estimation.requests import refuse_options
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY, DEFAULT_TOLERANCE, Accuracy
from streamhawkes.process.filtering.state import MAX_TERMS
from streamhawkes.process.multi import MultiModel
from streamhawkes.process.sample import as_floats
from streamhawkes.process.typed_sample import (
    checked_events,
    checked_names,
    type_names,
    type_numbers,
)


class MultiFitResult(FitResult):
    @property
    def description(self) -> str:
        model, order = self.model, self.model.kernels[0][0].order
        terms = f" of order {order}" if order > 1 else ""
        shared = ", shared means" if self.parameter_count < len(self.params) else ""
        return (
            f"{len(model.names)} event types, {model.baselines[0].name} baselines, "
            f"exponential kernels{terms}{shared}"
        )


def estimate_multi(
    times: Floats,
    types: Integers,
    end: float,
    type_count: int,
    baseline: str = "weibull",
    order: int = 1,
    *,
    start: MultiModel | None = None,
    cold: bool | None = None,
    effort: Effort = THOROUGH,
    accuracy: Accuracy = DEFAULT_ACCURACY,
    names: Sequence[str] | None = None,
    shared_means: bool = False,
    executor: Executor | None = None,
) -> Estimate:
    """Fit checked events, as `estimate` does. The spectral radius comes out below 1.

    With `shared_means`, all kernels that excite a type have the same time scales.
    """
    names = checked_names(names, type_count)
    _check_request(baseline, order, np.bincount(types, minlength=type_count), names)
    surfaces = type_surfaces(times, types, end, baseline, order, shared_means, accuracy)
    fit_type = functools.partial(search_type, names=names, start=start, cold=cold, effort=effort)
    rows = parallel_map(fit_type, surfaces, executor) if executor else list(map(fit_type, surfaces))
    return Estimate(
        MultiModel([row.baseline for row in rows], [row.kernels for row in rows], names),
        sum(row.optimum.evaluation.value for row in rows),
        all(row.optimum.converged for row in rows),
        tuple(name for row in rows for name in row.at_bounds),
        sum(row.evaluations for row in rows),
    )


def fit_multi(
    times: ArrayLike,
    types: ArrayLike,
    end: float | None = None,
    *,
    baseline: str | None = None,
    order: int | None = None,
    shared_means: bool = False,
    names: Sequence[str] | None = None,
    start: MultiModel | None = None,
    ties: str = "refuse",
    tolerance: float = DEFAULT_TOLERANCE,
    executor: Executor | None = None,
    **others: object,
) -> FitResult:
    """Fit a `MultiModel`, a type on each core or on `executor`, with standard errors.

    Types are numbers from 0, or labels. `names` names the numbers, or orders the labels. A
    `start` also gives the names, the baseline and the order, unless they are given.
    """
    refuse_options("a fit with types", others, kernel="exponential", method="quasi-newton")
    if start is not None and not isinstance(start, MultiModel):
        raise ParameterError(f"with types, start must be a MultiModel, not {start!r:.80}")
    baseline = baseline or (start.baselines[0].name if start else "weibull")
    if order is None:
        order = start.kernels[0][0].order if start else 1
    if names is None:
        names = start.names if start else type_names(types)
    names = checked_names(names, len(names))
    times, types, tied = resolve_typed_ties(times, type_numbers(types, names), ties)
    times, types, end = checked_events(times, types, end, names)
    with ThreadPoolExecutor(core_count()) as threads:
        found = estimate_multi(
            *(times, types, end, len(names), baseline, order),
            start=start,
            accuracy=Accuracy(tolerance),
            names=names,
            shared_means=shared_means,
            executor=executor or threads,
        )
    model = found.model
    surfaces = type_surfaces(times, types, end, baseline, order, shared_means, smooth(tolerance))
    notes = [f"The branching matrix has spectral radius {model.spectral_radius:.4g}."]
    notes += [f"Events with the time of the one before: {tied:,}; ties={ties}."] * bool(tied)
    repeated = shared_means * order * len(names) * (len(names) - 1)
    return MultiFitResult(
        model=model,
        log_likelihood=found.log_likelihood,
        params=model.params,
        converged=found.converged,
        events=len(times),
        end=end,
        covariance_of=functools.partial(_covariance, surfaces, model),
        at_bounds=found.at_bounds,
        notes=notes,
        method="quasi-newton",
        free_parameters=len(model.params) - repeated,
    )


def resolve_typed_ties(
    times: ArrayLike, types: Integers, ties: str
) -> tuple[Floats, Integers, int]:
    """`resolve_ties` within each type; events of different types may still share a time."""
    times = as_floats(times, "times")
    gaps = np.diff(times)
    if ties == "refuse" or len(times) != len(types) or not len(gaps) or not np.all(gaps >= 0):
        return times, types, 0  # whatever is wrong is for `checked_events` to name
    kinds, resolution = np.unique(types), float(gaps[gaps > 0].min(initial=times[-1]))
    parts = [resolve_ties(times[types == kind], ties, resolution=resolution) for kind in kinds]
    times = np.concatenate([part.times for part in parts])
    types = np.repeat(kinds, [len(part.times) for part in parts])
    ranks = np.argsort(times, kind="stable")
    return times[ranks], types[ranks], sum(part.tied for part in parts)


def _covariance(surfaces: list[TypeSurface], model: MultiModel) -> Floats:
    """Types share no parameter, so the matrix has a block for each."""
    blocks = parallel_map(lambda surface: surface.covariance(model), surfaces)
    covariance, first = np.zeros((len(model.params),) * 2), 0
    for block in blocks:
        own = slice(first, first + len(block))
        covariance[own, own], first = block, own.stop
    return covariance


def _check_request(baseline: str, order: int, counts: Integers, names: Sequence[str]) -> None:
    if baseline not in BASELINES:
        raise ParameterError(
            f"with types, baseline must be one of {', '.join(BASELINES)}, not {baseline!r}"
        )
    needed = max(MIN_EVENTS, 2 * order + 3)
    for name, count in zip(names, counts, strict=True):
        if count < needed:
            raise FitError(
                f"type {name!r} has {count or 'no'} event{'s' * int(count != 1)}, and this fit "
                f"needs at least {needed} of each type"
            )
    if not 1 <= order * len(counts) <= MAX_TERMS:
        raise ParameterError(
            f"order times the number of types must be from 1 to {MAX_TERMS}, "
            f"not {order} times {len(counts)}"
        )
