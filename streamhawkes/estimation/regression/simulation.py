"""Simulate many short paths at once, a generation at a time.

Children are drawn only up to their path's end, so a branching ratio above 1 is no obstacle.
"""

import numpy as np

from streamhawkes.arrays import Floats, Integers
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.regression.excitation import Excitation
from streamhawkes.process.components.general_kernels import as_general
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.simulation.paths import Seed, generator

MAX_EVENTS = 30_000_000


def draw_paths(
    baselines: Floats, ends: Floats, kernel: Excitation, seed: Seed, ages: Floats | None = None
) -> tuple[Floats, Integers]:
    """Unsorted events, and each one's path. Every path had events `ages` before its time 0."""
    random, paths, integral = generator(seed), np.arange(len(ends)), as_general(kernel).integral
    _check_size(float(baselines @ ends))
    owners = np.repeat(paths, random.poisson(baselines * ends))
    times = ends[owners] * random.random(len(owners))
    if ages is not None and len(ages):
        spent = integral(ages)
        due = np.maximum(integral(ages + ends.max()) - spent, 0.0)
        heirs = np.repeat(paths, random.poisson(due.sum(), len(paths)))
        parents = np.searchsorted(np.cumsum(due)[:-1], due.sum() * random.random(len(heirs)))
        levels = spent[parents] + due[parents] * random.random(len(heirs))
        born = _lags(kernel, levels) - ages[parents]
        inside = born <= ends[heirs]
        times, owners = np.append(times, born[inside]), np.append(owners, heirs[inside])

    generations, total = [(times, owners)], len(times)
    while len(times):
        due = np.maximum(integral(ends[owners] - times), 0.0)
        _check_size(total + due.sum())
        parents = np.repeat(np.arange(len(times)), random.poisson(due))
        lags, owners = _lags(kernel, due[parents] * random.random(len(parents))), owners[parents]
        times = np.minimum(times[parents] + lags, ends[owners])
        generations.append((times, owners))
        total += len(times)
    all_times, all_owners = zip(*generations, strict=True)
    return np.concatenate(all_times), np.concatenate(all_owners)


def _check_size(expected: float) -> None:
    if expected > MAX_EVENTS:
        raise ParameterError(f"the simulation would have over {MAX_EVENTS:,} events")


def _lags(kernel: Excitation, levels: Floats) -> Floats:
    """Where the kernel's integral reaches these levels."""
    if isinstance(kernel, Exponential):
        (branching,), (mean,) = kernel.terms()
        return -mean * np.log1p(-levels / branching)
    return kernel.inverse_integral(levels)
