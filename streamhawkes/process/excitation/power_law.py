"""Omori's excitation in linear time, as a mixture of exponentials.

`(t + c)^-p = ∫ exp(p u - (t + c) e^u) du / Γ(p)`, and the trapezoid rule converges geometrically
on this integral. Each node is an exponential term, which a recursion sums over past events.
"""

import math

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import compiled
from streamhawkes.jit.elementary import exp
from streamhawkes.jit.lanes import WIDTH, full, load, multiply_add, padded, store, total
from streamhawkes.process.components.general_kernels import Omori

_SLOWEST_DECAY = 1e-6  # over the whole span; slower terms are as good as one


@compiled
def _decayed_sums(
    times: Floats, impacts: Floats, decays: Floats, weights: Floats, levels: Floats, sums: Floats
) -> None:
    """`sums[r, i] = Σ_p weights[r, p] Σ_{j<i} impacts_j exp(-decays_p (t_i - t_j))`."""
    for i in range(1, len(times)):
        gap, impact = times[i] - times[i - 1], impacts[i - 1] if len(impacts) else 1.0
        for p in range(0, len(decays), WIDTH):
            store(levels, p, (load(levels, p) + impact) * exp(load(decays, p) * -gap))
        for row in range(len(weights)):
            products = full(0.0)
            for p in range(0, len(decays), WIDTH):
                products = multiply_add(load(weights[row], p), load(levels, p), products)
            sums[row, i] = total(products)


@compiled
def _gap_sums(
    times: Floats, impacts: Floats, decays: Floats, weights: Floats, levels: Floats, sums: Floats
) -> None:
    for i in range(1, len(times)):
        gap, impact = times[i] - times[i - 1], impacts[i - 1] if len(impacts) else 1.0
        for p in range(len(decays)):
            lost = -math.expm1(-decays[p] * gap)
            sums[i] += weights[p] * (levels[p] + impact) * lost / decays[p]
            levels[p] = (levels[p] + impact) * (1.0 - lost)


def power_law_slopes(law: Omori, times: Floats, impacts: Floats) -> Floats:
    """What `lagged_sums(law.density_slopes, ...)` gives, to a relative error near 1e-10."""
    decays, weights = _mixture(law, times)
    sums = np.zeros((len(weights), len(times)))
    _decayed_sums(times, impacts, decays, weights, np.zeros(len(decays)), sums)
    return sums


def power_law_gap_integrals(law: Omori, times: Floats, impacts: Floats, rows: int) -> Floats:
    """The first `rows` of `power_law_slopes`, integrated over the gap before each event."""
    decays, weights = _mixture(law, times)
    integrals = np.zeros((rows, len(times)))
    for own, sums in zip(weights, integrals, strict=False):
        _gap_sums(times, impacts, decays, own, np.zeros(len(decays)), sums)
    return integrals


def _mixture(law: Omori, times: Floats) -> tuple[Floats, Floats]:
    """Decay rates, and rows of weights for the kernel and its derivatives by log parameters."""
    from scipy.special import psi

    power, step = law.power, 0.36 / math.sqrt(1 + law.power / 6)
    lowest = math.log(_SLOWEST_DECAY / (times[-1] + law.offset))
    highest = math.log((30 + 3 * power) / law.offset)
    logs = lowest + step * np.arange(padded(math.ceil((highest - lowest) / step) + 1))
    decays, ratio = np.exp(logs), math.exp(-power * step)
    heights = step * law.amplitude * np.exp(power * logs - math.lgamma(power))
    # The first term stands for the geometric series of all slower ones, at their mean decay.
    heights[0] /= 1 - ratio
    decays[0] *= (1 - ratio) / (1 - ratio * math.exp(-step))
    logs[0] -= step * ratio / (1 - ratio)
    heights *= np.exp(-decays * law.offset)
    by_offset, by_power = -decays * law.offset, power * (logs - psi(power))
    return decays, np.array([heights, heights, heights * by_offset, heights * by_power])
