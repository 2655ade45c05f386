"""A stream's clock: elapsed time, closures, and the daily seasonality."""

import numpy as np

from streamhawkes.arrays import Floats, Record, Records
from streamhawkes.engine.compiled.layout import DAY_BINS
from streamhawkes.engine.ticks import NANOSECONDS
from streamhawkes.estimation.preprocessing.closures import DAY_SECONDS
from streamhawkes.jit.decorators import compiled, inlined, internal

BIN_SECONDS = DAY_SECONDS / DAY_BINS

_DAY_MEMORY = 20 * BIN_SECONDS  # twenty days of each bin


@inlined
def as_number(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@inlined
def elapsed(stream: Record, later: int, earlier: int) -> float:
    """Seconds, or the data's own unit. Timestamps are subtracted as integers."""
    if stream.numeric:
        return as_number(later) - as_number(earlier)
    if later < earlier:
        return -float(np.uint64(earlier) - np.uint64(later)) / NANOSECONDS
    return float(np.uint64(later) - np.uint64(earlier)) / NANOSECONDS


@inlined
def is_old_closure(stream: Record, gap: float) -> bool:
    """The closure rule of format version 1, which its journals need in order to replay."""
    longest = max(1800.0, 100.0 * stream.mean_gap)
    stream.gaps += 1
    stream.mean_gap += (min(gap, longest) - stream.mean_gap) / min(stream.gaps, 1000)
    return gap > longest


@inlined
def second_of_day(time: int) -> float:
    return time % (DAY_SECONDS * NANOSECONDS) / NANOSECONDS


@inlined
def day_bin(second: float) -> int:
    return int(second // BIN_SECONDS) % DAY_BINS


@compiled
def business_time(day: Record, second: float, span: float) -> float:
    """The integral of the seasonal factor over `span` seconds from `second` of the day."""
    days = span // DAY_SECONDS
    total, span = 0.0, span - days * DAY_SECONDS
    if days > 0:
        for b in range(DAY_BINS):
            total += days * BIN_SECONDS * day.pace[b]
    b, room = day_bin(second), BIN_SECONDS - second % BIN_SECONDS
    while span > room:
        total, span = total + room * day.pace[b], span - room
        b, room = (b + 1) % DAY_BINS, BIN_SECONDS
    return total + span * day.pace[b]


@internal
def wall_time(day: Record, second: float, integral: float) -> float:
    """The span whose `business_time` value is `integral`."""
    span = 0.0
    b, room = day_bin(second), BIN_SECONDS - second % BIN_SECONDS
    if integral > room * day.pace[b]:
        whole_day = business_time(day, 0.0, float(DAY_SECONDS))
        span, integral = integral // whole_day * DAY_SECONDS, integral % whole_day
    while integral > room * day.pace[b]:
        span, integral = span + room, integral - room * day.pace[b]
        b, room = (b + 1) % DAY_BINS, BIN_SECONDS
    return span + integral / day.pace[b]


@internal
def note_exposure(day: Record, second: float, span: float) -> None:
    """Count `span` seconds of observation from `second` on, forgetting old days."""
    span = min(span, float(DAY_SECONDS))
    b, room = day_bin(second), BIN_SECONDS - second % BIN_SECONDS
    while span > 0.0:
        day.exposure[b] += min(span, room)
        if day.exposure[b] > _DAY_MEMORY:
            day.counts[b] *= _DAY_MEMORY / day.exposure[b]
            day.exposure[b] = _DAY_MEMORY
        span, b, room = span - room, (b + 1) % DAY_BINS, BIN_SECONDS


@compiled
def business_gaps(day: Record, window: Records, gaps: Floats) -> None:
    """Fill `gaps` with those of the window's events, in business time."""
    for i in range(len(window)):
        gaps[i] = business_time(day, window[i].second_of_day - window[i].gap, window[i].gap)
