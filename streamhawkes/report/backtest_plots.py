"""The figures of one symbol in a backtest report."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from streamhawkes.arrays import Floats
from streamhawkes.engine.backtest.checks import percent
from streamhawkes.engine.backtest.curves import Curves, LossCurves
from streamhawkes.engine.backtest.next_event import NextEventScores
from streamhawkes.engine.backtest.scores import ArrivalScores, SymbolScores
from streamhawkes.report import style
from streamhawkes.report.panels import autocorrelation_panel, qq_panel
from streamhawkes.report.style import label, legend, literal, new_figure
from streamhawkes.report.timeline import Timeline

_WIDTH = 10.0
_LOSS_GREY = "#b4bdc7"
_MOST_TYPES = 6
_PARAMETERS = {
    ("arrivals", "branching_ratio"): "Arrivals: branching ratio",
    ("arrivals", "shape"): "Arrivals: immigration shape",
    ("arrivals", "scale"): "Arrivals: immigration scale",
    ("arrivals", "rate"): "Arrivals: immigration rate",
    ("tail", "branching"): "Tail: branching",
    ("tail", "xi"): "Tail: Pareto shape",
    ("tail", "threshold"): "Tail: threshold",
}


class Plot(NamedTuple):
    title: str
    caption: str
    figure: Figure


def timeline_of(curves: Curves) -> Timeline | None:
    """One axis for all of a symbol's figures: by bar if there are bars, else by the clock."""
    if curves.losses:
        return Timeline(curves.losses.times)
    return Timeline(curves.event_times[[0, -1]]) if len(curves.event_times) else None


def plots_of(scores: SymbolScores) -> Iterator[Plot]:
    if not (curves := scores.curves):
        return
    timeline = timeline_of(curves)
    if timeline and curves.losses and scores.risk:
        yield _losses(curves.losses, [risk.level for risk in scores.risk], timeline, scores.loss)
    if timeline and scores.arrivals and len(curves.event_times):
        yield _intensity(curves, scores.unit, timeline)
    if timeline and curves.parameters:
        yield _parameters(curves, timeline)
    if scores.arrivals:
        yield _residuals(curves, scores.arrivals)
    if scores.arrivals and scores.arrivals.p_next:
        yield _calibration(scores.arrivals.p_next)


def _losses(losses: LossCurves, levels: Sequence[float], timeline: Timeline, loss: str) -> Plot:
    figure, panels = new_figure(len(levels), width=_WIDTH, height=2.3)
    places = timeline(losses.times)
    low, high = np.minimum(losses.best, 0), np.maximum(losses.worst, 0)
    for column, (axes, level) in enumerate(zip(panels, levels, strict=True)):
        axes.vlines(places, low, high, color=_LOSS_GREY, linewidth=0.7, label="Loss")
        axes.plot(places, losses.es[:, column], color=style.ORANGE, linewidth=0.8, label="ES")
        axes.plot(places, losses.var[:, column], color=style.BLUE, linewidth=1.0, label="VaR")
        breach = losses.breach[:, column]
        axes.plot(places, breach, "o", color=style.RED, markersize=2.4, label="Breach")
        top = 1.06 * max(high.max(), min(losses.es[:, column].max(), 2 * high.max())) or 1e-4
        axes.set_ylim(max(1.05 * low.min(), -0.3 * top) - 0.01 * top, top)
        axes.yaxis.set_major_formatter(PercentFormatter(1.0) if loss == "log" else "{x:,.10g}")
        label(axes, f"{percent(level)} VaR and ES")
        timeline.mark(axes)
    legend(panels[0])
    caption = (
        "Each bar's loss, against the forecast made before it opened. Gains "
        "lie below zero, and large ones are cut off."
    )
    if losses.stride > 1:
        caption += (
            f" A stroke spans the losses of {losses.stride:,} bars, with their mean VaR and ES"
            " and their largest breach."
        )
    return Plot("Losses", caption, figure)


def _intensity(curves: Curves, unit: str, timeline: Timeline) -> Plot:
    figure, (rate, gain) = new_figure(2, width=_WIDTH, height=2.0)
    places = timeline(curves.event_times)
    shown = _on_axis(places)
    rate.semilogy(places[shown], curves.intensity[shown], color=style.BLUE, linewidth=0.9)
    _plain_log_labels(rate)
    label(rate, "Intensity just before events", y=f"Events per {unit}")
    rivals = zip(("Over Poisson", "Over plain Hawkes"), (style.GREEN, style.PURPLE), strict=True)
    for column, (name, colour) in enumerate(rivals):
        gain.plot(places[shown], curves.gains[shown, column], color=colour, label=name)
    gain.axhline(0, color=style.MUTED, linewidth=0.8)
    gain.yaxis.set_major_formatter("{x:,.10g}")
    label(gain, "Log score gained so far")
    legend(gain)
    for axes in (rate, gain):
        timeline.mark(axes)
    caption = "Where the gain rises, the model is forecasting better than that rival."
    if curves.event_stride > 1:
        caption += f" Each intensity is the geometric mean over {curves.event_stride:,} events."
    return Plot("Intensity", caption, figure)


def _on_axis(places: Floats) -> slice:
    """Events are often forecast before the first bar is, which is where the axis starts."""
    return slice(max(int(np.count_nonzero(places == 0)) - 1, 0), None)


def _plain_log_labels(axes: Axes) -> None:
    low, high = axes.get_ylim()
    if high < 100 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _parameters(curves: Curves, timeline: Timeline) -> Plot:
    names_of: dict[tuple[str, str], list[str]] = {}
    for part, name in curves.parameters:
        names_of.setdefault((part, name.partition("[")[0]), []).append(name)
    keys = [key for key in _PARAMETERS if key in names_of]
    figure, panels = new_figure(-(-len(keys) // 3), 3, width=_WIDTH, height=1.8)
    for axes in panels[len(keys) :]:
        axes.set_visible(False)
    for axes, key in zip(panels, keys, strict=False):
        for name in names_of[key][:_MOST_TYPES]:
            times, values = curves.parameters[key[0], name]
            kind = literal(name.partition("[")[2][:-1], 12)
            places, values = np.append(timeline(times), 1.0), np.append(values, values[-1])
            shown = _on_axis(places)
            axes.step(places[shown], values[shown], where="post", linewidth=1.2, label=kind)
        if len(names_of[key]) > 1:
            legend(axes, loc="best", ncols=3, handlelength=1, columnspacing=1)
        label(axes, _PARAMETERS[key])
        timeline.mark(axes, 4)
    caption = (
        "Each step is an adopted refit. Branching is the share of events that earlier events "
        "caused; a shape below 1 means that the others come in bursts too."
    )
    return Plot("Parameters over time", caption, figure)


def _residuals(curves: Curves, arrivals: ArrivalScores) -> Plot:
    figure, (left, right) = new_figure(1, 2, width=_WIDTH, height=3.2, width_ratios=(1, 1.9))
    qq_panel(left, curves.residual_quantiles, count=arrivals.residuals)
    autocorrelation_panel(right, curves.autocorrelations, arrivals.residuals)
    caption = (
        "A residual is the forecast probability of a wait no longer than the one that came. A "
        "right model keeps within the shaded 95% bands. With many events the bands are so narrow "
        "that the size of a departure says more than its p-value. Times on a grid leave steps."
    )
    return Plot("Residuals", caption, figure)


def _calibration(scores: NextEventScores) -> Plot:
    figure, (left, right) = new_figure(1, 2, width=_WIDTH, height=3.2, width_ratios=(1, 1.9))
    counts, means, came = np.array(
        [[b.forecasts, b.mean, b.came_true] for b in scores.calibration]
    ).T
    reach = 1.96 * np.sqrt(means * (1 - means) / counts)
    left.vlines(means, means - reach, means + reach, color=style.BAND, linewidth=6)
    left.plot([0, 1], [0, 1], color=style.MUTED, linewidth=0.8)
    left.plot(means, came, "o", color=style.BLUE, markersize=3.5, clip_on=False)
    left.set(xlim=(0, 1), ylim=(0, 1))
    label(left, "Calibration of p_next", "Forecast", "Came true")
    right.vlines(means, 0, counts, color=style.BLUE, linewidth=8)
    right.set(xlim=(0, 1), ylim=(0, None))
    right.yaxis.set_major_formatter("{x:,.10g}")
    label(right, "How often each was forecast", "Forecast", "Events")
    caption = (
        "Forecasts after each event's last fill, in bins of 0.05, against how often the next event "
        "came within the lookahead. A right model keeps within the shaded 95% bands."
    )
    return Plot("The next event", caption, figure)
