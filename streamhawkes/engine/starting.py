"""Check a starting model against the settings, and make it one that can stream."""

import dataclasses
from typing import Any

from streamhawkes.engine.config import Config
from streamhawkes.engine.plan import SIDES
from streamhawkes.errors import ParameterError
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

    most = max(map(len, config.groups), default=2 if config.sides else 1)
    if most > 1 and config.kernel == "critical":
        raise ParameterError("the critical kernel is for one event type, not sides or groups")
    if most * (config.order or 1) > MAX_TERMS:
        raise ParameterError(f"order times the number of types must be at most {MAX_TERMS}")
    if config.sides and set(SIDES) & {symbol for group in config.groups for symbol in group}:
        raise ParameterError("with sides, a group cannot have a symbol named buy or sell")
    return config, model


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
