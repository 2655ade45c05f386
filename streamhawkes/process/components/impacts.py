"""How a trade's size, fills and price moves scale its excitation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamhawkes.arrays import Records

# Each is a logarithm, cut off here so that no wild tick can flood the excitation.
MAX_FEATURE = 6.0


@dataclass(frozen=True)
class Impacts:
    """An event scales each exponential term by `exp(offset + slopes · features)`.

    Its features are `log(size / usual size)`, `log(fills)` and `log(1 + price moves)`.

    Attributes:
        log_sizes: The logarithm of each type's usual size.
        terms: For each excited type and each of its terms, the offset and the three slopes.
    """

    log_sizes: tuple[float, ...]
    terms: tuple[tuple[tuple[float, ...], ...], ...]

    @classmethod
    def of(cls, log_sizes: Any, terms: Any) -> "Impacts":
        """From arrays, or from the lists that JSON makes of the fields."""
        rows = np.asarray(terms, float).tolist()
        return cls(tuple(map(float, log_sizes)), tuple(tuple(map(tuple, row)) for row in rows))

    def install(self, filters: Records) -> None:
        """Write the terms into one filter per type."""
        terms = np.array(self.terms).transpose(0, 2, 1)
        filters["excitation"]["impact"][:, :, : terms.shape[2]] = terms
