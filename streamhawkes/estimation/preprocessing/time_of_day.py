"""The daily pattern of activity, and clocks that take it out."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError, InputError, ParameterError
from streamhawkes.estimation.preprocessing.closures import UNUSUAL_WAITS, find_closures
from streamhawkes.process.clock import DAY as DAY
from streamhawkes.process.clock import DailyClock
from streamhawkes.process.observed import as_dates, from_origin, second_of_day
from streamhawkes.process.sample import as_floats, checked_times

# The prior of the log factor: a slow part and a fast one, each as (standard deviation, days).
_PRIOR = ((0.7, 2.0 / 24), (0.25, 0.4 / 24))
_BURST_VARIANCE = 0.15  # of the log count of one bin on one day, however many events it holds
_MAX_NEWTON_STEPS = 60

_CLOCK_STEPS = 1440
_SPREADS = np.geomspace(0.01, 3.0, 16)  # of the spline's coefficients, to choose from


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


def fit_daily_clock(
    times: ArrayLike,
    day: float = DAY,
    origin: float = 0.0,
    *,
    knots: int = 12,
    session_gap: float | None = None,
) -> DailyClock:
    """Fit the log event rate by time of day with a periodic cubic spline, shrunk toward flat.

    How far it is shrunk is chosen by the marginal likelihood, with counts weighed for their
    clustering. So a pattern stays only as far as it stands out from chance.

    Args:
        times: Increasing event times, observed from 0; or dates, of which the first is time 0.
        day: The length of a day, in the unit of the times.
        origin: How long after a midnight time 0 lies, which is 0 for seconds since 1970.
        knots: How many knots the spline has in a day, from 4 to 288.
        session_gap: Longer durations are closures, and are left out. By default they are found
            by the engine's rule.

    Returns:
        A clock that takes the daily pattern out.
    """
    if not 0 < day < math.inf or not math.isfinite(origin):
        raise ParameterError(f"day must be positive and origin finite, not {day:g} and {origin:g}")
    if not 4 <= knots <= 288:
        raise ParameterError(f"knots must be from 4 to 288, not {knots}")
    if (dates := as_dates(times)) is not None and dates.size:
        times, origin = from_origin({"times": dates})["times"], second_of_day(dates.flat[0], day)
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
    closed = np.flatnonzero(~is_open)
    walls = (times + origin) / day  # in days
    sessions = np.column_stack([walls[np.append(0, closed + 1)], walls[np.append(closed, -1)]])
    wait = np.sum(durations[is_open] ** 2) / (2 * durations[is_open].sum()) / day
    hours = _opening_hours(sessions, UNUSUAL_WAITS * wait)
    events = np.sort(np.append(walls[1:][is_open], sessions[hours[:, 0] < sessions[:, 0], 0]))
    sessions = hours
    steps = (np.ceil(events * _CLOCK_STEPS).astype(np.int64) - 1) % _CLOCK_STEPS
    counts, exposure = np.bincount(steps, minlength=_CLOCK_STEPS), _exposure(sessions)
    basis, expected = _periodic_basis(knots), exposure * len(events) / exposure.sum()
    free = np.exp(basis @ _spline(basis, counts, expected, _SPREADS[-1])[0])
    weight = 1 / _dispersion(events, sessions, DailyClock(free, 1.0), 2 * knots)
    fits = [_spline(basis, weight * counts, weight * expected, spread) for spread in _SPREADS]
    logs = basis @ max(fits, key=lambda fit: fit[1])[0]
    seen = logs[counts > 0]
    speeds = np.exp(np.clip(logs, seen.min(), seen.max()))  # it swings freely where none was seen
    return DailyClock(speeds / speeds.mean(), day, origin)


def _opening_hours(sessions: Floats, longest: float) -> Floats:
    """The sessions, each stretched by up to `longest` to where the market is never open.

    From its first event to its last, a thin market would seem busiest at the open and the close.
    """
    never = np.flatnonzero(_exposure(sessions) < 1e-6) / _CLOCK_STEPS
    if not len(never):
        return sessions
    never = np.concatenate([never - 1, never, never + 1])
    closes, opens = sessions[:-1, 1] % 1, sessions[1:, 0] % 1
    after = never[np.searchsorted(never, closes)] - closes
    before = opens - never[np.searchsorted(never, opens) - 1] - 1 / _CLOCK_STEPS
    stretches = np.array([after, before]).clip(0)
    stretches *= (stretches < longest) & (after + before < sessions[1:, 0] - sessions[:-1, 1])
    return sessions + np.column_stack([np.append(0, -stretches[1]), np.append(stretches[0], 0)])


def _exposure(sessions: Floats) -> Floats:
    """How often the sessions, in days, covered each step of the day."""
    days, within = np.divmod(sessions.T.ravel() * _CLOCK_STEPS, _CLOCK_STEPS)
    signs, steps = np.repeat([-1.0, 1.0], len(sessions)), within.astype(np.int64)
    later = np.bincount(steps, signs, _CLOCK_STEPS + 1)[::-1].cumsum()[::-1][1:]
    return (signs @ days + later + np.bincount(steps, signs * (within - steps), _CLOCK_STEPS)).clip(
        0
    )


def _spline(basis: Floats, counts: Any, expected: Floats, spread: float) -> tuple[Floats, float]:
    """Poisson regression whose coefficients are normal about a free level; and its log evidence."""
    knots = basis.shape[1]
    precision, weights = (np.eye(knots) - 1 / knots) / spread**2, np.zeros(knots)
    for _ in range(_MAX_NEWTON_STEPS):
        means = expected * np.exp(basis @ weights)
        curvature = (basis.T * means) @ basis + precision
        step = np.linalg.solve(curvature, (counts - means) @ basis - precision @ weights)
        weights += step / max(np.abs(step).max(), 1.0)
        if np.abs(step).max() < 1e-7:
            break
    fit = counts @ basis @ weights - means.sum() - weights @ precision @ weights / 2
    return weights, fit - (knots - 1) * math.log(spread) - np.linalg.slogdet(curvature)[1] / 2


def _dispersion(events: Floats, sessions: Floats, clock: DailyClock, per_day: int) -> float:
    """The variance over the mean of counts in spans of equal business time, and at least 1."""
    own = clock.adjust(sessions)
    lengths = np.diff(own).ravel()
    session = np.searchsorted(sessions[:, 0], events) - 1
    times = clock.adjust(events) - own[session, 0] + (np.cumsum(lengths) - lengths)[session]
    cells = int(np.clip(np.diff(sessions).sum() * per_day, per_day, len(events)))
    counts = np.histogram(times, cells, (0.0, lengths.sum()))[0]
    return max(1.0, float(counts.var(ddof=1) / counts.mean()))


def _periodic_basis(knots: int) -> Floats:
    """Uniform cubic B-splines around the day, at the middle of each step."""
    positions = (np.arange(_CLOCK_STEPS) + 0.5) * knots / _CLOCK_STEPS
    distance = np.abs(
        (np.subtract.outer(positions, np.arange(knots)) + knots / 2) % knots - knots / 2
    )
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
