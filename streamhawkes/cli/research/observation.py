"""Events on a model's clock, and the way back to the file's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Integers
from streamhawkes.cli.readable import count_of, show_time
from streamhawkes.engine.ticks import NANOSECONDS
from streamhawkes.errors import InputError
from streamhawkes.estimation.preprocessing.time_of_day import DailyClock
from streamhawkes.feeds.source import describe_skipped

_LATEST = 9.2e18  # nanoseconds since 1970; the year 2261


@dataclass(frozen=True, eq=False)
class ScaledClock(DailyClock):
    """Faster by `speed`, so that its mean rate can be 1 over open hours rather than all hours."""

    speed: float = 1.0

    def pace(self, times: ArrayLike) -> Any:
        return self.speed * super().pace(times)

    def adjust(self, times: ArrayLike) -> Any:
        return self.speed * super().adjust(times)

    def restore(self, adjusted: ArrayLike) -> Any:
        return super().restore(np.asarray(adjusted) / self.speed)


@dataclass(frozen=True, eq=False)
class Observation:
    """`times` and `end` are on the model's clock, with no closures and perhaps no daily pattern.

    Wall times count from `start`, which is nanoseconds since 1970 or a bare number.
    """

    times: Floats
    end: float
    wall_times: Floats
    wall_end: float
    start: int | float
    unit: str  # "second", "bar" or "unit"
    event_kind: str
    left_out: dict[str, int]  # rows that are not events, by reason
    types: Integers | None = None
    names: tuple[str, ...] = ()
    marks: Floats | None = None
    clock: DailyClock | None = None
    closures: int = 0
    ties_spread: int = 0
    threshold: float | None = None

    @property
    def events(self) -> tuple[Any, ...]:
        """The first arguments of a `Model`'s or `MultiModel`'s methods."""
        return (self.times,) if self.types is None else (self.times, self.types)

    @property
    def marked(self) -> dict[str, Floats]:
        """Their keyword for marks, if there are any."""
        return {} if self.marks is None else {"marks": self.marks}

    @property
    def in_seconds(self) -> bool:
        return self.unit == "second"

    @property
    def units(self) -> str:
        return {"second": "seconds", "bar": "bars", "unit": "the data's unit"}[self.unit]

    @property
    def offset(self) -> float:
        """Time 0 in the data's unit; for timestamps, in seconds since 1970."""
        return self.start / NANOSECONDS if self.in_seconds else self.start

    def stamps(self, wall_times: ArrayLike) -> np.ndarray:
        """Wall times as the file has them: datetimes, or bare numbers."""
        if not self.in_seconds:
            return self.start + np.asarray(wall_times, float)
        nanoseconds = np.rint(np.asarray(wall_times, float) * NANOSECONDS)
        if np.any(nanoseconds + float(self.start) > _LATEST):
            raise InputError("a time falls after the year 2261")
        return (self.start + nanoseconds.astype(np.int64)).astype("datetime64[ns]")

    def moment(self, wall_time: float) -> str | float:
        stamp = self.stamps(wall_time)
        return show_time(int(stamp.astype(np.int64))) if self.in_seconds else float(stamp)

    def model_lags(self, lags: ArrayLike) -> Floats:
        """Wall time after the end, on the model's clock."""
        lags = np.asarray(lags, float)
        if self.clock is None:
            return lags
        return self.clock.adjust(self.wall_end + lags) - self.clock.adjust(self.wall_end)

    def wall_lags(self, lags: ArrayLike) -> Floats:
        """The reverse. Infinite lags stay so."""
        lags = np.asarray(lags, float)
        if self.clock is None:
            return lags
        finite = np.where(np.isfinite(lags), lags, 0.0)
        restored = self.clock.restore(self.clock.adjust(self.wall_end) + finite) - self.wall_end
        return np.where(np.isfinite(lags), np.maximum(restored, 0.0), lags)

    def activity(self, lags: ArrayLike) -> Any:
        """What turns a rate on the model's clock into one on the wall, at lags after the end."""
        return self.clock.pace(self.wall_end + np.asarray(lags)) if self.clock else 1.0

    def columns(self) -> dict[str, Any]:
        """The events, as the first columns of a table."""
        columns: dict[str, Any] = {"time": self.stamps(self.wall_times)}
        if self.types is not None:
            columns["type"] = np.array(self.names)[self.types]
        return columns | ({} if self.marks is None else {"mark": self.marks})

    def describe(self) -> list[str]:
        noun = {"ticks": "event", "moves": "price move", "exceedances": "exceedance"}
        first, last = (
            f"{moment:.10g}" if isinstance(moment, float) else moment
            for moment in (self.moment(0.0), self.moment(self.wall_end))
        )
        count = count_of(len(self.times), noun[self.event_kind])
        lines = [f"{count} from {first} to {last}; times are in {self.units}."]
        if self.threshold is not None:
            lines.append(f"An exceedance is a log loss above {self.threshold:.4g}.")
        if self.left_out:
            lines.append(f"Rows that are not events: {describe_skipped(self.left_out)}.")
        if self.ties_spread:
            lines.append(f"{count_of(self.ties_spread, 'tie')} spread over the clock's last step.")
        if self.closures:
            lines.append(f"{count_of(self.closures, 'closure')} cut out of the clock.")
        if self.clock:
            lines.append("Durations are adjusted for the time of day.")
        return lines

    def to_dict(self) -> dict[str, Any]:
        return {
            "events": len(self.times),
            "event_kind": self.event_kind,
            "unit": self.unit,
            "start": self.moment(0.0),
            "end": self.moment(self.wall_end),
            "types": list(self.names),
            "left_out": self.left_out,
            "ties_spread": self.ties_spread,
            "closures": self.closures,
            "time_of_day": self.clock is not None,
            "threshold": self.threshold,
        }
