"""The excitation at the events of a sample, by the fastest method that suits its kernel."""

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.process.components.general_kernels import GeneralKernel, Omori
from streamhawkes.process.excitation.lagged import Truncation, gap_integrals, lagged_sums
from streamhawkes.process.excitation.power_law import power_law_gap_integrals, power_law_slopes


def excitation_rates(
    kernel: GeneralKernel, times: Floats, impacts: Floats, truncation: Truncation, exact: bool
) -> Floats:
    """`φ` just before each event. Empty `impacts` means no marks."""
    if isinstance(kernel, Omori) and len(times) and not (exact or truncation):
        return power_law_slopes(kernel, times, impacts)[0]
    oldest = truncation.oldest(kernel, times)
    return lagged_sums(lambda lags: kernel.density(lags)[None], times, oldest, impacts)[0]


def excitation_slopes(
    kernel: GeneralKernel, times: Floats, impacts: Floats, truncation: Truncation, exact: bool
) -> Floats:
    """A row for `φ`, then one for its derivative by the logarithm of each parameter."""
    if isinstance(kernel, Omori) and len(times) and not (exact or truncation):
        return power_law_slopes(kernel, times, impacts)
    return lagged_sums(kernel.density_slopes, times, truncation.oldest(kernel, times), impacts)


def excitation_by_gap(kernel: GeneralKernel, times: Floats, impacts: Floats, exact: bool) -> Floats:
    """The integral of `φ` over the gap before each event."""
    if isinstance(kernel, Omori) and len(times) and not exact:
        return power_law_gap_integrals(kernel, times, impacts, 1)[0]
    return gap_integrals(kernel, times, impacts)


def slopes_by_gap(
    kernel: GeneralKernel, times: Floats, impacts: Floats, truncation: Truncation, whole: Floats
) -> Floats:
    """The rows of `excitation_slopes`, integrated over the gap before each event.

    `whole` is each event's part of those integrals up to the end. A parent that the truncation
    lets go gives all that is left of its part at once.
    """
    if isinstance(kernel, Omori) and not truncation:
        return power_law_gap_integrals(kernel, times, impacts, len(whole))
    oldest = truncation.oldest(kernel, times)
    gone = np.cumsum(np.insert(whole, 0, 0.0, axis=1), axis=1)[:, oldest]
    return np.diff(gone + lagged_sums(kernel.integral_slopes, times, oldest, impacts), prepend=0.0)


def weighted_sum(values: Floats, impacts: Floats) -> Floats:
    """The sum over events, the last axis, with each one's impact."""
    return values @ impacts if len(impacts) else np.sum(values, axis=-1)
