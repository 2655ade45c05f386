"""What baselines, kernels and marks have in common."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from streamhawkes.errors import ParameterError


@dataclasses.dataclass(frozen=True)
class Part:
    """An immutable piece of a model. It is saved as its `name` and its fields."""

    name: ClassVar[str]

    @property
    def params(self) -> dict[str, float]:
        """The parameters by name; a sequence gives `mean_1`, `mean_2` and so on."""
        named: dict[str, float] = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, tuple):
                named |= {f"{field.name}_{i}": item for i, item in enumerate(value, 1)}
            else:
                named[field.name] = value
        return named

    def with_params(self, params: Mapping[str, float]) -> Self:
        """This part with some of its `params` changed.

        Args:
            params: New values, by name.

        Returns:
            A new part.
        """
        changes: dict[str, Any] = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, tuple):
                stem = field.name.removesuffix("s")  # `rates` holds rate_1, rate_2 and so on
                numbered = enumerate(value, 1)
                changes[field.name] = tuple(params.get(f"{stem}_{i}", old) for i, old in numbered)
            elif field.name in params:
                changes[field.name] = params[field.name]
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """Describe the part as plain data.

        Returns:
            Its name, under `type`, and its fields.
        """
        return {"type": self.name} | dataclasses.asdict(self)

    def _check(self, field: str, *, zero: bool = False, most: float = math.inf) -> None:
        """Store a field as a float, refusing it unless it is positive (or zero, if allowed)."""
        object.__setattr__(self, field, self._number(field, getattr(self, field), zero, most))

    def _numbers(self, field: str, zero: bool = True) -> tuple[float, ...]:
        """Store a field as a tuple of floats, each checked likewise."""
        given = getattr(self, field)
        if type(given) is not list or any(type(x) is not float for x in given):
            given = np.ravel(np.asarray(given, dtype=object))
        object.__setattr__(self, field, tuple(self._number(field, x, zero) for x in given))
        return getattr(self, field)

    def _number(self, field: str, value: Any, zero: bool, most: float = math.inf) -> float:
        if type(value) is float and 0 < value < most:  # a fit makes thousands of parts
            return value
        what = f"{type(self).__name__} {field}"
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise ParameterError(f"{what} must be a number, not {value!r}") from None
        if not math.isfinite(number) or number < 0 or (number == 0 and not zero):
            wanted = "zero or positive" if zero else "positive"
            raise ParameterError(f"{what} must be finite and {wanted}, not {number:g}")
        if number > most:
            raise ParameterError(f"{what} must be at most {most:g}, not {number:g}")
        return number
