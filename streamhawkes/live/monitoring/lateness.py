"""Which `--reorder` would have saved the late ticks, once they are more than a few."""

import math
from collections import deque

from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.settings import LONGEST_REORDER

_TOLERATED_SHARE = 0.005
_FEWEST, _REMEMBERED = 10, 200
_LASTS = 600.0  # seconds


class Lateness:
    def __init__(self, reorder: float, metrics: Metrics) -> None:
        self.accepted = 0
        self._reorder, self._metrics = reorder, metrics
        self._late: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)
        self._count = 0

    def note(self, lag: float) -> None:
        """A tick is late, having taken `lag` seconds longer than the one that overtook it."""
        self._late.append((self.accepted, lag))
        self._count += 1
        share = len(self._late) / (len(self._late) + self.accepted - self._late[0][0])
        if self._count % _FEWEST or share < _TOLERATED_SHARE:
            return
        lags = sorted(lag for _, lag in self._late)
        wanted = _rounded_up(max(1.2 * lags[len(lags) * 99 // 100], 1.5 * self._reorder, 0.001))
        self._metrics.reorder_wanted.set(wanted)
        span = f"{wanted:g}s" if wanted >= 1 else f"{1000 * wanted:g}ms"
        advice = f"--reorder {span} would have saved them"
        if wanted > LONGEST_REORDER:
            advice = f"they trail by up to {span}, which is more than --reorder can mend"
        text = f"{share:.1%} of recent ticks were late; {advice}"
        self._metrics.troubles.note("late_ticks", text, _LASTS)


def _rounded_up(seconds: float) -> float:
    """To one significant digit."""
    unit = 10.0 ** math.floor(math.log10(seconds))
    return round(math.ceil(seconds / unit) * unit, 3)
