"""Of all the excitations that explain a mean intensity, the one with the flattest baseline."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.nonparametric.disorder import best_height
from streamhawkes.process.components.general_kernels import Omori
from streamhawkes.process.components.kernels import Exponential, Kernel

MAX_BRANCHING = 0.999
_DECAYS = 40


@dataclass(frozen=True)
class Excitations:
    """`height · exp(-decay · t)` or, with an `offset`, `height · (1 + t / offset)^(-decay - 1)`.

    The ranges must be bounded: a tall, narrow spike explains any mean intensity with no baseline.
    With `skip_spike`, a fall in disorder that runs on to the fastest decay is taken for the way to
    that spike, and is passed over if there is any other minimum.
    """

    heights: tuple[float, float]
    decays: tuple[float, float]
    offset: float | None = None
    skip_spike: bool = False

    def integral(self, lags: Floats, decay: float) -> Floats:
        """From 0 to each lag, for a height of 1."""
        if self.offset is None:
            return -np.expm1(-decay * lags) / decay
        return -np.expm1(-decay * np.log1p(lags / self.offset)) * self.offset / decay

    def tallest(self, decay: float) -> float:
        """The greatest height in range with branching below 1."""
        return min(self.heights[1], MAX_BRANCHING * decay / (self.offset or 1.0))

    def kernel(self, height: float, decay: float) -> Kernel:
        if self.offset is None or not height:
            return Exponential(height / decay, 1 / decay)
        return Omori.with_branching(height * self.offset / decay, self.offset, decay + 1)


class Choice(NamedTuple):
    """Choices sort from best to worst."""

    negative_share: float  # of the span, where the baseline had to be raised to zero
    disorder: float
    height: float
    decay: float


def flattest_baseline(
    grid: Floats,
    mean: Floats,
    excitations: Excitations,
    entropy: bool,
    parents: Floats | None = None,
) -> tuple[Choice, Floats]:
    """The best excitation `g` and its baseline `ν(t) = h(t) - ∫ g(t - u) h(u) du` on the grid.

    `parents`, the events' rate in each cell, takes the place of `h` under the integral.
    """
    from scipy.optimize import minimize_scalar

    size = 2 * (len(grid) - 1)
    spectrum = np.fft.rfft((mean[1:] + mean[:-1]) / 2 if parents is None else parents, size)

    def excitation(decay: float) -> Floats:
        weights = np.diff(excitations.integral(grid, decay))
        total = np.append(0.0, np.fft.irfft(spectrum * np.fft.rfft(weights, size))[: len(weights)])
        return np.where(np.abs(total) > 1e-12 * total.max(), total, 0.0)  # the rest is rounding

    def choose(decay: float) -> Choice:
        heights = excitations.heights[0], excitations.tallest(decay)
        negative, disorder, height = best_height(mean, excitation(decay), *heights, entropy)
        tried.append(Choice(negative / len(grid), disorder, height, float(decay)))
        return tried[-1]

    def cost(log_decay: float) -> float:
        choice = choose(math.exp(log_decay))
        worse = choice.negative_share > coarse.negative_share
        return 2 * coarse.disorder if worse else choice.disorder

    tried: list[Choice] = []
    decays = np.geomspace(_slowest(excitations), excitations.decays[1], _DECAYS)
    profile = [choose(decay) for decay in decays]
    rises = [i for i in range(1, _DECAYS) if profile[i] > profile[i - 1]]
    if excitations.skip_spike and rises:
        del tried[rises[-1] + 1 :]
    coarse = min(tried)
    best = int(np.searchsorted(decays, coarse.decay))
    around = np.log(np.sort(decays[[max(best - 1, 0), min(best + 1, _DECAYS - 1)]]))
    if coarse.height > 0:
        minimize_scalar(cost, bounds=around, method="bounded", options={"xatol": 1e-4})
    choice = min(tried)
    return choice, np.maximum(mean - choice.height * excitation(choice.decay), 0.0)


def _slowest(excitations: Excitations) -> float:
    """The least decay at which the least height has branching below 1."""
    needed = excitations.heights[0] * (excitations.offset or 1.0) / MAX_BRANCHING
    if needed > excitations.decays[1]:
        raise ParameterError("every height and decay in range has a branching ratio of 1 or more")
    return max(excitations.decays[0], needed)
