"""Put a path's events in order, which would otherwise be half of a simulation's cost."""

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import compiled

_WORTH_COMPILING = 20_000


@compiled
def _merge(first: Floats, second: Floats, merged: Floats) -> None:
    """From both ends at once, and with no branch on the times, which no processor could predict."""
    i, j, k, m = 0, 0, len(first) - 1, len(second) - 1
    while i < k and j < m:
        early, late = first[i] <= second[j], first[k] > second[m]
        merged[i + j], merged[k + m + 1] = min(first[i], second[j]), max(first[k], second[m])
        i, j, k, m = i + early, j + 1 - early, k - late, m - 1 + late
    while i <= k or j <= m:
        early = j > m or (i <= k and first[i] <= second[j])
        merged[i + j] = first[i] if early else second[j]
        i, j = i + early, j + 1 - early


def sorted_times(generations: list[Floats]) -> Floats:
    """All these times in order, as a new array. That is quicker if the first are in order."""
    ancestors, *later = generations
    if len(ancestors) < _WORTH_COMPILING or not later or np.any(ancestors[1:] < ancestors[:-1]):
        return np.sort(np.concatenate(generations))
    descendants = np.concatenate(later)
    descendants.sort()
    merged = np.empty(len(ancestors) + len(descendants))
    _merge(ancestors, descendants, merged)
    return merged
