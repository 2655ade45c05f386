"""Where the processor sends what comes of each journal entry."""

from streamhawkes.engine.records import Forecast, ForecastBatch
from streamhawkes.engine.ticks import Tick
from streamhawkes.errors import TickError
from streamhawkes.live.store.journal import Entry


class Outcomes:
    """Ignores everything, which is right for entries whose results are already delivered."""

    def forecast(self, tick: Tick, record: Forecast) -> None:
        """The record of a tick that came alone."""

    def forecasts(self, records: ForecastBatch) -> None:
        """The records of ticks that came in an array."""

    def refuse(self, error: TickError, tick: Tick | None = None) -> None:
        """A tick, or without one the entry's message, is not accepted."""

    def skip(self, reason: str, count: int = 1) -> None:
        """Ticks that get their forecast elsewhere: duplicates, and those of moved symbols."""

    def send(self, topic: str, payload: bytes) -> None:
        """A step of a move between instances."""

    def begin(self, entry: Entry) -> None:
        """What follows comes of this entry."""
