"""Turn what the filter knows at the end of a history into the start of simulated paths."""

import functools
from collections.abc import Callable

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.process.prediction.next_event import GeneralNextEvent, NextEvent
from streamhawkes.process.prediction.waiting import wait_until
from streamhawkes.process.simulation.inversion import copied
from streamhawkes.process.simulation.offspring import draw_from_terms
from streamhawkes.process.simulation.paths import Past


def past_of(upcoming: NextEvent, now: float, last_mark: float | None) -> Past:
    """`upcoming` is conditioned on the quiet time up to `now`, and so is the next immigrant."""
    immigration = copied(upcoming.filters)
    immigration[0]["excitation"]["terms"] = 0

    def draw_first_immigrant(random: np.random.Generator, end: float) -> float:
        return now + wait_until(immigration, random.standard_exponential(), end - now or 1.0, 1e-7)

    if isinstance(upcoming, GeneralNextEvent):
        return Past(now, draw_first_immigrant, _general_children(upcoming, now), last_mark)
    excitation = upcoming.filters[0]["excitation"]
    pending, decay = (excitation[row][: excitation["terms"]] for row in ("pending", "decay"))

    def draw_children(random: np.random.Generator, end: float) -> Floats:
        count = random.poisson(max(pending.sum(), 0.0))
        return now + draw_from_terms(pending, 1 / decay, random, count)

    return Past(now, draw_first_immigrant, draw_children, last_mark)


def _general_children(
    upcoming: GeneralNextEvent, now: float
) -> Callable[[np.random.Generator, float], Floats]:
    kernel, ages, spent = upcoming.kernel, upcoming.ages, upcoming.spent

    @functools.cache
    def still_due(end: float) -> tuple[Floats, Floats]:
        masses = np.maximum(kernel.integral(ages + (end - now)) - spent, 0.0)
        return masses, np.cumsum(np.append(0.0, masses * upcoming.impacts))

    def draw_children(random: np.random.Generator, end: float) -> Floats:
        masses, bounds = still_due(end)
        count = random.poisson(bounds[-1])
        parents = np.searchsorted(bounds, random.random(count) * bounds[-1], side="right") - 1
        lags = kernel.inverse_integral(spent[parents] + random.random(count) * masses[parents])
        return now + np.maximum(lags - ages[parents], 0.0)

    return draw_children
