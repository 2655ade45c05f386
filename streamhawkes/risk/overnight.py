"""The jump over the next night or weekend.

Its mean size is a ratio times the *session scale*: the root of a session's summed squared losses,
mostly from the last few sessions and partly from this one. The ratio starts at a stock's, so the
first night is forecast from intraday moves alone, and is then learnt, as are the weekend's factor
and how heavy the tail is.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from streamhawkes.arrays import Record
from streamhawkes.jit.decorators import inlined, internal
from streamhawkes.risk.tail.state import RISK

SHORTEST_NIGHT = 4 * 3600.0  # seconds; a shorter closure is a break within the session

_NS = 10**9
_DAY = 86_400.0
_SHORTEST_WEEKEND = 36 * 3600.0
_USUAL_SESSION = 6.5 * 3600.0
_DAY_STARTS = 3 * 3600  # seconds before midnight UTC: after New York closes, before Sydney opens
_FRIDAY = 4
_SESSION_RATE, _TODAY = 1 - 0.5 ** (1 / 5), 0.2
# What is usual, how many closures that counts for, and how many are remembered.
_RATIO, _RATIO_WEIGHT, _MEMORY = 0.57, 4, 100
_WEEKEND, _WEEKEND_WEIGHT = 1.1, 4
_LARGEST = 8.0  # a jump counts as this many mean ones at most
# The mean square of a jump over its mean size: of a normal one, and of a stock's, which has a
# generalised Pareto tail beyond its 90% quantile.
_NORMAL_SQUARE, _STOCK_SQUARE, _SHAPE_WEIGHT = math.pi / 2, 1.9, 40
_THRESHOLD, _EXCESS_SCALE, _XI = 1.62, 0.74, 0.35

OVERNIGHT = np.dtype(
    [
        ("normal", RISK),  # in mean sizes
        ("heavy", RISK),
        ("opened", "i8"),  # when the session began
        ("since", "i8"),  # when `today` did: a session of over a day counts as several
        ("today", "f8"),  # squared losses
        ("sessions", "i8"),
        ("scale", "f8"),  # of earlier sessions
        ("length", "f8"),  # of the last, in seconds
        ("nights", "i8"),
        ("weekends", "i8"),
        ("ratio", "f8"),
        ("weekend_factor", "f8"),
        ("square", "f8"),
        ("ends_week", "i8", 7),  # by the weekday of a session; positive if a weekend follows it
        # The closure that has just ended, until its jump is known.
        ("is_pending", "?"),
        ("was_weekend", "?"),
        ("scale_before", "f8"),
    ],
    align=True,
)


def start_overnight(night: Record, levels: Sequence[float]) -> None:
    night["ratio"], night["weekend_factor"], night["square"] = _RATIO, _WEEKEND, _STOCK_SQUARE
    night["length"], night["ends_week"][_FRIDAY] = _USUAL_SESSION, 1
    for i, level in enumerate(levels):
        normal, rarity = NormalDist(0, math.sqrt(_NORMAL_SQUARE)), (0.1 / (1 - level)) ** _XI
        night["normal"]["var"][i] = var = normal.inv_cdf(level)
        night["normal"]["es"][i] = normal.variance * normal.pdf(var) / (1 - level)
        night["heavy"]["var"][i] = var = _THRESHOLD + _EXCESS_SCALE * (rarity - 1) / _XI
        night["heavy"]["es"][i] = var + _EXCESS_SCALE * rarity / (1 - _XI)


@inlined
def _weekday(time: int) -> int:
    return ((time // _NS + _DAY_STARTS) // int(_DAY) + 3) % 7


@inlined
def _session_scale(night: Record, time: int, open_loss: float) -> float:
    """The part of this session that is still to come is taken to be like earlier ones."""
    squares = night.today + open_loss * open_loss
    share = min(max((time - night.since) / _NS, 1.0) / night.length, 1.0)
    if night.sessions == 0:
        return math.sqrt(squares / share)
    today = math.sqrt(squares + (1.0 - share) * night.scale**2)
    return night.scale + max(_TODAY, share / (night.sessions + 1)) * (today - night.scale)


@internal
def measure_night(night: Record, time: int, open_loss: float, levels: int, risk: Record) -> None:
    """Write VaR and ES of the jump, were the market to close at `time`."""
    size = night.ratio * _session_scale(night, time, open_loss)
    if night.ends_week[_weekday(night.opened)] > 0 or time - night.opened > _DAY * _NS:
        size *= night.weekend_factor
    size *= 1.0 + 1.0 / (_RATIO_WEIGHT + night.nights + night.weekends)  # for the ratio's error
    heavy = (night.square - _NORMAL_SQUARE) / (_STOCK_SQUARE - _NORMAL_SQUARE)
    heavy = min(max(heavy, 0.0), 1.0)
    for i in range(levels):
        var, es = night.normal["var"][i], night.normal.es[i]
        risk["var"][i] = size * (var + heavy * (night.heavy["var"][i] - var))
        risk.es[i] = size * (es + heavy * (night.heavy.es[i] - es))


@inlined
def _learn_session(night: Record, time: int) -> None:
    """A session that was only seen in part would pass for a calm one."""
    length = (time - night.since) / _NS
    squares = night.today * (1.0 if night.sessions else max(night.length / max(length, 1.0), 1.0))
    night.sessions += 1
    night.scale += max(_SESSION_RATE, 1.0 / night.sessions) * (math.sqrt(squares) - night.scale)
    night.today, night.since = 0.0, time
    night.length = min(max(length, 0.8 * night.length), _DAY)


@inlined
def note_bar(night: Record, end: int, loss: float) -> None:
    night.today += loss * loss
    if end - night.since >= _DAY * _NS:
        _learn_session(night, end)


@internal
def reopen(night: Record, closed: int, opened: int) -> None:
    """The session ended at `closed`, and the next begins."""
    night.is_pending, night.was_weekend = True, opened - closed > _SHORTEST_WEEKEND * _NS
    night.scale_before, day = _session_scale(night, closed, 0.0), _weekday(night.opened)
    # A holiday must not teach a weekday to end the week.
    night.ends_week[day] = min(max(night.ends_week[day] + (1 if night.was_weekend else -1), -1), 2)
    if night.sessions == 0 or closed - night.since > 0.25 * night.length * _NS:
        _learn_session(night, closed)
    else:  # the stub of a session of several days; or sessions have become shorter
        night.length *= 0.8
    night.opened, night.since, night.today = opened, opened, 0.0


@internal
def learn_jump(night: Record, jump: float) -> None:
    night.is_pending = False
    expected = night.ratio * night.scale_before * (night.weekend_factor if night.was_weekend else 1)
    if not expected > 0.0:
        return
    count = night.nights + night.weekends + 1
    surprise = min(abs(jump) / expected, _LARGEST)
    night.square += (surprise**2 - night.square) / min(_SHAPE_WEIGHT + count, 5 * _MEMORY)
    if night.was_weekend:
        night.weekends += 1
        night.weekend_factor *= 1.0 + (surprise - 1.0) / min(
            _WEEKEND_WEIGHT + night.weekends, _MEMORY
        )
    else:
        night.nights += 1
        night.ratio *= 1.0 + (surprise - 1.0) / min(_RATIO_WEIGHT + night.nights, _MEMORY)
