"""Crowley's iterated forecast: predict the next event, take it as seen, and predict again."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.process.filtering.step import step
from streamhawkes.process.prediction.next_event import GeneralNextEvent, NextEvent
from streamhawkes.process.simulation.inversion import copied

STATISTICS: dict[str, Callable[[NextEvent], float]] = {
    "mean": lambda wait: wait.mean(given_event=True),
    "median": lambda wait: wait.quantile(0.5 * (1 - wait.p_never)),
    "unit": lambda wait: wait.inverse_compensator(1.0),
}


class IteratedForecast(NamedTuple):
    """Point forecasts of the next events.

    Attributes:
        lags: From the end of observation to each event, and infinite once there is none.
        p_never: The probability that each event never comes, given those before it.
    """

    lags: Floats
    p_never: Floats


def iterated_forecast(upcoming: NextEvent, count: int, by: str = "mean") -> IteratedForecast:
    """Point forecasts of the next events of a model with one type.

    Marks are taken to have their mean impact.

    Args:
        upcoming: What `Model.next_event` gave, for a sum of exponentials.
        count: How many events to forecast.
        by: Each wait is the "mean" or the "median", given that an event comes, or with "unit" the
            wait over which the compensator grows by 1.

    Returns:
        The lag of each event.
    """
    if by not in STATISTICS:
        raise ParameterError(f"by must be one of {', '.join(STATISTICS)}, not {by!r}")
    if count < 1:
        raise ParameterError(f"count must be 1 or more, not {count}")
    if len(upcoming.filters) > 1 or isinstance(upcoming, GeneralNextEvent):
        raise ParameterError("an iterated forecast needs one event type and exponential kernels")
    future = NextEvent(copied(upcoming.filters))
    waits, p_never = np.full(count, math.inf), np.ones(count)
    for i in range(count):
        p_never[i] = future.p_never
        if p_never[i] == 1 or not math.isfinite(wait := STATISTICS[by](future)):
            break
        waits[i] = wait
        step(future.filters[0], waits[i], 1.0)
    return IteratedForecast(np.cumsum(waits), p_never)
