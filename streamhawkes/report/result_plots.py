"""What `FitResult.plot` draws."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamhawkes.estimation.inference.diagnostics import autocorrelations
from streamhawkes.estimation.nonparametric.fit import NonparametricFit
from streamhawkes.estimation.regression.result import RegressionFit
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.sample import Sample
from streamhawkes.report.count_panels import log_scale_if_wide, thinned, type_style
from streamhawkes.report.fit_plots import branching_panel, excitation_panel, strongest_pairs
from streamhawkes.report.panels import autocorrelation_panel, qq_panel
from streamhawkes.report.regression_plots import plot_regression
from streamhawkes.report.style import (
    DPI,
    INK,
    MUTED,
    NotebookFigure,
    label,
    legend,
    literal,
    style_axes,
)
from streamhawkes.report.trend_plots import plot_trend

_POINTS = 1500
_MOST_PATHS, _MOST_NAMED = 12, 8
_UNITS = "the data's unit"


def result_figure(result: FitResult | NonparametricFit) -> Figure:
    """The intensity above; below it the kernels and the residuals' Q-Q and autocorrelation."""
    if isinstance(result, NonparametricFit):
        return plot_trend(result, result.times)
    if isinstance(result, RegressionFit):
        return plot_regression(result)
    model, sample, residuals = result.model, result.sample, result.residuals()
    layout = [["intensity"] * 3, ["kernel", "qq", "lags"]]
    if model.names:
        layout = [["intensity"] * 2, ["branching", "kernel"], ["qq", "lags"]]
    figure = NotebookFigure(figsize=(11, 3.2 * len(layout)), dpi=DPI, layout="constrained")
    panels = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    for axes in panels.values():
        style_axes(axes)
    _intensity(panels["intensity"], model, sample)
    gaps = np.diff(np.unique(sample.times), prepend=0.0)
    lags = np.geomspace(np.quantile(gaps, 0.01), sample.longest, 300)
    kernels = strongest_pairs(model) if model.names else {"": model.kernel}
    excitation_panel(kernels, lags, _UNITS, panels["kernel"])
    qq_panel(panels["qq"], residuals)
    correlations = autocorrelations(residuals) if np.ptp(residuals) else np.empty(0)
    autocorrelation_panel(panels["lags"], correlations, len(residuals))
    if model.names:
        branching_panel(panels["branching"], model)
    figure.suptitle(literal(result.description, 120), fontsize=11, color=INK)
    return figure


def _intensity(axes: Axes, model: Any, sample: Sample) -> None:
    """As the mean over each short span, which misses no spike and has no pole."""
    paths, start = sample.each[:_MOST_PATHS], 0.0
    shown = sum(path.end for path in paths)
    for number, path in enumerate(path for path in paths if path.end):
        edges = np.linspace(0.0, path.end, 2 + int(_POINTS * path.end / shown))
        totals = model.compensator(path.times, edges, marks=path.marks, types=path.types)
        rates = np.diff(totals.reshape(len(edges), -1), axis=0) / edges[1]
        for kind, name in enumerate(model.names or [""]):
            style = type_style(kind, "" if number else name)
            axes.plot(start + edges[1:], rates[:, kind], linewidth=0.8, **style)  # type: ignore[arg-type]
        if number:
            axes.axvline(start, color=MUTED, linewidth=0.8, linestyle="--")
        start += path.end
    log_scale_if_wide(axes)
    times = sample.times[sample.times <= shown]
    rug = times[thinned(len(times))]
    axes.vlines(rug, 0, 0.03, transform=axes.get_xaxis_transform(), color=INK, linewidth=0.3)
    axes.set_xlim(0, shown)
    title = (
        f"Intensity on {len(paths)} of {len(sample.paths):,} paths" if sample.paths else "Intensity"
    )
    label(axes, title, f"Time, in {_UNITS}", "Rate")
    if len(model.names) <= _MOST_NAMED:
        legend(axes)
