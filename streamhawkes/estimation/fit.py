"""Fit a model to event times."""

import dataclasses
from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike

from streamhawkes.errors import ParameterError
from streamhawkes.estimation.mle.renewal import fit_renewal
from streamhawkes.estimation.optimize.coordinates import BASELINES
from streamhawkes.estimation.preprocessing.ties import resolve_ties
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.components.kernels import ExponentialSum, Kernel
from streamhawkes.process.model import Model
from streamhawkes.process.sample import checked_times

_TRENDS = ("linear", "piecewise", "periodic")


def fit(
    times: ArrayLike,
    end: float | None = None,
    *,
    baseline: str | None = None,
    kernel: str | Kernel | None = None,
    order: int | None = None,
    marks: ArrayLike | None = None,
    types: ArrayLike | None = None,
    method: str | None = None,
    start: Any = None,
    ties: str | None = None,
    **options: Any,
) -> FitResult:
    """Maximum likelihood from several starts, or from the model `start` alone.

    baseline: "weibull" (the default), "gamma", "poisson"; "linear", "piecewise" or "periodic",
        which take `knots=` and `period=`; "none", for a critical kernel.
    kernel: "exponential" (the default) or "critical", each a sum of `order` terms; "omori"; or a
        `CustomKernel`, whose parameters are the start.
    marks, types: each event's size, or its type for a `MultiModel`.
    method: "quasi-newton" (the default), "newton" or "em".
    ties: "refuse" (the default), "merge" or "spread".
    options: `tolerance`, `candidates`, `pooling`, `parents` and `tail_mass`, as for
        `Model.log_likelihood`, and those of the chosen family.
    """
    if isinstance(start, Model):  # its family, unless another is named
        baseline, own = baseline or start.baseline.name, start.kernel
        if isinstance(own, ExponentialSum) and kernel in (None, own.name):
            kernel, order = own.name, own.order if order is None else order
        kernel = kernel or own
    if isinstance(kernel, ExponentialSum):
        raise ParameterError(f"pass kernel={kernel.name!r}, or a whole Model as start")
    options |= {"baseline": baseline, "kernel": kernel, "order": order}
    options |= {"marks": marks, "method": method, "start": start}
    given = {name: value for name, value in options.items() if value is not None}
    if types is not None:
        return _estimator("multi")(times, types, end, **given, **({"ties": ties} if ties else {}))
    if baseline not in (None, *BASELINES, *_TRENDS, "none"):
        known = ", ".join([*BASELINES, *_TRENDS, "none"])
        raise ParameterError(f"baseline must be one of {known}, not {baseline!r}")

    times, sizes, tied = resolve_ties(times, ties or "refuse", marks)
    times, end = checked_times(times, end)
    if sizes is not None:
        given["marks"] = sizes
    if baseline in _TRENDS:
        result = _estimator("trend")(times, end, **given)
    elif kernel == "critical" or (baseline == "none" and kernel is None):
        given.pop("kernel", None)
        result = _estimator("critical")(times, end, **given)
    elif baseline == "none":
        raise ParameterError('baseline "none" needs the kernel "critical"')
    else:
        result = fit_renewal(times, end, **given)
    if not tied:
        return result
    note = f"Events with the time of the one before: {tied:,}; ties={ties}."
    return dataclasses.replace(result, notes=(*result.notes, note))


def _estimator(family: str) -> Any:
    """Each family loads on first use, with its compiled code."""
    return getattr(import_module(f"streamhawkes.estimation.mle.{family}"), f"fit_{family}")
