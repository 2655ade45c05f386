"""Simulate paths, from time 0 or given a history."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.baselines import Baseline, Poisson, Renewal
from streamhawkes.process.components.kernels import Kernel
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.components.trends import Trend
from streamhawkes.process.simulation.offspring import draw_delays, expected_children
from streamhawkes.process.simulation.sequential import sequence
from streamhawkes.process.simulation.sorting import sorted_times

Seed: TypeAlias = int | np.random.Generator | None

MOST_EVENTS = 50_000_000  # unless the caller sets a cap
TOO_MANY = f"the path has over {MOST_EVENTS:,} events: shorten it, or pass max_events"
_CRITICAL = 1 + 1e-9


class Past(NamedTuple):
    """All that a path needs of the history before it."""

    end: float
    # Both take a generator and the end of the path, and draw times that may lie beyond it.
    draw_first_immigrant: Callable[[np.random.Generator, float], float]
    draw_children: Callable[[np.random.Generator, float], Floats]
    last_mark: float | None


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ParameterError(f"seed must be a whole number, 0 or more, not {seed!r}") from None


def draw_immigrants(
    baseline: Any,
    random: np.random.Generator,
    end: float,
    start: float = 0.0,
    most: int = MOST_EVENTS,
) -> Floats:
    """Sorted immigrants in `(start, end]`, with a renewal clock that starts at `start`.

    Drawing stops once there are `most`.
    """
    if isinstance(baseline, Trend) and (start or baseline.integral(end) > most):
        # Unit Poisson times on the clock of the integral, so as not to draw what is not wanted.
        table = baseline.table()
        before, until = table.at([start, end])[1]
        levels = draw_immigrants(Poisson(1.0), random, until, before, most)
        return np.clip(table.invert(levels), start, end)
    if hasattr(baseline, "draw_times"):
        times = baseline.draw_times(random, end)
        return times[times > start] if start else times
    batches, count = [np.empty(0)], 0
    while start <= end and count < most:
        expected = (end - start) / baseline.mean_wait
        wanted = int(min(expected + 4 * math.sqrt(expected) + 16 + count / 4, most))
        times = baseline.draw_waits(random, wanted)
        np.cumsum(times, out=times)
        times += start
        batches.append(times[: np.searchsorted(times, end, side="right")])
        start, count = times[-1], count + wanted
    return batches[1] if len(batches) == 2 else np.concatenate(batches)


def cascade(
    kernel: Kernel,
    ancestors: Floats,
    end: float,
    random: np.random.Generator,
    most: int = MOST_EVENTS,
) -> Floats:
    """The first `most` of `ancestors` and their descendants up to `end`, sorted.

    A generation's children are a Poisson number in all, each with a parent picked at random.
    """
    span = end - ancestors.min(initial=end)
    children = expected_children(kernel, span)
    generations, parents, count = [ancestors], ancestors, len(ancestors)
    while len(parents):
        born = random.poisson(children * len(parents))
        times = draw_delays(kernel, span, random, born)
        times += parents.take(random.integers(len(parents), size=born))
        parents = times[times <= end]
        generations.append(parents)
        count += len(parents)
        if count > 1.25 * most:  # nothing after the last event to be returned matters
            earliest = np.partition(np.concatenate(generations), most - 1)[:most]
            generations, count, end = [earliest], most, earliest[-1]
            parents = parents[parents < end]
    return sorted_times(generations)[:most]


def simulate(
    parts: tuple[Baseline, Kernel, MarkovPareto | None],
    past: Past | None,
    end: float,
    random: np.random.Generator,
    method: str | None = None,
    max_events: int | None = None,
) -> tuple[Floats, Floats]:
    """One path's times after `past` and up to `end`, and its marks if it has any."""
    baseline, kernel, marks = parts
    start = past.end if past else 0.0
    check_path(kernel, start, end, max_events)
    if method not in (None, "clusters", "sequential"):
        raise ParameterError(f"method must be clusters, sequential or inversion, not {method!r}")
    if marks and method == "clusters":
        raise ParameterError("each mark depends on the one before, so method must be sequential")
    most = max_events or MOST_EVENTS
    ancestors = _ancestors(baseline, past, end, random, most)
    if marks or method == "sequential":
        last_mark = past.last_mark if past else None
        times, sizes = sequence(kernel, marks, last_mark, ancestors, end, random, most)
    else:
        times, sizes = cascade(kernel, ancestors, end, random, most), np.empty(0)
    if len(times) == most and not max_events:
        raise ParameterError(TOO_MANY)
    times = strictly_increasing(times, start)
    count = np.searchsorted(times, end, side="right")
    return times[:count], sizes[:count]


def strictly_increasing(times: Floats, start: float = 0.0) -> Floats:
    """Sorted times, with those that rounding has tied moved up by the least possible amount."""
    if not len(times) or (times[0] > start and not np.any(times[1:] == times[:-1])):
        return times
    ranks, steps = np.append(start, times).view(np.int64), np.arange(len(times) + 1)
    return (np.maximum.accumulate(ranks - steps) + steps).view(np.float64)[1:]


def _ancestors(
    baseline: Baseline, past: Past | None, end: float, random: np.random.Generator, most: int
) -> Floats:
    """The path's events that have no parent in the path."""
    if past is None:
        return draw_immigrants(baseline, random, end, most=most)
    if isinstance(baseline, Renewal):
        first = past.draw_first_immigrant(random, end)
        immigrants = np.append(first, draw_immigrants(baseline, random, end, first, most))
    else:
        immigrants = draw_immigrants(baseline, random, end, past.end, most)
    ancestors = np.append(immigrants, past.draw_children(random, end))
    return np.sort(ancestors[ancestors <= end])


def check_span(start: float, end: float, max_events: int | None) -> None:
    if not start <= end < math.inf:
        raise ParameterError(f"end must be finite and at least {start:g}, not {end:g}")
    if max_events is not None and not (isinstance(max_events, int | np.integer) and max_events > 0):
        raise ParameterError(f"max_events must be a whole number, 1 or more, not {max_events!r}")


def check_path(kernel: Kernel, start: float, end: float, max_events: int | None) -> None:
    """Refuse an impossible span, and an explosive kernel without a cap."""
    check_span(start, end, max_events)
    if not max_events and (children := expected_children(kernel, end - start)) > _CRITICAL:
        raise ParameterError(
            f"the model is explosive, with {children:.4g} children per event: "
            "pass max_events to simulate its first events only"
        )
