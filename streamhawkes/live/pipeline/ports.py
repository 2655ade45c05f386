"""What the pipeline needs of the place that keeps its journal, and of its way out."""

from collections.abc import Callable
from typing import Protocol

from streamhawkes.engine.refits import RefitResult
from streamhawkes.engine.ticks import Tick
from streamhawkes.errors import TickError
from streamhawkes.live.pipeline.processor import Swap
from streamhawkes.live.store.journal import Entry


class Journal(Protocol):
    """Entries in one order. A position is a byte in a folder, and a sequence in a cluster."""

    @property
    def position(self) -> int:
        """Of the next entry."""

    @property
    def end(self) -> int:
        """Beyond `position` while there is more to read."""

    @property
    def has_recovered(self) -> bool:
        """All that an earlier process may have answered has been read."""

    def read(self) -> Entry | None: ...
    def bytes_from(self, position: int) -> int: ...

    def record_refit(self, result: RefitResult) -> Swap | bool:
        """A swap to make at once, True if it will come as an entry, or False to try later."""

    def record_clock(self) -> None:
        """Unless the last such entry is yet to be read."""

    def record_delivered(self, position: int) -> bool: ...

    def flush(self) -> None:
        """Write out what has been set aside."""


class Undelivered(Protocol):
    @property
    def position(self) -> int: ...
    @property
    def received(self) -> int: ...


class Outlet(Protocol):
    on_room: Callable[[], None]

    @property
    def is_up(self) -> bool: ...
    @property
    def has_room(self) -> bool: ...
    @property
    def oldest(self) -> Undelivered | None: ...

    def put(self, position: int, received: int, topic: str, payload: bytes, retain: bool) -> None:
        """Send it until it has arrived."""

    def retain(self, topic: str, payload: bytes) -> None:
        """Send a message that the next of its kind replaces."""


class Refusals(Protocol):
    where: str  # they can be found, for the log

    def add(self, entry: Entry, error: TickError, tick: Tick | None) -> None: ...
