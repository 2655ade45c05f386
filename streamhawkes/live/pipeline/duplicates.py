"""Recognising what arrives twice: ticks by their id, messages by their packet id."""

from collections import deque
from collections.abc import Iterable
from zlib import crc32

from streamhawkes.live.store.journal import FIRST_OF_CONNECTION, Entry

REMEMBERED_IDS = 1000
REMEMBERED_MESSAGES = 4096

_MOST_TIED_IDS = 100_000

Id = str | int


class RecentIds:
    """At least the last `REMEMBERED_IDS` ids of one symbol, in two generations.

    A generation ends only when time moves on. So a repeat whose id is forgotten is older than
    the symbol's last tick, and the engine refuses it as late.
    """

    __slots__ = ("newer", "older")

    def __init__(self, newer: Iterable[Id] = (), older: Iterable[Id] = ()) -> None:
        self.newer, self.older = set(newer), set(older)

    def admit(self, tick_id: Id, time: int, last_time: int | None) -> bool:
        """Remember a tick's id. False if it is known already."""
        newer = self.newer
        if tick_id in newer or tick_id in self.older:
            return False
        if last_time is not None and time < last_time:
            return True  # it will be refused, and must not push out the ids that matter
        if len(newer) >= (_MOST_TIED_IDS if time == last_time else REMEMBERED_IDS):
            self.older, self.newer = newer, {tick_id}
        else:
            newer.add(tick_id)
        return True

    def forget(self, tick_id: Id | None) -> None:
        """A refused tick may come again, corrected."""
        if tick_id is not None:
            self.newer.discard(tick_id)
            self.older.discard(tick_id)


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
