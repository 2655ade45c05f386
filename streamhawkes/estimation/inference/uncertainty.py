"""Carry the uncertainty of fitted parameters into forecasts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.model import Model
from streamhawkes.process.prediction.counts import DEFAULT_PATHS, CountForecast
from streamhawkes.process.simulation.paths import Seed, generator

_ATTEMPTS_PER_DRAW = 200


def draw_models(fit: FitResult, count: int, seed: Seed = None) -> list[Any]:
    """Models from the estimates' normal distribution, leaving out impossible or explosive ones.

    A parameter without a standard error stays at its estimate.
    """
    if not fit.params.keys() <= fit.model.params.keys():
        raise ParameterError(f"parameters cannot be drawn for this fit ({fit.description})")
    errors = np.array(list(fit.std_errors.values()))
    if not (free := errors > 0).any():
        raise FitError("the fit has no standard errors to draw parameters from")
    names = [name for name, drawn in zip(fit.params, free, strict=True) if drawn]
    estimates, errors = np.array([fit.params[name] for name in names]), errors[free]
    values, vectors = np.linalg.eigh(fit.covariance[np.ix_(free, free)] / np.outer(errors, errors))
    root, random = errors[:, None] * vectors * np.sqrt(np.maximum(values, 0.0)), generator(seed)
    models: list[Any] = []
    for _ in range(_ATTEMPTS_PER_DRAW * count):
        drawn = estimates + root @ random.standard_normal(len(names))
        try:
            model = fit.model.with_params(dict(zip(names, drawn, strict=True)))
        except ParameterError:
            continue
        if model.branching_ratio <= 1 or fit.model.branching_ratio > 1:
            models.append(model)
        if len(models) == count:
            return models
    raise FitError("the standard errors are too large: nearly all drawn parameters are impossible")


def forecast_counts_with_uncertainty(
    fit: FitResult,
    times: ArrayLike,
    end: float | None = None,
    *,
    horizons: ArrayLike,
    marks: ArrayLike | None = None,
    paths: int = DEFAULT_PATHS,
    draws: int = 200,
    seed: Seed = None,
    max_events: int | None = None,
) -> CountForecast:
    """`Model.forecast_counts`, allowing for the error in the fitted parameters.

    Args:
        fit: A fit of one event type.
        times: Increasing event times, observed from 0.
        end: When observation ended; by default the last time.
        horizons: Positive lags from `end`.
        marks: Each event's size, for a marked model.
        paths: How many futures to simulate.
        draws: How many models, drawn from the estimates' normal distribution, share the paths.
        seed: A whole number or a NumPy generator, which fixes the random draws.
        max_events: The most events of a path. Without it, an explosive model is refused.

    Returns:
        The counts on each path, with their mean and quantiles.
    """
    if min(paths, draws) < 1:
        raise ParameterError(f"paths and draws must be 1 or more, not {paths} and {draws}")
    if not isinstance(fit.model, Model):
        raise ParameterError("this takes a fit of one event type: use draw_models for several")
    random, draws = generator(seed), min(draws, paths)
    forecasts = [
        model.forecast_counts(
            times,
            end,
            horizons=horizons,
            marks=marks,
            paths=len(range(i, paths, draws)),
            seed=random,
            max_events=max_events,
        )
        for i, model in enumerate(draw_models(fit, draws, random))
    ]
    return CountForecast(
        forecasts[0].horizons,
        np.concatenate([forecast.counts for forecast in forecasts]),
        np.concatenate([forecast.first_waits for forecast in forecasts]),
        sum(forecast.capped for forecast in forecasts),
    )
