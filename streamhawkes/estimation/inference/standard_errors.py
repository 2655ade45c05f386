"""The covariance of a fitted renewal model's parameters."""

import copy
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.estimation.inference.covariance import differenced_information, invert_information
from streamhawkes.estimation.mle.exact_surface import ExactSurface
from streamhawkes.estimation.mle.general import coordinate_names, impact_coordinate
from streamhawkes.estimation.mle.general_surface import GeneralSurface
from streamhawkes.estimation.mle.maximum_likelihood import Surface
from streamhawkes.estimation.mle.pareto import pareto_scores
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.model import Model

AnySurface = Surface | GeneralSurface

# Beyond this, differences of the pooled filter's gradient are much cheaper, and as good.
_MOST_EVENTS_FOR_EXACT = 3000
_FLAT = 1e-3  # the information on a logarithm whose standard error would be about 30
_MARK_COLUMNS = ("xi", "b", "a")


def model_covariance(surface: AnySurface, model: Model, at_bounds: Sequence[str]) -> Floats:
    """The inverse observed information, carried from the surface's coordinates to `params`.

    The marks are fitted first and apart. Their mean scales the impacts, so an error in it carries
    over to the other estimates.
    """
    point, names = surface.point(model), coordinate_names(model)
    assert point is not None
    if model.marks:  # as a start, `point` keeps the impact away from 0
        point[-1:] = impact_coordinate(model)
    free = np.array([name is not None and name not in at_bounds for name in names])
    information = _information(surface, point, free)
    free &= np.abs(np.diag(information)) > _FLAT
    blocks, by_log_mean = [invert_information(information, free)], np.zeros(len(point))
    if model.marks and surface.marks:
        by_log_mean = np.nan_to_num(blocks[0]) @ _gradient_by_log_mean(surface, point)
        blocks.append(_mark_covariance(model.marks, surface.marks[1], at_bounds))
        names += _MARK_COLUMNS
    jacobian = _jacobian(surface, point, model, by_log_mean)
    covariance, first = np.zeros((len(model.params),) * 2), 0
    for block in blocks:
        part, first = jacobian[:, first : first + len(block)], first + len(block)
        covariance += part @ np.nan_to_num(block) @ part.T
    variances = dict(zip(names, np.concatenate([np.diag(block) for block in blocks]), strict=True))
    unknown = np.isnan([variances[name] for name in model.params])
    covariance[unknown] = covariance[:, unknown] = np.nan
    return covariance


def marks_at_bounds(pareto: MarkovPareto) -> tuple[str, ...]:
    if pareto.xi + pareto.b > 0.985:
        return ("xi", "b")
    return tuple(name for name in ("xi", "b") if pareto.params[name] < 1e-3)


def _information(surface: AnySurface, point: Floats, free: Flags) -> Floats:
    if isinstance(surface, Surface) and not surface.accuracy.candidates:
        short = len(surface.likelihood.times) <= _MOST_EVENTS_FOR_EXACT
        if short and surface.coordinates.baseline != "poisson":
            return ExactSurface(surface)(point).information
    # A twentieth of a standard error: clear of the roughness that pooling leaves.
    steps = 0.05 / np.sqrt(np.maximum(np.diag(surface(point).information), 25.0))
    return differenced_information(lambda near: surface(near).gradient, point, steps * free)


def _mark_covariance(pareto: MarkovPareto, marks: Floats, at_bounds: Sequence[str]) -> Floats:
    def gradient(values: Floats) -> Floats:
        return pareto_scores(_with_columns(pareto, values), marks).sum(axis=0)

    values = np.array([pareto.params[name] for name in _MARK_COLUMNS])
    free = np.array([name not in at_bounds for name in _MARK_COLUMNS])
    return invert_information(differenced_information(gradient, values, 1e-3 * values * free), free)


def _with_columns(pareto: MarkovPareto, values: Floats) -> MarkovPareto:
    return dataclasses.replace(pareto, **dict(zip(_MARK_COLUMNS, values, strict=True)))


def _with_pareto(surface: AnySurface, pareto: MarkovPareto) -> AnySurface:
    assert surface.marks
    moved = copy.copy(surface)
    moved.marks = pareto, surface.marks[1]
    return moved


def _gradient_by_log_mean(surface: AnySurface, point: Floats) -> Floats:
    assert surface.marks
    pareto, step = surface.marks[0], 0.01
    up, down = (
        _with_pareto(surface, dataclasses.replace(pareto, a=pareto.a * math.exp(by)))(point)
        for by in (step, -step)
    )
    return (up.gradient - down.gradient) / (2 * step)


def _jacobian(surface: AnySurface, point: Floats, model: Model, by_log_mean: Floats) -> Floats:
    """The derivatives of `params` by the coordinates, then by the marks' columns."""

    def params(vector: Floats) -> Floats:
        moved, place = surface, vector[: len(point)]
        if model.marks:
            pareto = _with_columns(model.marks, vector[len(point) :])
            moved = _with_pareto(surface, pareto)
            place = place + by_log_mean * math.log(pareto.mean / model.marks.mean)
        return np.array(list(moved.model(place).params.values()))

    columns = [model.params[name] for name in _MARK_COLUMNS] if model.marks else []
    vector, steps = np.append(point, columns), 1e-6 * np.append(np.ones(len(point)), columns)
    moves = np.diag(steps)
    return np.array([params(vector + by) - params(vector - by) for by in moves]).T / (2 * steps)
