"""Recognising what arrives twice: ticks by their id and time, messages by their packet id."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any
from zlib import crc32

from streamhawkes.live.store.journal import FIRST_OF_CONNECTION, Entry

REMEMBERED_IDS = 1000
REMEMBERED_MESSAGES = 4096

_MOST_TIED_IDS = 100_000

Id = str | int


class RecentIds:
    """At least the last `REMEMBERED_IDS` ids of one symbol, with their times, in two generations.

    A generation ends only when time moves on. So a repeat whose id is forgotten is older than
    the symbol's last tick, and the engine refuses it as late.
    """

    __slots__ = ("newer", "older")

    def __init__(self, newer: Iterable[Any] = (), older: Iterable[Any] = ()) -> None:
        # Format version 1 kept no times.
        self.newer: dict[Id, int | None] = dict(_pairs(newer))
        self.older: dict[Id, int | None] = dict(_pairs(older))

    def admit(self, tick_id: Id, time: int, last_time: int | None, by_id_alone: bool) -> bool:
        """Remember a tick. False if one with its id and its time is known already."""
        newer = self.newer
        if tick_id in newer or tick_id in self.older:
            times = [ids[tick_id] for ids in (newer, self.older) if tick_id in ids]
            was_seen = None in times and last_time is not None and time <= last_time
            if by_id_alone or time in times or was_seen:
                return False
        if last_time is not None and time < last_time:
            return True  # it will be refused, and must not push out the ids that matter
        if len(newer) >= (_MOST_TIED_IDS if time == last_time else REMEMBERED_IDS):
            self.older, self.newer = newer, {tick_id: time}
        else:
            newer[tick_id] = time
        return True

    def forget(self, tick_id: Id | None, time: int) -> None:
        """A refused tick may come again, corrected."""
        for ids in (self.newer, self.older):
            if tick_id is not None and ids.get(tick_id) == time:
                del ids[tick_id]


def _pairs(saved: Iterable[Any]) -> Iterator[tuple[Id, int | None]]:
    return ((item, None) if isinstance(item, Id) else (item[0], item[1]) for item in saved)


class Redeliveries:
    """Messages that were journalled, but whose acknowledgement the broker did not get.

    A broker sends these first on the next connection, with their packet ids unchanged
    (MQTT 3.1.1, sections 4.4 and 4.6). Later in a connection, equal messages are not repeats.
    """

    def __init__(self, recent: Iterable[int] = (), is_resuming: bool = False) -> None:
        self.recent = deque(recent, REMEMBERED_MESSAGES)
        self.is_resuming = is_resuming

    def is_repeat(self, entry: Entry) -> bool:
        if entry.flags & FIRST_OF_CONNECTION:
            self.is_resuming = True
        if not entry.packet_id:  # QoS 0 is never sent again
            return False
        fingerprint = entry.packet_id << 32 | crc32(entry.payload, crc32(entry.topic.encode()))
        if self.is_resuming and fingerprint in self.recent:
            return True
        self.is_resuming = False
        self.recent.append(fingerprint)
        return False
