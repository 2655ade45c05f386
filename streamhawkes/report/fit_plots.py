"""A fitted model beside its data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from streamhawkes.arrays import Floats, Integers
from streamhawkes.estimation.inference.comparison import Comparison
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.clock import DailyClock
from streamhawkes.process.components.baselines import Baseline, Renewal
from streamhawkes.process.components.general_kernels import as_general
from streamhawkes.process.components.kernels import Exponential, Kernel
from streamhawkes.process.components.trends import Trend
from streamhawkes.process.model import Model
from streamhawkes.process.multi import MultiModel
from streamhawkes.process.sample import Sample
from streamhawkes.report.count_panels import (
    count_curve,
    log_scale_if_wide,
    thinned,
    type_style,
    widen,
)
from streamhawkes.report.style import BLUE, INK, MUTED, ORANGE, label, legend, literal, new_figure

_MOST_LABELLED = 8  # types, for numbers in cells and names in legends
_MOST_PAIRS = 9
_INSIDE: dict[str, Any] = {"loc": "best"}


def fit_figure(
    result: FitResult,
    sample: Sample,
    p_immigrant: Floats,
    units: str,
    comparison: Comparison | None = None,
) -> Figure:
    model, clock, (times, end, _, types) = result.model, result.model.clock, sample[:4]
    gaps = np.diff(np.unique(times), prepend=0.0)
    lags = np.geomspace(np.quantile(gaps, 0.01), end, 300)
    panels: list[Callable[[Axes], None]]
    if isinstance(model, MultiModel):
        assert types is not None
        baselines = dict(zip(model.names, model.baselines, strict=True))
        kernels = strongest_pairs(model)
        panels = [
            partial(branching_panel, model=model),
            partial(_counts_by_type, times, types, model.names, end, units),
        ]
    else:
        baselines, kernels = {"": model.baseline}, {"": model.kernel}
        panels = [
            partial(_counts, model, sample, p_immigrant, units),
            partial(_declustering, times, p_immigrant, units),
        ]
    panels += [
        partial(_immigration, baselines, lags[lags <= 10 * gaps.max()], sample.longest, units),
        partial(excitation_panel, kernels, lags, units),
    ]
    panels += [partial(_time_of_day, clock)] if clock else []
    panels += [partial(_comparison, comparison)] if comparison else []
    figure, all_axes = new_figure((len(panels) + 1) // 2, 2, width=11, height=3.4)
    for axes, draw in zip(all_axes, panels, strict=False):
        draw(axes)
    if len(panels) % 2:
        widen(*all_axes[-2:])
    figure.suptitle(literal(result.description, 120), fontsize=11, color=INK)
    return figure


def branching_panel(axes: Axes, model: MultiModel) -> None:
    """The branching matrix as a heat map: a row per child type, a column per parent type."""
    matrix, places = model.branching_matrix, range(len(model.names))
    shades = LinearSegmentedColormap.from_list("branching", ["#f7fafd", BLUE, "#0b3156"])
    top = max(matrix.max(), 0.1)
    image = axes.imshow(matrix, cmap=shades, vmin=0, vmax=top, aspect="auto")
    names, crowded = [literal(name, 14) for name in model.names], len(places) > _MOST_LABELLED
    axes.set_xticks(places, names, rotation=90 if len(places) > 5 else 0)
    axes.set_yticks(places, names)
    axes.grid(visible=False)
    label(axes, f"Branching, spectral radius {model.spectral_radius:.3g}", "Parent", "Child")
    if crowded:
        axes.figure.colorbar(image, ax=axes).ax.tick_params(labelsize=8)
        return
    for (child, parent), value in np.ndenumerate(matrix):
        colour = "white" if value > 0.4 * top else INK
        axes.text(parent, child, f"{value:.3f}", ha="center", va="center", color=colour, fontsize=9)


def strongest_pairs(model: MultiModel) -> dict[str, Kernel]:
    pairs = [
        (f"{parent[:10]} → {child[:10]}", kernel)
        for child, row in zip(model.names, model.kernels, strict=True)
        for parent, kernel in zip(model.names, row, strict=True)
        if kernel.branching_ratio > 1e-3
    ]
    return dict(sorted(pairs, key=lambda pair: -pair[1].branching_ratio)[:_MOST_PAIRS])


def _counts(model: Model, sample: Sample, p_immigrant: Floats, units: str, axes: Axes) -> None:
    times, end, places = sample.times, sample.end, thinned(len(sample.times))
    filtered = [model.filter(path.times, marks=path.marks) for path in sample.each]
    compensator = -np.cumsum(np.concatenate([own.log_survival for own in filtered]))
    count_curve(axes, times, end, color=INK, label="events")
    axes.plot(times[places], compensator[places], color=BLUE, label="compensator")
    axes.plot(times[places], np.cumsum(p_immigrant)[places], color=ORANGE, label="immigrants")
    label(axes, "Counts", f"Time, in {units}", "So far")
    legend(axes)


def _counts_by_type(
    times: Floats, types: Integers, names: tuple[str, ...], end: float, units: str, axes: Axes
) -> None:
    for kind, name in enumerate(names):
        count_curve(axes, times[types == kind], end, **type_style(kind, name))
    label(axes, "Counts", f"Time, in {units}", "Events so far")
    if len(names) <= _MOST_LABELLED:
        legend(axes, **_INSIDE)


def _declustering(times: Floats, p_immigrant: Floats, units: str, axes: Axes) -> None:
    places = thinned(len(times))
    axes.plot(times[places], p_immigrant[places], ".", color=ORANGE, markersize=3, alpha=0.6)
    axes.set_ylim(-0.03, 1.03)
    label(axes, "Declustering", f"Time, in {units}", "P(immigrant)")


def _immigration(
    baselines: dict[str, Baseline], ages: Floats, end: float, units: str, axes: Axes
) -> None:
    label(axes, "Immigration", f"Time since the last immigrant, in {units}", "Rate")
    for kind, (name, baseline) in enumerate(baselines.items()):
        if isinstance(baseline, Trend):
            times = np.linspace(0.0, getattr(baseline, "period", end), 1000)
            axes.plot(times, baseline.rate(times), color=BLUE)
            axes.set_ylim(bottom=0)
            label(axes, "Immigration", f"Time, in {units}", "Rate")
        elif isinstance(baseline, Renewal):
            wait = Model(baseline, Exponential(0.0, 1.0)).next_event([])
            seen = ages[wait.cumulative_hazard(ages) < 20]
            axes.semilogx(seen, wait.hazard(seen), **type_style(kind, name))
        else:
            axes.text(0.5, 0.5, "No immigrants", ha="center", color=MUTED)
            axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    if axes.get_xscale() == "log":
        log_scale_if_wide(axes)
    if 1 < len(baselines) <= _MOST_LABELLED:
        legend(axes, **_INSIDE)


def excitation_panel(kernels: dict[str, Kernel], lags: Floats, units: str, axes: Axes) -> None:
    """Integrated, so that terms decades apart all show."""
    for kind, (name, kernel) in enumerate(kernels.items()):
        axes.semilogx(lags, as_general(kernel).integral(lags), **type_style(kind, name))
    axes.set_ylim(bottom=0)
    label(axes, "Excitation", f"Lag, in {units}", "Children of one event so far")
    if any(kernels):
        legend(axes, loc="upper left", bbox_to_anchor=(1, 1))


def _time_of_day(clock: DailyClock, axes: Axes) -> None:
    hours = np.linspace(0, 24, 1440, endpoint=False)
    axes.plot(hours, clock.pace(hours / 24 * clock.day - clock.origin), color=BLUE)
    axes.axhline(1, color=MUTED, linewidth=0.8)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, None))
    label(axes, "Time of day", "Hour (UTC for timestamps)", "Seasonal factor")


def _comparison(comparison: Comparison, axes: Axes) -> None:
    fits = [row.fit for row in comparison.rows]
    names = [fit.description.split("types, ")[-1] for fit in fits]
    for word in (" baselines", " baseline", " kernels", " kernel", " of order"):
        names = [name.replace(word, "") for name in names]
    axes.barh(names, [fit.aic - fits[0].aic for fit in fits], color=BLUE, height=0.6)
    axes.invert_yaxis()
    label(axes, "Comparison", "AIC over the best")
