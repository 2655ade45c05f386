"""Time-varying baselines straight from their definitions."""

import numpy as np
from scipy import integrate

from streamhawkes.process.components.trends import Linear, Piecewise
from tests.naive.renewal import excitation


def rate(baseline, time):
    if isinstance(baseline, Linear):
        return max(0.0, baseline.intercept + baseline.slope * min(time, baseline.until or np.inf))
    if isinstance(baseline, Piecewise):
        if baseline.interpolate:
            return np.interp(time, baseline.knots, baseline.rates)
        return baseline.rates[sum(knot <= time for knot in baseline.knots) - 1]
    count = len(baseline.rates)
    piece, along = divmod((time + baseline.phase) / baseline.period * count, 1)
    left, right = baseline.rates[int(piece) % count], baseline.rates[int(piece + 1) % count]
    return left + along * (right - left)


def corners(baseline, end):
    if isinstance(baseline, Linear):
        return [baseline.until or end, -baseline.intercept / baseline.slope]
    if isinstance(baseline, Piecewise):
        return baseline.knots
    return np.arange(-baseline.phase, end, baseline.period / len(baseline.rates))


def integral(baseline, start, stop):
    points = [corner for corner in corners(baseline, stop) if start < corner < stop]
    return integrate.quad(lambda t: rate(baseline, t), start, stop, points=points, limit=999)[0]


def log_likelihood(model, times, end):
    intensities = [rate(model.baseline, t) + excitation(model, times, t)[0] for t in times]
    expected = integral(model.baseline, 0, end) + excitation(model, times, end)[1]
    return np.log(intensities).sum() - expected
