"""The daily pattern of activity, and clocks that take it out."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError, InputError, ParameterError
from streamhawkes.estimation.preprocessing.closures import find_closures
from streamhawkes.process.sample import as_floats, checked_times

DAY = 86_400.0

# The prior of the log factor: a slow part and a fast one, each as (standard deviation, days).
_PRIOR = ((0.7, 2.0 / 24), (0.25, 0.4 / 24))
_BURST_VARIANCE = 0.15  # of the log count of one bin on one day, however many events it holds
_MAX_NEWTON_STEPS = 60

_CLOCK_STEPS = 1440
_MIN_DURATION = 0.02  # as a share of the mean; a regression spline can dip below zero


def seasonal_factors(counts: ArrayLike, exposure: ArrayLike) -> Floats:
    """A smooth, positive factor for each bin of the day, whose exposure-weighted mean is 1.

    `counts` are the events, and `exposure` the seconds observed, in equal bins from midnight. The
    log factor has a Gaussian prior around the day, so it is 0 far from evidence. Events cluster, so
    a bin's count weighs as negative binomial: more days tell more, but more events in a day soon
    do not.
    """
    counts, exposure = as_floats(counts, "counts"), as_floats(exposure, "exposure")
    both = np.append(counts, exposure)
    if len(counts) != len(exposure) or not np.all(np.isfinite(both) & (both >= 0)):
        raise InputError("counts and exposure must be as many, finite and not negative")
    seen = np.flatnonzero(exposure)
    if not counts[seen].any():
        return np.ones(len(counts))
    prior, observed, seconds = _prior_covariance(len(counts))[:, seen], counts[seen], exposure[seen]
    expected = seconds * observed.sum() / seconds.sum()
    days = np.maximum(seconds * len(counts) / DAY, 1.0)
    factors = np.exp(
        prior @ _posterior_mode(prior[seen], observed, expected, days / _BURST_VARIANCE)
    )
    factors[seen] /= factors[seen] @ seconds / seconds.sum()
    return factors


def _prior_covariance(bins: int) -> Floats:
    """Matérn 3/2 in the chord between two times on the dial."""
    chords = np.abs(np.sin(math.pi * np.subtract.outer(*[np.arange(bins) / bins] * 2))) / math.pi
    scaled = [(deviation, math.sqrt(3) * chords / length) for deviation, length in _PRIOR]
    return np.sum([deviation**2 * (1 + x) * np.exp(-x) for deviation, x in scaled], axis=0)


def _posterior_mode(prior: Floats, counts: Floats, expected: Floats, size: Floats) -> Floats:
    """The weights `a` for which the log factor `prior @ a` is most probable, by Newton's method."""
    weights = np.zeros(len(counts))
    for _ in range(_MAX_NEWTON_STEPS):
        means = expected * np.exp(prior @ weights)
        share = means / (means + size)
        slope, curvature = counts - (counts + size) * share, (counts + size) * share * (1 - share)
        step = np.linalg.solve(np.eye(len(counts)) + curvature[:, None] * prior, slope - weights)
        length = float(np.abs(prior @ step).max())
        weights += step / max(length, 1.0)
        if length < 1e-9:
            break
    return weights


@dataclass(frozen=True, eq=False)
class DailyClock:
    """A clock that runs fast when the market is busy. A day lasts as long on it as on the wall.

    Attributes:
        paces: The seasonal factors, in equal steps of the day from midnight, with a mean of 1.
        day: The length of a day.
        origin: How long after a midnight time 0 of both clocks lies.
    """

    paces: Floats
    day: float = DAY
    origin: float = 0.0

    def pace(self, times: ArrayLike) -> Any:
        """The clock's speed: the typical duration over the one expected at that time of day.

        Args:
            times: Wall times.

        Returns:
            The seasonal factor at each time.
        """
        phases = (np.asarray(times, dtype=float) + self.origin) % self.day / self.day
        return self.paces[np.minimum(phases * len(self.paces), len(self.paces) - 1).astype(int)]

    def adjust(self, times: ArrayLike) -> Any:
        """Wall times on this clock. Each duration is divided by its expected length.

        Args:
            times: Wall times.

        Returns:
            The times on this clock.
        """
        wall, own = self._dials()
        start = self._convert(self.origin, wall, own)
        return self._convert(np.asarray(times, dtype=float) + self.origin, wall, own) - start

    def restore(self, adjusted: ArrayLike) -> Any:
        """Times on this clock, such as simulated ones, as wall times.

        Args:
            adjusted: Times on this clock.

        Returns:
            The wall times.
        """
        wall, own = self._dials()
        start = self._convert(self.origin, wall, own)
        return self._convert(np.asarray(adjusted, dtype=float) + start, own, wall) - self.origin

    def _dials(self) -> tuple[Floats, Floats]:
        own = np.append(0.0, np.cumsum(self.paces))
        return np.linspace(0.0, self.day, len(own)), own * (self.day / own[-1])

    def _convert(self, times: Any, source: Floats, target: Floats) -> Any:
        days, within = np.divmod(times, self.day)
        return days * self.day + np.interp(within, source, target)


def fit_daily_clock(
    times: ArrayLike,
    day: float = DAY,
    origin: float = 0.0,
    *,
    knots: int = 12,
    session_gap: float | None = None,
) -> DailyClock:
    """Regress durations on the time of day with a periodic cubic spline (Engle and Russell).

    Args:
        times: Increasing event times, observed from 0.
        day: The length of a day, in the unit of the times.
        origin: How long after a midnight time 0 lies, which is 0 for seconds since 1970.
        knots: How many knots the spline has in a day, from 4 to 288.
        session_gap: Longer durations are closures, and are left out. The default is the larger of
            half an hour and 100 mean durations.

    Returns:
        A clock that takes the daily pattern out.
    """
    if not 0 < day < math.inf or not math.isfinite(origin):
        raise ParameterError(f"day must be positive and origin finite, not {day:g} and {origin:g}")
    if not 4 <= knots <= 288:
        raise ParameterError(f"knots must be from 4 to 288, not {knots}")
    times, origin = checked_times(times, None)[0], origin % day
    if len(times) < (needed := 4 * knots):
        raise FitError(f"a daily pattern needs at least {needed} events; there are {len(times)}")
    durations = np.diff(times)
    if session_gap:
        is_open = durations <= session_gap
    else:
        is_open = ~find_closures(times * (DAY / day), origin * (DAY / day))
    if not is_open.any():
        raise FitError(f"every duration is longer than the session gap, {session_gap:g}")
    steps = ((times[:-1] + origin)[is_open] / day * _CLOCK_STEPS).astype(np.int64) % _CLOCK_STEPS
    counts = np.bincount(steps, minlength=_CLOCK_STEPS)
    sums = np.bincount(steps, durations[is_open] / durations[is_open].mean(), _CLOCK_STEPS)
    basis = _periodic_basis(knots)
    # One average duration per knot keeps the spline level through hours without events.
    normal = basis.T @ (counts[:, None] * basis) + np.eye(knots)
    expected = 1 + basis @ np.linalg.solve(normal, basis.T @ (sums - counts))
    seen = np.maximum(expected[counts > 0], _MIN_DURATION)
    speeds = 1 / np.clip(expected, seen.min(), seen.max())  # it swings freely where none was seen
    return DailyClock(speeds / speeds.mean(), day, origin)


def _periodic_basis(knots: int) -> Floats:
    """Uniform cubic B-splines around the day, at the middle of each step."""
    positions = (np.arange(_CLOCK_STEPS) + 0.5) * knots / _CLOCK_STEPS
    distance = np.abs(
        (np.subtract.outer(positions, np.arange(knots)) + knots / 2) % knots - knots / 2
    )
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
