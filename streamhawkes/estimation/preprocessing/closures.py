"""The one rule for which silences are closures: nights, weekends, lunch breaks and halts.

It judges each gap by the gaps before it, so a file and a live feed get the same verdicts. The
yardstick is the mean wait from a random moment of open time to the next tick, `Σ g² / 2 Σ g`.
Unlike the mean gap, that is the same whether trades come singly or in bursts.
"""

import math

import numpy as np

from streamhawkes.arrays import Flags, Floats, Record, new_record
from streamhawkes.jit.decorators import compiled, inlined, internal

DAY_SECONDS = 86_400
SLOTS = 96
SLOT_SECONDS = DAY_SECONDS / SLOTS

SHORTEST_CLOSURE = 270.0  # seconds: a halt of five minutes counts
SHORTEST_OUTAGE = 5.0
UNUSUAL_WAITS = 14.0  # a Poisson stream is silent for so many mean waits once in a million gaps
HALT_WAITS = 100.0  # what a silence shorter than a break needs

_SHORTEST_BREAK = 1800.0
_SHORTEST_NIGHT = 6 * 3600.0
_MOST_CLOSURES = 1 / 5  # as a share of the gaps
_MOST_BREAKS = 4  # a day; more silences at fixed times are a sampling schedule
_MEMORY = 2000  # gaps
_FIRST_EDGE, _BINS = 256.0, 36  # the bins after the first are half an octave wide

SILENCES = np.dtype(
    [
        ("counts", "f8", _BINS),  # of recent gaps, by length
        ("sums", "f8", _BINS),
        ("squares", "f8", _BINS),
        ("count", "f8"),
        ("silent_days", "f8", SLOTS),  # days in a row with no tick in this slot of the UTC day
        ("waits", "f8"),  # the last gap in mean waits, or 0 if it was too short to matter
    ],
    align=True,
)


@inlined
def _up_to_share(seen: Record, share: float) -> int:
    """The fewest bins, from the first, that hold this share of the gaps."""
    bins, count = 0, 0.0
    while bins < _BINS and count < share * seen.count:
        count += seen.counts[bins]
        bins += 1
    return bins


@internal
def usual_wait(seen: Record) -> tuple[float, float]:
    """The mean wait in open time, and the length past which a silence is unusual.

    Both come from the shortest gaps upward, taking in each longer one that is not unusual beside
    them. Starting from all gaps, the nights of a thin market would pass for its ordinary waits.
    """
    sure = _up_to_share(seen, 1.0 - _MOST_CLOSURES)
    total, squares, wait, unusual = 0.0, 0.0, math.inf, _SHORTEST_NIGHT
    for b in range(_BINS):
        if seen.counts[b] == 0.0:
            continue
        if b >= sure and seen.sums[b] > seen.counts[b] * _closure_length(wait, unusual):
            break
        total, squares = total + seen.sums[b], squares + seen.squares[b]
        wait = squares / (2.0 * total)
        # With few gaps the wait is ill known: this is the quantile of its predictive law.
        gaps = total / wait
        cautious = total * math.expm1(UNUSUAL_WAITS / gaps)
        unusual = min(cautious, max(_SHORTEST_NIGHT, UNUSUAL_WAITS * wait))
    return wait, unusual


@inlined
def _closure_length(wait: float, unusual: float) -> float:
    return max(SHORTEST_CLOSURE, unusual, min(_SHORTEST_BREAK, HALT_WAITS * wait))


@inlined
def closure_length(seen: Record) -> float:
    """A longer silence is a closure at any time of day."""
    wait, unusual = usual_wait(seen)
    return _closure_length(wait, unusual)


@inlined
def _breaks_a_day(seen: Record, days: float) -> int:
    breaks = 0
    for slot in range(SLOTS):
        breaks += seen.silent_days[slot] >= days > seen.silent_days[(slot + 1) % SLOTS]
    return breaks


@inlined
def _recurs(seen: Record, first: int, stop: int, length: float) -> bool:
    """Whether some of these slots have been silent for `length` in all, over successive days."""
    for start in range(first, stop):
        days = math.inf
        for slot in range(start, stop):
            days = min(days, seen.silent_days[slot % SLOTS])
            is_long = (slot + 1 - start) * SLOT_SECONDS * days > length
            if is_long and days > 1.0 and _breaks_a_day(seen, days) <= _MOST_BREAKS:
                return True
    return False


@internal
def _judge(seen: Record, second: float, gap: float) -> tuple[bool, bool]:
    """Whether the gap is a closure by its length, and whether by its time of day."""
    wait, unusual = usual_wait(seen)
    seen.waits, length = gap / wait, _closure_length(wait, unusual)
    if not SLOT_SECONDS < gap < DAY_SECONDS:  # a weekend says nothing of the other days
        return gap > length, False
    first, stop = int(second // SLOT_SECONDS) + 1, int((second + gap) // SLOT_SECONDS)
    for slot in range(first, stop):
        seen.silent_days[slot % SLOTS] += 1.0
    if gap > length or seen.count == 0.0:
        return gap > length, False
    median = _up_to_share(seen, 0.5) - 1
    is_longer_than_most = gap * seen.counts[median] > 2.0 * seen.sums[median]
    return False, is_longer_than_most and _recurs(seen, first, stop, length)


@inlined
def is_closure(seen: Record, second: float, gap: float) -> bool:
    """Learn from a gap of so many seconds that ended at `second` of the UTC day, and judge it."""
    is_long, recurs, seen.waits = False, False, 0.0
    if gap > SHORTEST_OUTAGE:
        is_long, recurs = _judge(seen, (second - gap) % DAY_SECONDS, gap)
    seen.silent_days[int(second / SLOT_SECONDS) % SLOTS] = 0.0
    if recurs:
        return True
    b = 0 if gap < _FIRST_EDGE else min(1 + int(2.0 * math.log2(gap / _FIRST_EDGE)), _BINS - 1)
    seen.counts[b] += 1.0
    seen.sums[b] += gap
    seen.squares[b] += gap * gap
    seen.count += 1.0
    if seen.count >= _MEMORY:
        seen.count *= 0.5
        for b in range(_BINS):
            seen.counts[b] *= 0.5
            seen.sums[b] *= 0.5
            seen.squares[b] *= 0.5
    return is_long


@compiled
def _mark_closures(seen: Record, seconds: Floats, gaps: Floats, closed: Flags) -> None:
    for i in range(len(gaps)):
        closed[i] = gaps[i] > 0.0 and is_closure(seen, seconds[i], gaps[i])


def find_closures(times: Floats, offset: float = 0.0, seen: Record = None) -> Flags:
    """For each gap between sorted `times`, in seconds, whether it is a closure.

    Time 0 is `offset` seconds into a UTC day. `seen`, a SILENCES record, carries what the rule
    has learnt from one part of a long series to the next.
    """
    gaps = np.diff(times).astype(np.float64)
    closed = np.zeros(len(gaps), np.bool_)
    seconds = (np.asarray(times[1:], np.float64) + offset) % DAY_SECONDS
    _mark_closures(new_record(SILENCES) if seen is None else seen, seconds, gaps, closed)
    return closed
