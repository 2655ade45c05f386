"""Sort event times in linear time. A comparison sort would be most of a simulation's cost."""

import numpy as np
from numpy.typing import NDArray

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import compiled

_WORTH_COMPILING = 20_000
_MOVES_PER_EVENT = 30


@compiled
def _bucket_sort(
    times: Floats, first: float, per_time: float, places: NDArray[np.uint32], ordered: Floats
) -> bool:
    """Deal the times into equal buckets, then order each. False if they are too crowded."""
    for time in times:
        places[int((time - first) * per_time) + 1] += 1
    for bucket in range(1, len(places)):
        places[bucket] += places[bucket - 1]
    for time in times:
        bucket = int((time - first) * per_time)
        ordered[places[bucket]] = time
        places[bucket] += 1
    moves = 0
    for i in range(1, len(ordered)):
        time, j = ordered[i], i
        while j > 0 and ordered[j - 1] > time:
            ordered[j], j = ordered[j - 1], j - 1
        ordered[j] = time
        moves += i - j
        if moves > _MOVES_PER_EVENT * len(ordered):
            return False
    return True


def sorted_times(times: Floats) -> Floats:
    """Finite times in order, as a new array."""
    if not _WORTH_COMPILING <= len(times) < 2**32 or (span := np.ptp(times)) < 1e-290:
        return np.sort(times)
    places, ordered = np.zeros(2 * len(times) + 2, np.uint32), np.empty(len(times))
    if not _bucket_sort(times, times.min(), 2 * len(times) / span, places, ordered):
        ordered.sort()
    return ordered
