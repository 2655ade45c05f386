"""Check a starting model against the settings, and make it one that can stream."""

import dataclasses
from typing import Any

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.engine.compiled.layout import DAY_BINS
from streamhawkes.engine.config import Config
from streamhawkes.engine.plan import SIDES
from streamhawkes.errors import ParameterError
from streamhawkes.process.clock import DAY, DailyClock
from streamhawkes.process.components.kernels import ExponentialSum
from streamhawkes.process.filtering.state import MAX_TERMS
from streamhawkes.process.model import Model


def prepare(config: Config, model: Any) -> tuple[Config, Any]:
    """A `MultiModel`'s names switch on `sides`, or make a group, unless the settings have."""
    if isinstance(model, Model):
        if config.sides:
            raise ParameterError("sides needs a starting model with the types buy and sell")
        model = dataclasses.replace(model, marks=None)  # ticks have none; their impact averages 1
        if not isinstance(model.kernel, ExponentialSum):
            from streamhawkes.process.approximation import streamable

            model = streamable(model)[0]
    elif hasattr(model, "baselines"):
        config = _with_types(config, tuple(model.names))
    elif model is not None:
        raise ParameterError(f"the starting model must be a Model or MultiModel, not {model!r:.80}")

    if model is not None and model.clock:
        if model.clock.day != DAY:
            raise ParameterError(f"the starting model's clock needs a day of {DAY:g} seconds")
        config = config.replace(time_of_day=True)
    most = max(map(len, config.groups), default=2 if config.sides else 1)
    if most > 1 and config.kernel == "critical":
        raise ParameterError("the critical kernel is for one event type, not sides or groups")
    if most * (config.order or 1) > MAX_TERMS:
        raise ParameterError(f"order times the number of types must be at most {MAX_TERMS}")
    if config.sides and set(SIDES) & {symbol for group in config.groups for symbol in group}:
        raise ParameterError("with sides, a group cannot have a symbol named buy or sell")
    return config, model


def starting_paces(clock: DailyClock) -> Floats:
    """The clock's mean pace in each of the engine's bins of the UTC day."""
    edges = np.linspace(0.0, DAY, DAY_BINS + 1)
    return np.diff(clock.adjust(edges - clock.origin)) / np.diff(edges)


def starting_model_for(model: Any, types: tuple[str, ...]) -> Any:
    """The starting model, if it is one of these types."""
    return model if tuple(getattr(model, "names", ())) == types else None


def _with_types(config: Config, names: tuple[str, ...]) -> Config:
    if names == SIDES:
        return config.replace(sides=True)
    others = [group for group in config.groups if set(group) != set(names)]
    if config.groups and len(others) == len(config.groups):
        raise ParameterError(f"the starting model's types ({', '.join(names)}) match no group")
    return config.replace(groups=[names, *others])
