"""The time and the type of the next event, and numbers of events by type."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Records
from streamhawkes.errors import ParameterError
from streamhawkes.process.prediction.counts import CountForecast, checked_horizons
from streamhawkes.process.prediction.next_event import NextEvent
from streamhawkes.process.simulation.inversion import simulate_by_inversion
from streamhawkes.process.typed_sample import type_numbers

_STEPS = 16_384


class MultiCountForecast(NamedTuple):
    """All come from the same paths, so sums and differences of their `counts` are meaningful.

    Attributes:
        total: The counts of all events.
        by_type: Those of each type, by name.
    """

    total: CountForecast
    by_type: dict[str, CountForecast]


class MultiNextEvent(NextEvent):
    """The methods of `NextEvent` describe the wait for an event of any type.

    Args:
        filters: One filter per type, advanced to the end of observation.
        names: The types' names.
    """

    def __init__(self, filters: Records, names: Sequence[str]) -> None:
        super().__init__(filters)
        self.names = names

    def of_type(self, kind: int | str) -> NextEvent:
        """The wait for this type's own next event, were no other type to excite it first.

        Args:
            kind: The type's number or name.

        Returns:
            The distribution of that wait.
        """
        number = type_numbers([kind], self.names)[0]
        return NextEvent(self.filters[number : number + 1])

    def joint_density(self, lag: ArrayLike) -> Floats:
        """The density of the next event's lag and type.

        Args:
            lag: Times from the end of observation.

        Returns:
            The densities, with a last axis for the type.
        """
        survival = self.survival(lag)
        return np.stack([own.hazard(lag) * survival for own in self._each()], axis=-1)

    def type_probabilities(self, within: float = math.inf) -> Floats:
        """For each type, the probability that it is next, and comes within this lag.

        Over each short step of lag, the probability of an event is shared out in proportion to
        the types' integrated hazards, so the sum is exact.

        Args:
            within: The longest lag that counts.

        Returns:
            A probability for each type.
        """
        if not within >= 0:
            raise ParameterError(f"a lag must not be negative, not {within}")
        reachable = 1 - self.p_never
        if not within or not reachable:
            return np.zeros(len(self.names))
        first, last = np.minimum(self.quantile(reachable * np.array([1e-7, 1 - 1e-12])), within)
        lags = np.geomspace(max(first, 1e-100), min(last, 1e100), _STEPS)
        cumulative = np.array([own.cumulative_hazard(lags) for own in self._each()])
        steps = np.maximum(np.diff(cumulative, prepend=0.0), 0.0)
        probabilities = np.diff(-np.expm1(-cumulative.sum(axis=0)), prepend=0.0)
        return steps / np.maximum(steps.sum(axis=0), np.finfo(float).tiny) @ probabilities

    def _each(self) -> list[NextEvent]:
        return [self.of_type(number) for number in range(len(self.names))]


def forecast_counts_by_type(
    upcoming: MultiNextEvent,
    horizons: ArrayLike,
    paths: int,
    random: np.random.Generator,
    max_events: int | None,
) -> MultiCountForecast:
    lags, kinds = checked_horizons(horizons, paths), len(upcoming.names)
    counts, first_waits = np.zeros((kinds, paths, len(lags)), np.int64), np.empty((kinds, paths))
    for path in range(paths):
        waits, types = simulate_by_inversion(upcoming.filters, 0.0, lags.max(), random, max_events)
        for kind in range(kinds):
            own = waits[types == kind]
            counts[kind, path] = own.searchsorted(lags, "right")
            first_waits[kind, path] = own[0] if len(own) else math.inf
    totals = counts.sum(axis=0)
    capped = int(np.sum(totals.max(axis=1) == max_events))
    by_type = {
        name: CountForecast(lags, counts[kind], first_waits[kind], capped)
        for kind, name in enumerate(upcoming.names)
    }
    return MultiCountForecast(CountForecast(lags, totals, first_waits.min(axis=0), capped), by_type)
