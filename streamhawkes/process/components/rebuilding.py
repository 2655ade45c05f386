"""Make a part like another, with other parameter values."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from streamhawkes.process.components.parts import Part

SomePart = TypeVar("SomePart", bound=Part)


def with_params(part: SomePart, params: Mapping[str, float]) -> SomePart:
    """The inverse of `Part.params`. A part whose names follow another rule has its own method."""
    if hasattr(part, "with_params"):
        return part.with_params(params)
    changes: dict[str, Any] = {}
    for field in dataclasses.fields(part):
        value = getattr(part, field.name)
        if isinstance(value, tuple):
            stem = field.name.removesuffix("s")  # `rates` holds rate_1, rate_2 and so on
            numbered = enumerate(value, 1)
            changes[field.name] = tuple(params.get(f"{stem}_{i}", old) for i, old in numbered)
        elif field.name in params:
            changes[field.name] = params[field.name]
    return dataclasses.replace(part, **changes)
