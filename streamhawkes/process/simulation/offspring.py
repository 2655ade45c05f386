"""Draw the children of events, for any kernel."""

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.process.components.general_kernels import as_general
from streamhawkes.process.components.kernels import ExponentialSum, Kernel


def expected_children(kernel: Kernel, span: float) -> float:
    """How many children to draw for an event on average. Those after `span` may be left out."""
    if isinstance(kernel, ExponentialSum):
        return kernel.branching_ratio
    return float(as_general(kernel).integral(np.array([span]))[0])


def draw_delays(kernel: Kernel, span: float, random: np.random.Generator, count: int) -> Floats:
    """The delays of `count` of the children that `expected_children` counts."""
    if isinstance(kernel, ExponentialSum):
        return draw_from_terms(*kernel.terms(), random, count)
    masses = random.random(count) * expected_children(kernel, span)
    return as_general(kernel).inverse_integral(masses)


def draw_from_terms(
    weights: Floats, means: Floats, random: np.random.Generator, count: int
) -> Floats:
    """Draws from a mixture of exponentials."""
    delays = random.standard_exponential(count)
    if len(means) == 1:
        delays *= means[0]
        return delays
    bounds = np.cumsum(weights)
    delays *= means[np.searchsorted(bounds[:-1], random.random(count) * bounds[-1], side="right")]
    return delays
