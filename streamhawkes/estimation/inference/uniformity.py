"""The chi-squared test that a model's compensator spreads the events evenly."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Integers
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.process.model import Model
from streamhawkes.process.observed import takes_events
from streamhawkes.process.sample import checked_times

LEAST_EVENTS = 10


class Uniformity(NamedTuple):
    """A chi-squared test of the compensator at the events.

    Attributes:
        statistic: Pearson's statistic.
        p_value: The chance of one as large if the model is right.
        counts: The events in equal bins from 0 to `total`.
        total: The compensator at the end.
    """

    statistic: float
    p_value: float
    counts: Integers
    total: float


def _end_to_end(paths: Sequence[tuple[Floats, float]]) -> tuple[Floats, float]:
    starts = np.cumsum([0.0, *(total for _, total in paths)])
    levels = [own + start for (own, _), start in zip(paths, starts, strict=False)]
    return np.concatenate(levels), float(starts[-1])


@takes_events(_end_to_end)
def compensator(model: Model, times: ArrayLike, end: float | None = None) -> tuple[Floats, float]:
    """`Λ` at each event, and at the end."""
    times, end = checked_times(times, end)
    with_end = times if len(times) and times[-1] == end else np.append(times, end)
    levels = -np.cumsum(model.filter(with_end).log_survival)
    return levels[: len(times)], float(levels[-1])


def uniformity_test(
    model: Model, times: ArrayLike, end: float | None = None, *, bins: int | None = None
) -> Uniformity:
    """Test that the compensator at the events is uniform up to its final value.

    Fitted parameters cost no degrees of freedom, so the test errs towards a pass.

    Args:
        model: A model of one type, without marks.
        times: Increasing event times, observed from 0; or dates; or a list of paths.
        end: When observation ended; by default the last time.
        bins: How many bins. The default is Sturges's rule, lowered until each expects five events.

    Returns:
        The test, with the count in each bin.
    """
    from scipy.special import chdtrc

    levels, total = compensator(model, times, end)
    if len(levels) < LEAST_EVENTS:
        raise FitError(f"the chi-squared test needs {LEAST_EVENTS} events, not {len(levels)}")
    if bins is None:
        bins = min(math.ceil(math.log2(len(levels))) + 1, len(levels) // 5)
    if not 2 <= bins <= len(levels):
        raise ParameterError(f"bins must be from 2 to the {len(levels)} events, not {bins}")
    counts = np.histogram(np.clip(levels, 0.0, total), bins, (0.0, total))[0]
    statistic = float(((counts - counts.mean()) ** 2).sum() / counts.mean())
    return Uniformity(statistic, float(chdtrc(bins - 1, statistic)), counts, total)
