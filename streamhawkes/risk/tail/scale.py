"""The slow scale that the adaptive threshold follows.

`scale = unit · exp(Σ weight · feature)`. The features come from exponential means of past bars,
and do not depend on the weights, so a fit computes them once.
"""

import math

import numpy as np

from streamhawkes.arrays import Floats, Record, Records, new_record
from streamhawkes.jit.decorators import compiled, inlined, internal

FEATURES = (
    *("level", "leverage", "long_leverage", "trend", "time_of_day"),
    *("last_range", "recent_range", "long_level", "activity"),
)

# What a bar changes. Sizes and the drift are in units; the two leverage terms
# (stored as `lean`) are means of the loss over the mean size.
MEANS = np.dtype(
    [
        ("mean_size", "f8"),
        ("lean", "f8"),
        ("long_lean", "f8"),
        ("drift", "f8"),
        ("surprise", "f8"),  # the last bar's size over the mean size before it
        ("usual_surprise", "f8"),  # at the next bar's time of day
        # Ranges are precise enough to deserve means of their own. These are less `mean_size`.
        ("last_size", "f8"),
        ("recent_size", "f8"),
        ("long_size", "f8"),
        ("flat_share", "f8"),  # of bars in which the price did not move
    ],
    align=True,
)

_SLOTS = 96
_DAY_NS = 86_400 * 10**9
_SLOT_NS = _DAY_NS // _SLOTS

# The mean surprise in each quarter of an hour of the UTC day.
DAY_PROFILE = np.dtype(
    [
        ("surprises", "f8", _SLOTS),
        ("counts", "f8", _SLOTS),
        ("max_count", "f8"),
        ("bar_ns", "i8"),  # 0 for bars too long to have a time of day
    ],
    align=True,
)

_DRIFT_HALF_LIFE = 50.0
_SIZE_RATE, _LEVERAGE_RATE, _LONG_LEVERAGE_RATE, _DRIFT_RATE = (
    1 - 0.5 ** (1 / half_life) for half_life in (27.0, 9.0, 150.0, _DRIFT_HALF_LIFE)
)
_LAST_RATE, _RECENT_RATE, _LONG_RATE = (
    1 - 0.5 ** (1 / half_life) for half_life in (1.0, 5.0, 150.0)
)
_FLOOR = 0.01  # keeps a scale through any flat stretch
_MAX_SIZE = 20.0  # one bad print or crash counts as this many usual bars at most
_MAX_RELATIVE_LOSS = 8.0
_MAX_TREND = 10.0
_MAX_SURPRISE = 5.0
# A profile starts flat, as though from two days and four bars, and remembers about 40 days.
_FLAT_DAYS, _FLAT_BARS, _MEMORY_DAYS = 2, 4, 40
_LONGEST_INTRADAY_BAR = 43_200.0


def usual_size(bars: Records) -> float:
    """The unit: the mean size of these bars; 0 if none moved."""
    return float(without_outliers(np.maximum(bars["swing"], np.abs(bars["loss"]))).mean())


def without_outliers(sizes: Floats) -> Floats:
    """The sizes, cut at a multiple of the median of those that are not 0."""
    moved = sizes[sizes > 0]
    if not len(moved):
        return sizes
    middle = (len(moved) - 1) // 2
    return np.minimum(sizes, _MAX_SIZE * np.partition(moved, middle)[middle])


def flat_share(bars: Records) -> float:
    return float(np.mean((bars["swing"] == 0) & (bars["loss"] == 0)))


def has_ranges(bars: Records) -> bool:
    """Whether most bars that moved went further within than from close to close."""
    wider = np.count_nonzero(bars["swing"] > 1.001 * np.abs(bars["loss"]))
    return bool(2 * wider > np.count_nonzero(bars["swing"]))


def intraday_seconds(bars: Records) -> float:
    """The usual length of these bars, or 0 if they are too long to have a time of day."""
    seconds = float(np.median(np.diff(bars["end"]))) / 1e9
    return seconds if 0 < seconds <= _LONGEST_INTRADAY_BAR else 0.0


def start_scale(means: Record, profile: Record, bar_seconds: float, flat_share: float) -> None:
    """Set blank records to their values before the first bar."""
    means["mean_size"] = means["usual_surprise"] = profile["surprises"] = 1.0
    means["flat_share"] = flat_share
    if bar_ns := round(bar_seconds * 1e9) % _DAY_NS:
        per_day = max(_SLOT_NS / bar_ns, 1.0)
        profile["counts"] = _FLAT_BARS + _FLAT_DAYS * per_day
        profile["bar_ns"], profile["max_count"] = bar_ns, _MEMORY_DAYS * per_day


@inlined
def _slot(end: int, later_ns: int) -> int:
    return (end % _DAY_NS + later_ns - 1) % _DAY_NS // _SLOT_NS


@inlined
def spread(bar: Record) -> float:
    """A move that built up over several bars is this many times larger, and no more of a shock."""
    return math.sqrt(bar.span) if bar.span > 1.0 else 1.0


@internal
def update_means(means: Record, profile: Record, bar: Record, unit: float, updated: Record) -> None:
    """Write the means after this bar to `updated`, which may be `means` itself."""
    most, per_size = _MAX_SIZE * max(means.mean_size, 1.0), 1.0 / (means.mean_size + _FLOOR)
    unit *= spread(bar)
    size = min(max(bar.swing, abs(bar.loss)) / unit, most)
    loss = min(max(bar.loss / unit, -most), most)
    relative = min(max(loss * per_size, -_MAX_RELATIVE_LOSS), _MAX_RELATIVE_LOSS)
    error = size - means.mean_size
    step = _SIZE_RATE * error
    updated.mean_size = means.mean_size + step
    updated.last_size = means.last_size + _LAST_RATE * (error - means.last_size) - step
    updated.recent_size = means.recent_size + _RECENT_RATE * (error - means.recent_size) - step
    updated.long_size = means.long_size + _LONG_RATE * (error - means.long_size) - step
    updated.flat_share = means.flat_share + _SIZE_RATE * ((size == 0.0) - means.flat_share)
    updated.lean = means.lean + _LEVERAGE_RATE * (relative - means.lean)
    updated.long_lean = means.long_lean + _LONG_LEVERAGE_RATE * (relative - means.long_lean)
    updated.drift = means.drift + _DRIFT_RATE * (loss - means.drift)
    updated.surprise = min((size + _FLOOR) * per_size, _MAX_SURPRISE)
    updated.usual_surprise = profile.surprises[_slot(bar.end, profile.bar_ns)]


@inlined
def learn_time_of_day(profile: Record, bar: Record, surprise: float) -> None:
    if profile.bar_ns:
        slot = _slot(bar.end, 0)
        profile.counts[slot] = min(profile.counts[slot] + 1.0, profile.max_count)
        profile.surprises[slot] += (surprise - profile.surprises[slot]) / profile.counts[slot]


@inlined
def features(means: Record) -> tuple[float, ...]:
    """In the order of FEATURES. The trend is the squared drift, whichever way it goes."""
    size = means.mean_size + _FLOOR
    trend = _DRIFT_HALF_LIFE * (means.drift / size) ** 2
    trend /= 1.0 + trend / _MAX_TREND
    return (
        math.log(size),
        means.lean,
        means.long_lean,
        trend,
        math.log(means.usual_surprise),
        math.log1p(0.5 * means.last_size / size),
        math.log1p(0.5 * means.recent_size / size),
        math.log1p(0.5 * means.long_size / size),
        math.log(1.0 + _FLOOR - means.flat_share),
    )


@inlined
def relative_scale(means: Record, weights: Floats) -> float:
    values, log_scale = features(means), 0.0
    for j in range(len(values)):
        log_scale += weights[j] * values[j]
    return math.exp(log_scale)


@compiled
def _fill_features(
    means: Record, profile: Record, bars: Records, unit: float, rows: Floats
) -> None:
    for i in range(len(bars)):
        values = features(means)
        for j in range(len(values)):
            rows[i, j] = values[j]
        update_means(means, profile, bars[i], unit, means)
        learn_time_of_day(profile, bars[i], means.surprise)


def features_before(bars: Records, unit: float, bar_seconds: float) -> Floats:
    """A row of features for each bar, from the bars before it."""
    means, profile = new_record(MEANS), new_record(DAY_PROFILE)
    start_scale(means, profile, bar_seconds, flat_share(bars))
    rows = np.empty((len(bars), len(FEATURES)))
    _fill_features(means, profile, np.ascontiguousarray(bars), unit, rows)
    return rows
