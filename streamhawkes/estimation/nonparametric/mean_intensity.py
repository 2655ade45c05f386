"""The mean event rate as a function of time, on an even grid from 0 to the end."""

import numpy as np

from streamhawkes.arrays import Floats


def reflected_kernel(times: Floats, grid: Floats, bandwidth: float) -> Floats:
    """`Σ K((t - t_i) / b) / b` over the events and their mirror images in both ends.

    `K` is the biweight. Each event is first shared between its two nearest grid points.
    """
    from scipy.ndimage import convolve1d

    step = grid[1]
    left = np.minimum(times / step, len(grid) - 2).astype(np.int64)
    along = times / step - left
    mass = np.bincount(left, 1 - along, len(grid)) + np.bincount(left + 1, along, len(grid))
    mass[[0, -1]] *= 2  # an end point is its own mirror image
    reach = int(bandwidth / step)
    weights = (1 - (np.arange(-reach, reach + 1) * step / bandwidth) ** 2) ** 2
    return convolve1d(mass, weights / (weights.sum() * step), mode="mirror")


def cosine_series(times: Floats, grid: Floats, terms: int) -> Floats:
    """`(N + 2 Σ_j cos(jπt/T) Σ_i cos(jπt_i/T)) / T` for `j` = 1 ... `terms`; it may be negative."""
    end = grid[-1]
    total = np.full(len(grid), float(len(times)))
    for frequency in np.arange(1, terms + 1) * np.pi / end:
        total += 2 * np.cos(frequency * times).sum() * np.cos(frequency * grid)
    return total / end
