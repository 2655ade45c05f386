"""Score `p_next` against what came true, and against two rivals."""

from dataclasses import dataclass

import numpy as np

from streamhawkes.arrays import Floats, Records
from streamhawkes.engine.backtest.regression import Regression
from streamhawkes.engine.backtest.trace import Trace

NEXT_EVENT_RIVALS = ("constant", "regression")

_BINS = 20
_SUREST = 1e-6  # no forecast counts as surer, so that one miss costs a finite loss


@dataclass(frozen=True)
class NextEventRival:
    """On the forecasts that it made too. `gain` is its log loss less ours."""

    log_loss: float
    gain: float
    std_error: float
    p_value: float


@dataclass(frozen=True)
class CalibrationBin:
    forecasts: int
    mean: float
    came_true: float


@dataclass(frozen=True)
class NextEventScores:
    forecasts: int
    mean: float
    came_true: float
    log_loss: float
    rivals: dict[str, NextEventRival]
    calibration: list[CalibrationBin]  # of the twentieths of probability that were forecast


class NextEvents:
    """Takes a symbol's logged events. Nothing depends on how they were cut into batches."""

    def __init__(self) -> None:
        self._regression = Regression()
        self._losses = Trace(1 + len(NEXT_EVENT_RIVALS))
        self._bins = np.zeros((_BINS, 4))  # the count, and sums of forecasts, outcomes and losses

    def add(self, events: Records) -> None:
        if "last_outcome" not in events.dtype.names or not len(events):  # a run of version 1
            return
        forecasts = np.column_stack([events["last_p_next"], self._regression.forecast(events)])
        scored = ~np.isnan(events["last_p_next"] + events["last_outcome"])
        forecasts, came = forecasts[scored], events["last_outcome"][scored]
        losses, own = log_loss(forecasts, came[:, None]), forecasts[:, 0]
        rows = np.column_stack([np.ones(len(own)), own, came, losses[:, 0]])
        np.add.at(self._bins, np.minimum(own * _BINS, _BINS - 1).astype(int), rows)
        common = ~np.isnan(losses).any(axis=1)
        self._losses.add(events["time"][scored][common], losses[common])

    def scores(self, least: int) -> NextEventScores | None:
        """None with fewer than `least` forecasts."""
        (count, *totals), trace = self._bins.sum(axis=0).tolist(), self._losses
        if count < least:
            return None
        rivals = {
            name: NextEventRival(float(trace.total[k]) / trace.count, *trace.difference(k, 0))
            for k, name in enumerate(NEXT_EVENT_RIVALS if trace.count >= least else (), 1)
        }
        bins = [CalibrationBin(int(n), p / n, y / n) for n, p, y, _ in self._bins.tolist() if n]
        mean, came_true, loss = (total / count for total in totals)
        return NextEventScores(int(count), mean, came_true, loss, rivals, bins)


def log_loss(forecasts: Floats, came: Floats) -> Floats:
    """Minus the log probability that each forecast gave to its outcome, which is 0 or 1."""
    return -np.log(np.maximum(np.where(came > 0, forecasts, 1 - forecasts), _SUREST))
