"""Local times in a zone with summer time, as UTC."""

import numpy as np

from streamhawkes.arrays import Flags, Integers
from streamhawkes.feeds.files.cells.time_text import DAY, SECOND, from_zone
from streamhawkes.feeds.files.cells.zones import HOUR


class WallClock:
    """Converts one file's chunks, in order.

    When summer time ends an hour comes twice. The second pass starts where the times step back,
    or, in hourly bars, where the hour is given again.
    """

    def __init__(self, zone: str, newest_first: bool) -> None:
        self.repeated_hour_rows = 0
        self._zone, self._newest_first = zone, newest_first
        self._previous, self._in_second_pass = -(2**63), False

    def to_utc(self, wall: Integers) -> tuple[Integers, Flags]:
        """The times, and which of them exist."""
        early, late = from_zone(wall, self._zone, "earliest"), from_zone(wall, self._zone, "latest")
        values = early.values.copy()
        for row in np.flatnonzero(early.values != late.values):
            time = int(wall[row])
            step = (time - self._previous) * (-1 if self._newest_first else 1)
            hourly = step == 0 and time % HOUR == 0 and np.count_nonzero(wall == time) == 2
            turned = self._in_second_pass or step < -60 * SECOND or bool(hourly)
            self._previous, self._in_second_pass = time, turned and abs(step) < DAY
            if self._in_second_pass != self._newest_first:
                values[row] = late.values[row]
            self.repeated_hour_rows += 1
        return values, early.valid
