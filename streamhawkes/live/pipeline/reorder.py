"""Holding one symbol's ticks for `--reorder`, so that those which were overtaken catch up."""

from collections import deque
from collections.abc import Iterable
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple

from streamhawkes.engine.ticks import NANOSECONDS, Tick

MOST_WAITING = 100_000  # ticks of a symbol; beyond that the earliest go on at once

_LONGEST_EXTENSION = 10 * NANOSECONDS


class Waiting(NamedTuple):
    time: int
    serial: int  # ties keep their order of arrival
    received: int
    topic: str
    is_array: bool
    tick: Tick


class Reorder:
    """When a tick has waited its time, it goes on, and all earlier ones before it."""

    __slots__ = ("_deadlines", "_heap", "_serial")

    def __init__(self, saved: Any = ((), (), 0)) -> None:
        waiting, deadlines, self._serial = saved
        self._heap = [Waiting._make((*rest, Tick(*tick))) for *rest, tick in waiting]
        heapify(self._heap)
        self._deadlines: deque[tuple[int, int, int]] = deque(map(tuple, deadlines))

    def __bool__(self) -> bool:
        return bool(self._heap)

    def to_plain(self) -> list[Any]:
        return [list(self._heap), list(self._deadlines), self._serial]

    @property
    def deadline(self) -> int:
        return self._deadlines[0][0]

    @property
    def is_full(self) -> bool:
        return len(self._deadlines) > MOST_WAITING

    def add(
        self, ticks: Iterable[Tick], topic: str, received: int, is_array: bool, wait: int
    ) -> None:
        for tick in ticks:
            self._serial += 1
            time: Any = tick.time
            heappush(self._heap, Waiting(time, self._serial, received, topic, is_array, tick))
            self._deadlines.append((received + wait, time, received))

    def postpone(self, deadline: int) -> None:
        self._deadlines = deque((deadline, time, deadline) for _, time, _ in self._deadlines)

    def due(self, clock: int, wait: int) -> list[Waiting]:
        """Take out the ticks whose wait is over, in time order."""
        heap, deadlines, ready = self._heap, self._deadlines, []
        while deadlines and (deadlines[0][0] <= clock or self.is_full):
            _, time, received = deadlines.popleft()
            # A stamp that is ahead of the ticks still coming would make them all late.
            is_coming = 0 < len(deadlines) < MOST_WAITING and deadlines[-1][0] > clock
            is_ahead = is_coming and deadlines[-1][1] < time
            if is_ahead and clock - received < wait + _LONGEST_EXTENSION:
                deadlines.insert(-1, (deadlines[-1][0], time, received))
                continue
            while heap and heap[0].time <= time:
                ready.append(heappop(heap))
        if not heap:
            deadlines.clear()
        return ready
