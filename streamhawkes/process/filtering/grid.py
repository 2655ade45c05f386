"""The intensity and its integral at any times, by looking ahead from the event before each."""

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Integers, Records
from streamhawkes.errors import InputError
from streamhawkes.jit.decorators import compiled
from streamhawkes.process.components.general_kernels import GeneralKernel
from streamhawkes.process.excitation.at_events import excitation_rates
from streamhawkes.process.excitation.lagged import NO_TRUNCATION
from streamhawkes.process.filtering.step import advance, excite, look_ahead, observe
from streamhawkes.process.sample import as_floats


@compiled
def _grid_pass(
    filters: Records,
    events: tuple[Floats, Integers, Floats, Floats],
    grid: Floats,
    spent: Floats,
    curves: Floats,
) -> None:
    """`events` are times, types, impacts, and any excitation that the filters do not carry."""
    (times, types, impacts, outside), i, now = events, 0, 0.0
    for j in range(len(grid)):
        while i < len(times) and times[i] < grid[j]:
            for m in range(len(filters) if times[i] > now else 0):
                advance(filters[m], times[i] - now)
            own, now = filters[types[i]], times[i]
            own.offspring_rate += outside[i]
            spent[types[i]] -= own.log_quiet
            observe(own)
            for m in range(len(filters)):
                excite(filters[m], types[i], impacts[i])
            i += 1
        for m in range(len(filters)):
            integral, curves[0, j, m], _ = look_ahead(filters[m], grid[j] - now)
            curves[1, j, m] = spent[m] - filters[m].log_quiet + integral


def on_grid(
    filters: Records,
    times: Floats,
    types: Integers | None,
    impacts: Floats,
    at: ArrayLike,
    kernel: GeneralKernel | None = None,
) -> Floats:
    """Two arrays, the intensity and the compensator, in the shape of `at` and then of the types.

    The filters are at time 0. They lack `kernel`, which is summed over all earlier events.
    """
    grid, places = np.unique(as_floats(np.ravel(at), "at"), return_inverse=True)
    if len(grid) and not 0 <= grid[0] <= grid[-1] < np.inf:
        raise InputError("at must be finite, and not before the start of observation")
    outside = np.zeros(len(times))
    if kernel and len(times):
        outside = np.ascontiguousarray(
            excitation_rates(kernel, times, impacts, NO_TRUNCATION, False)
        )
    types = np.zeros(len(times), np.int64) if types is None else types
    impacts = impacts if len(impacts) else np.ones(len(times))
    curves = np.empty((2, len(grid), len(filters)))
    _grid_pass(filters, (times, types, impacts, outside), grid, np.zeros(len(filters)), curves)
    for j, count in enumerate(np.searchsorted(times, grid)):
        if kernel and count:
            lags = grid[j] - times[:count]
            curves[:, j, 0] += (
                np.stack([kernel.density(lags), kernel.integral(lags)]) @ impacts[:count]
            )
    if len(grid) and grid[0] == 0:  # a renewal hazard of shape below 1 starts at a pole
        shapes = filters["baseline"]["shape"]
        curves[0, 0, (shapes > 0) & (shapes < 1)] = np.inf
    return curves[:, places].reshape(2, *np.shape(at), len(filters))
