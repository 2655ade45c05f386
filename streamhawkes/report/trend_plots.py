"""A time-varying baseline, and how evenly it spreads the events."""

import dataclasses

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats
from streamhawkes.estimation.inference.bootstrap import Bootstrap
from streamhawkes.estimation.inference.uniformity import LEAST_EVENTS, Uniformity, uniformity_test
from streamhawkes.estimation.nonparametric.fit import NonparametricFit
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.components.trends import Linear, Periodic
from streamhawkes.process.observed import takes_events
from streamhawkes.report.style import (
    BAND,
    BLUE,
    GRID,
    INK,
    MUTED,
    ORANGE,
    label,
    legend,
    new_figure,
)


@takes_events()
def plot_trend(
    fit: NonparametricFit | FitResult,
    times: ArrayLike,
    bootstrap: Bootstrap | None = None,
    *,
    bins: int | None = None,
    unit: str = "unit",
) -> Figure:
    """The event rate, the baseline with its pointwise 95% band, and the residuals' histogram.

    Args:
        fit: A nonparametric fit, or one with a time-varying baseline.
        times: The events that were fitted.
        bootstrap: That of a nonparametric fit, which gives its bands.
        bins: Those of the histogram, as for `uniformity_test`.
        unit: The name of the unit of time, for the labels.

    Returns:
        A matplotlib figure.
    """
    figure, (top, middle, bottom) = new_figure(3, height=2.6)
    times = np.asarray(times, dtype=float)
    end = float(fit.grid[-1]) if isinstance(fit, NonparametricFit) else fit.end
    x, y = "Time" if unit == "unit" else f"Time in {unit}s", f"Events per {unit}"
    counts, edges = np.histogram(times, int(np.clip(len(times) ** 0.5, 5, 150)), (0, end))
    top.stairs(counts / edges[1], edges, color=MUTED, linewidth=0.8, baseline=None, label="Counted")
    label(top, "Event rate", x, y)
    label(middle, "Baseline", x, y)
    if isinstance(fit, NonparametricFit):
        for axes, name in ((top, "mean_intensity"), (middle, "baseline")):
            _curve(axes, fit.grid, getattr(fit, name), bootstrap.band(name) if bootstrap else None)
    else:
        baseline = fit.model.baseline
        grid = np.linspace(0, baseline.period if isinstance(baseline, Periodic) else end, 1001)
        _curve(middle, grid, baseline.rate(grid), _normal_band(fit, grid))
        if isinstance(baseline, Periodic):
            label(middle, "Baseline over the first period", x, y)
    for axes in (top, middle):
        axes.margins(x=0)
        axes.set_ylim(bottom=min(0.0, axes.dataLim.y0))
        legend(axes)
    if len(times) >= LEAST_EVENTS:
        _histogram(bottom, uniformity_test(fit.model, times, end, bins=bins))
    else:
        bottom.set_visible(False)
    return figure


def _curve(axes: Axes, grid: Floats, curve: Floats, band: Floats | None) -> None:
    axes.plot(grid, curve, color=BLUE, label="Estimate")
    if band is not None:
        axes.fill_between(grid, band[0], band[1], color=BAND, lw=0, zorder=0.9, label="95% band")


def _normal_band(fit: FitResult, grid: Floats) -> Floats:
    """The rate is linear in the baseline's parameters, which come first."""
    baseline = fit.model.baseline
    if isinstance(baseline, Linear):
        basis = np.array([np.ones(len(grid)), grid])
    else:
        units = np.eye(len(baseline.rates))
        basis = np.array([dataclasses.replace(baseline, rates=row).rate(grid) for row in units])
    covariance = np.nan_to_num(fit.covariance[: len(basis), : len(basis)])
    reach = 1.96 * np.sqrt(np.maximum(np.einsum("it,ij,jt->t", basis, covariance, basis), 0.0))
    return np.maximum(baseline.rate(grid) + np.array([-reach, reach]), 0.0)


def _histogram(axes: Axes, test: Uniformity) -> None:
    edges, expected = np.linspace(0, test.total, len(test.counts) + 1), test.counts.mean()
    axes.bar(edges[:-1], test.counts, edges[1], align="edge", color=GRID, edgecolor=MUTED)
    axes.axhline(expected, color=INK, linewidth=1, label="Expected")
    for side in (-1, 1):
        limit = expected + side * 1.96 * expected**0.5
        axes.axhline(limit, color=ORANGE, linewidth=1, ls="--", label="95% range" * (side > 0))
    axes.set(xlim=(0, test.total), ylim=(0, 1.08 * max(limit, test.counts.max())))
    label(axes, f"Residuals: chi-squared p = {test.p_value:.2g}", "Compensator", "Events")
    legend(axes)
