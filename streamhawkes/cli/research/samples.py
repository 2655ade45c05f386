"""The events that a command studies, in words and as tables."""

from typing import Any

import numpy as np

from streamhawkes.cli.readable import count_of, show_time
from streamhawkes.feeds.research.observation import Observation
from streamhawkes.feeds.source import describe_skipped


def moment(seen: Observation, wall_time: float) -> str | float:
    stamp = seen.stamps(wall_time)
    return show_time(int(stamp.astype(np.int64))) if seen.in_seconds else float(stamp)


def columns(seen: Observation) -> dict[str, Any]:
    """The events, as the first columns of a table."""
    columns: dict[str, Any] = {"time": seen.stamps(seen.wall_times)}
    if seen.types is not None:
        columns["type"] = np.array(seen.names)[seen.types]
    return columns | ({} if seen.marks is None else {"mark": seen.marks})


def describe(seen: Observation) -> list[str]:
    noun = {"ticks": "event", "moves": "price move", "exceedances": "exceedance"}
    first, last = (
        f"{time:.10g}" if isinstance(time, float) else time
        for time in (moment(seen, 0.0), moment(seen, seen.wall_end))
    )
    count = count_of(len(seen.times), noun[seen.event_kind])
    lines = [f"{count} from {first} to {last}; times are in {seen.units}."]
    if seen.threshold is not None:
        lines.append(f"An exceedance is a log loss above {seen.threshold:.4g}.")
    if seen.left_out:
        lines.append(f"Rows that are not events: {describe_skipped(seen.left_out)}.")
    if seen.ties_spread:
        lines.append(f"{count_of(seen.ties_spread, 'tie')} spread over the clock's last step.")
    if seen.closures:
        lines.append(f"{count_of(seen.closures, 'closure')} cut out of the clock.")
    if seen.steps is not None or seen.is_drawn:
        lines.append("Times are censored: each is known only to the clock's step.")
    if len(seen.breaks):
        lines.append(f"Each of the {len(seen.breaks) + 1:,} days is an independent path.")
    if seen.clock:
        lines.append("Durations are adjusted for the time of day.")
    return lines


def to_dict(seen: Observation) -> dict[str, Any]:
    return {
        "events": len(seen.times),
        "event_kind": seen.event_kind,
        "unit": seen.unit,
        "start": moment(seen, 0.0),
        "end": moment(seen, seen.wall_end),
        "types": list(seen.names),
        "left_out": seen.left_out,
        "ties_spread": seen.ties_spread,
        "closures": seen.closures,
        "time_of_day": seen.clock is not None,
        "threshold": seen.threshold,
        "censored": seen.steps is not None or seen.is_drawn,
        "paths": len(seen.breaks) + 1,
    }
