"""Simulate in the order of time, which marks that depend on the previous mark need."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import allocating
from streamhawkes.process.components.kernels import Kernel
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.simulation.offspring import draw_delays, expected_children


class _MarkLaw(NamedTuple):
    xi: float
    a: float  # 0 if there are no marks
    b: float
    delta: float
    mean: float
    previous: float


@allocating
def _in_order(
    random: np.random.Generator,
    ancestors: Floats,
    delays: Floats,
    children: float,
    law: _MarkLaw,
    end: float,
    most: int,
) -> tuple[Floats, Floats, bool]:
    """Take the earliest event that is due, draw its mark, and queue its children.

    The last result is false if `delays` ran out.
    """
    times, marks = np.empty(len(ancestors) + len(delays)), np.empty(len(ancestors) + len(delays))
    due, mark, count, used, taken = [math.inf], law.previous, 0, 0, 0
    while count < most and (taken < len(ancestors) or len(due) > 1):
        if taken < len(ancestors) and ancestors[taken] < due[0]:
            time, taken = ancestors[taken], taken + 1
        else:
            time = heapq.heappop(due)
        if law.a > 0.0:
            hazard = random.standard_exponential()
            excess = math.expm1(law.xi * hazard) / law.xi if law.xi > 0.0 else hazard
            mark = (law.a + law.b * mark) * excess
        times[count], marks[count], count = time, mark, count + 1
        impact = (1.0 + law.delta * mark) / (1.0 + law.delta * law.mean)
        for _ in range(random.poisson(children * impact)):
            if used == len(delays):
                return times, marks, False
            if time + delays[used] <= end:
                heapq.heappush(due, time + delays[used])
            used += 1
    return times[:count], marks[:count], True


def sequence(
    kernel: Kernel,
    marks: MarkovPareto | None,
    previous_mark: float | None,
    ancestors: Floats,
    end: float,
    random: np.random.Generator,
    most: int,
) -> tuple[Floats, Floats]:
    """The first `most` of sorted `ancestors` and their descendants up to `end`, with marks."""
    if not len(ancestors):
        return ancestors, np.empty(0)
    law = _MarkLaw(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    if marks:
        previous = marks.mean if previous_mark is None else previous_mark
        law = _MarkLaw(marks.xi, marks.a, marks.b, marks.delta, marks.mean, previous)
    span = end - ancestors[0]
    children, seed = expected_children(kernel, span), random.integers(2**63)
    delays, wanted = np.empty(0), int(1.3 * len(ancestors) / max(1 - children, 0.1)) + 16
    while True:
        delays = np.append(delays, draw_delays(kernel, span, random, wanted))
        # A retry repeats the same draws; fresh ones would favour short paths.
        repeatable = np.random.default_rng(seed)
        times, sizes, done = _in_order(repeatable, ancestors, delays, children, law, end, most)
        if done:
            return times, sizes
        wanted = len(delays)
