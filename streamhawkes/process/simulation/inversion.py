"""Simulate by inverting the compensator, for one event type or several.

The compensator grows by a standard exponential from each event to the next. The filters carry
the history, so the most recent immigrants never have to be drawn.
"""

import math

import numpy as np

from streamhawkes.arrays import Floats, Integers, Records
from streamhawkes.errors import ParameterError
from streamhawkes.jit.decorators import compiled, internal
from streamhawkes.process.filtering.multi_passes import advance_all, take_event
from streamhawkes.process.prediction.waiting import wait_until
from streamhawkes.process.simulation.paths import MOST_EVENTS, TOO_MANY, check_span

_PRECISION = 1e-4  # which leaves a relative error near 1e-12
_FIRST_BATCH, _LARGEST_BATCH = 64, 65_536


@internal
def _pick_type(filters: Records, uniform: float) -> int:
    """Each type with a probability in proportion to its intensity."""
    level = 0.0
    for m in range(len(filters)):
        level += uniform * (filters[m].immigrant_rate + filters[m].offspring_rate)
    for m in range(len(filters) - 1):
        level -= filters[m].immigrant_rate + filters[m].offspring_rate
        if level < 0.0:
            return m
    return len(filters) - 1


@compiled
def _invert(
    filters: Records,
    now: float,
    end: float,
    exponentials: Floats,
    uniforms: Floats,
    times: Floats,
    types: Integers,
) -> int:
    """Fill `times` and `types` until they are full or `end` is passed; return how many."""
    typical = (end - now) / len(times)  # a running mean wait, for the first guess
    for i in range(len(times)):
        wait = wait_until(filters, exponentials[i], typical * exponentials[i], _PRECISION)
        time = max(now + wait, np.nextafter(now, math.inf))  # a short wait can round to nothing
        if not time <= end:
            return i
        advance_all(filters, time - now)
        times[i], types[i] = time, _pick_type(filters, uniforms[i])
        take_event(filters, types[i])
        now, typical = time, typical + (wait - typical) / min(i + 2, 8)
    return len(times)


def simulate_by_inversion(
    filters: Records,
    start: float,
    end: float,
    random: np.random.Generator,
    max_events: int | None = None,
) -> tuple[Floats, Integers]:
    """Times in `(start, end]` and their types. `filters` are at `start`, and are left alone."""
    check_span(start, end, max_events)
    filters, room, size = copied(filters), max_events or MOST_EVENTS, _FIRST_BATCH
    all_times, all_types = [np.empty(0)], [np.empty(0, np.int64)]
    while room and start < end:
        draws, wanted = (random.standard_exponential(size), random.random(size)), min(size, room)
        times, types = np.empty(wanted), np.empty(wanted, np.int64)
        count = _invert(filters, start, end, *draws, times, types)
        all_times.append(times[:count])
        all_types.append(types[:count])
        start = times[-1] if count == wanted else end
        room, size = room - count, min(4 * size, _LARGEST_BATCH)
    if not room and not max_events:
        raise ParameterError(TOO_MANY)
    return np.concatenate(all_times), np.concatenate(all_types)


def copied(filters: Records) -> Records:
    """A copy made as bytes, which is far quicker than one made field by field."""
    return filters.view(np.uint8).copy().view(filters.dtype)
