"""Approximate any kernel by a sum of exponentials, so that it can stream."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.general_kernels import CustomKernel, GeneralKernel, as_general
from streamhawkes.process.components.kernels import Exponential, ExponentialSum, Kernel
from streamhawkes.process.filtering.state import MAX_TERMS
from streamhawkes.process.model import Model

DEFAULT_ERROR = 1e-3

_PANELS = 1500
_WIDEST = 1e15  # the longest lag that is followed, over the shortest
_WAITS_REMEMBERED = 1000
_REWEIGHTINGS = 8


class Approximation(NamedTuple):
    kernel: Exponential
    error: float  # ∫ |g - ĝ| / ∫ g: the share of the excitation that is misplaced


def streamable(model: Model, longest: float | None = None) -> tuple[Model, float]:
    """Approximate a model's kernel by a sum of exponentials, so that it can stream.

    Args:
        model: A model with any kernel.
        longest: The longest lag to follow. For an infinite branching ratio the default is a
            thousand mean waits between immigrants.

    Returns:
        The new model, and the share of the excitation that it misplaces.
    """
    if isinstance(model.kernel, ExponentialSum):
        return model, 0.0
    if longest is None and math.isinf(model.branching_ratio):
        longest = _WAITS_REMEMBERED * getattr(model.baseline, "mean_wait", 0.0) or None
    kernel, error = approximate_kernel(model.kernel, longest=longest)
    return dataclasses.replace(model, kernel=kernel), error


def approximate_kernel(
    kernel: Kernel | Callable[[Floats], Any],
    shortest: float | None = None,
    longest: float | None = None,
    *,
    error: float = DEFAULT_ERROR,
) -> Approximation:
    """The fewest terms, of non-negative weight, that reach `error` or else come closest.

    Their means span the lags from `shortest` to `longest`, by default nearly all the kernel's
    mass. With `longest`, the error covers lags up to it only. Such sums only ever decrease and
    flatten, so a kernel with a hump or a cut-off keeps a large error.
    """
    target = as_general(kernel) if isinstance(kernel, Kernel) else CustomKernel(kernel)
    mass = float(target.integral(np.array([longest]))[0]) if longest else target.branching_ratio
    if math.isinf(mass):
        raise ParameterError("the kernel's branching ratio is infinite: give the longest lag")
    if mass == 0:
        return Approximation(Exponential(0.0, longest or 1.0), 0.0)
    early, late = target.inverse_integral(mass * np.array([0.02, 1 - 1e-5]))
    shortest = early if shortest is None else shortest
    reach = longest or min(late, _WIDEST * shortest)
    if not 0 < shortest < reach < math.inf:
        raise ParameterError(f"need 0 < shortest < longest lag, not {shortest:g} and {reach:g}")
    edges = np.append(0.0, np.geomspace(shortest / 100, longest or 30 * reach, _PANELS))
    grids = [np.geomspace(shortest, 2 * reach, terms) for terms in range(4, MAX_TERMS + 1, 4)]
    tried = []
    for means in grids:
        tried.append(_fitted(target, edges, means, longest))
        if tried[-1].error <= error:
            return tried[-1]
    tried += [_fitted(target, edges, means, longest, _REWEIGHTINGS) for means in grids[3::4]]
    least = min(attempt.error for attempt in tried)
    return next(attempt for attempt in tried if attempt.error <= 1.02 * least)


def _fitted(
    target: GeneralKernel,
    edges: Floats,
    means: Floats,
    longest: float | None,
    reweightings: int = 0,
) -> Approximation:
    """Least squares on the masses between edges, weighted as counts, keeping their total.

    Reweighting by the misses moves toward the least absolute error, which a poor fit is far from.
    """
    from scipy.optimize import nnls

    reached, terms = target.integral(edges), -np.expm1(-np.divide.outer(edges, means))
    if not longest:  # the last panel has no end
        reached[-1], terms[-1] = target.branching_ratio, 1.0
    masses, design = np.maximum(np.diff(reached), 0.0) / reached[-1], np.diff(terms, axis=0)
    weights = 1 / np.sqrt(masses + 0.1 / len(masses))
    for _ in range(1 + reweightings):
        rows = np.vstack([design * weights[:, None], 100 * terms[-1]])
        shares = nnls(rows, np.append(masses * weights, 100.0), maxiter=100 * len(means))[0]
        shares /= terms[-1] @ shares
        misses = np.abs(design @ shares - masses)
        weights = 1 / np.sqrt(misses + 1e-7)
    used = shares > 0
    kernel = Exponential(list(shares[used] * reached[-1]), list(means[used]))
    return Approximation(kernel, float(misses.sum()))
