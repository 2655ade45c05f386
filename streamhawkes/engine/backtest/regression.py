"""The rival of `p_next`: a logistic regression on recent activity and on the event's marks."""

import math

import numpy as np

from streamhawkes.arrays import Floats, Records
from streamhawkes.blas import one_blas_thread
from streamhawkes.jit.decorators import compiled

_TIME_SCALES = np.geomspace(0.002, 2000.0, 7)
_MARKS = 3  # the event itself, its size and whether the price moved
_COLUMNS = _MARKS * len(_TIME_SCALES) + 4
_WARMUP, _WINDOW = 300, 20_000  # events; it refits when they double, and then once a window
_RIDGE = 10.0  # on the slopes of standardised features


@compiled
def _decayed_sums(gaps: Floats, marks: Floats, scales: Floats, sums: Floats, out: Floats) -> None:
    """Add each row of `marks` to `sums`, note them in `out`, and let them decay over its gap."""
    for i in range(len(gaps)):
        for j in range(len(scales)):
            retained = math.exp(-gaps[i] / scales[j])
            for k in range(marks.shape[1]):
                out[i, k, j] = sums[k, j] + marks[i, k]
                sums[k, j] = out[i, k, j] * retained


class Features:
    """Of each logged event's forerunner, as they stood after its last fill.

    They are the logarithms of exponential sums of events, sizes and moves, at seven time scales;
    of the last gap, the size and the number of fills; and whether the price moved.
    """

    def __init__(self) -> None:
        self._sums, self._gap = np.zeros((_MARKS, len(_TIME_SCALES))), 1.0

    def of(self, events: Records) -> Floats:
        gaps, size, moved = events["gap"].copy(), events["last_size"], events["last_moves"] > 0
        marks = np.column_stack([np.ones(len(gaps)), size, moved])
        sums = np.empty((len(gaps), *self._sums.shape))
        _decayed_sums(gaps, marks, _TIME_SCALES, self._sums, sums)
        sums[:, 2] += 1.0  # there may have been no move
        before, self._gap = np.append(self._gap, gaps[:-1]), gaps[-1]
        positive = np.column_stack(
            [sums.reshape(len(gaps), -1), before, size, events["last_fills"]]
        )
        return np.column_stack([np.log(np.where(positive > 0, positive, 1.0)), moved])


class Logistic:
    """A logistic regression with a light ridge, by Newton's method."""

    @one_blas_thread()
    def __init__(self, features: Floats, came: Floats) -> None:
        centres, spreads = features.mean(axis=0), features.std(axis=0)
        spreads = np.where(spreads > 1e-6, spreads, np.inf)
        design = np.column_stack([np.ones(len(came)), (features - centres) / spreads])
        ridge, weights = np.append(0.1, np.full(len(centres), _RIDGE)), np.zeros(1 + len(centres))
        for _ in range(30):
            chance = _logistic(design @ weights)
            curvature = (design.T * (chance * (1 - chance))) @ design + np.diag(ridge)
            step = np.linalg.solve(curvature, (came - chance) @ design - ridge * weights)
            weights += step / max(1.0, np.abs(step).max())
            if step @ curvature @ step < 0.01:
                break
        self._slopes = weights[1:] / spreads
        self._intercept = weights[0] - centres @ self._slopes
        self.base_rate = (came.sum() + 0.5) / (len(came) + 1)

    def __call__(self, features: Floats) -> Floats:
        # Unlike a matrix product, this gives a row the same bits in any batch.
        return _logistic(self._intercept + (features * self._slopes).sum(axis=1))


class Regression:
    """Forecasts each outcome from earlier ones alone, on the engine's default schedule."""

    def __init__(self) -> None:
        self._features = Features()
        self._window = [np.empty((0, _COLUMNS + 1), np.float32)]  # the outcome comes last
        self._count, self._refit_at = 0, _WARMUP
        self._fitted: Logistic | None = None

    def forecast(self, events: Records) -> Floats:
        """For each `last_outcome`, the window's base rate and the regression's forecast, or NaN."""
        features, came = self._features.of(events), events["last_outcome"]
        forecasts, rows = np.full((len(came), 2), np.nan), np.flatnonzero(~np.isnan(came))
        while len(rows):
            now, rows = np.split(rows, [self._refit_at - self._count])
            if self._fitted:
                forecasts[now, 0], forecasts[now, 1] = (
                    self._fitted.base_rate,
                    self._fitted(features[now]),
                )
            self._window.append(np.column_stack([features[now], came[now]]).astype(np.float32))
            self._count += len(now)
            if self._count == self._refit_at:
                window = np.concatenate(self._window)[-_WINDOW:]
                self._fitted = Logistic(window[:, :-1].astype(float), window[:, -1].astype(float))
                self._refit_at += (wait := min(self._count, _WINDOW))
                self._window = [window[max(0, len(window) + wait - _WINDOW) :].copy()]
        return forecasts


def _logistic(logits: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(logits / 2)
