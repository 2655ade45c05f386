"""A clock that takes the daily pattern of activity out of the times."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.process.observed import as_dates, second_of_day, seconds_since

DAY = 86_400.0


@dataclass(frozen=True, eq=False)
class DailyClock:
    """A clock that runs fast when the market is busy. A day lasts as long on it as on the wall.

    Attributes:
        paces: The seasonal factors, in equal steps of the day from midnight, with a mean of 1.
        day: The length of a day.
        origin: How long after a midnight time 0 of both clocks lies.
        speed: A factor on all the paces, so that they can average 1 over open hours alone.
    """

    paces: Floats
    day: float = DAY
    origin: float = 0.0
    speed: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "paces", paces := np.asarray(self.paces, float))
        sizes = np.append(paces, [self.day, self.speed])
        is_valid = np.all((sizes > 0) & (sizes < math.inf)) and math.isfinite(self.origin)
        if paces.ndim != 1 or not len(paces) or not is_valid:
            raise ParameterError("a clock's paces, day and speed must be finite and positive")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DailyClock) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.paces.tobytes(), self.day, self.origin, self.speed))

    def __repr__(self) -> str:
        low, high = self.speed * self.paces.min(), self.speed * self.paces.max()
        return f"<DailyClock: paces from {low:.3g} to {high:.3g}, in a day of {self.day:g}>"

    def to_dict(self) -> dict[str, Any]:
        """Describe the clock as plain data.

        Returns:
            Its fields.
        """
        return vars(self) | {"paces": self.paces.tolist()}

    def starting_at(self, time: float) -> "DailyClock":
        """The same pattern, for times that count from another moment.

        Args:
            time: The wall time that is to be 0.

        Returns:
            A new clock.
        """
        return replace(self, origin=(self.origin + time % self.day) % self.day)

    def pace(self, times: ArrayLike) -> Any:
        """The clock's speed: the typical duration over the one expected at that time of day.

        Args:
            times: Wall times, or dates.

        Returns:
            The seasonal factor at each time.
        """
        if (dates := as_dates(times)) is not None:
            times = second_of_day(dates, self.day) - self.origin
        phases = (np.asarray(times, dtype=float) + self.origin) % self.day / self.day
        return (
            self.speed
            * self.paces[np.minimum(phases * len(self.paces), len(self.paces) - 1).astype(int)]
        )

    def adjust(self, times: ArrayLike) -> Any:
        """Wall times on this clock. Each duration is divided by its expected length.

        Args:
            times: Wall times; or dates, of which the first is time 0.

        Returns:
            The times on this clock.
        """
        if (dates := as_dates(times)) is not None and dates.size:
            dated = replace(self, origin=float(second_of_day(dates.flat[0], self.day)))
            return dated.adjust(seconds_since(dates.flat[0], dates, "times"))
        wall, own = self._dials()
        start = self._convert(self.origin, wall, own)
        return self.speed * (
            self._convert(np.asarray(times, float) + self.origin, wall, own) - start
        )

    def restore(self, adjusted: ArrayLike) -> Any:
        """Times on this clock, such as simulated ones, as wall times.

        Args:
            adjusted: Times on this clock.

        Returns:
            The wall times.
        """
        wall, own = self._dials()
        start = self._convert(self.origin, wall, own)
        return (
            self._convert(np.asarray(adjusted, float) / self.speed + start, own, wall) - self.origin
        )

    def _dials(self) -> tuple[Floats, Floats]:
        own = np.append(0.0, np.cumsum(self.paces))
        return np.linspace(0.0, self.day, len(own)), own * (self.day / own[-1])

    def _convert(self, times: Any, source: Floats, target: Floats) -> Any:
        days, within = np.divmod(times, self.day)
        return days * self.day + np.interp(within, source, target)
