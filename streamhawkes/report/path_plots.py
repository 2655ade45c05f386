"""Forecasts and simulated paths."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamhawkes.arrays import Floats, Integers
from streamhawkes.process.prediction.multi_next_event import MultiCountForecast
from streamhawkes.report.count_panels import count_curve, log_scale_if_wide, thinned, type_style
from streamhawkes.report.style import BAND, BLUE, INK, label, legend, literal, new_figure

_MOST_NAMED, _MOST_PATHS = 8, 40


def forecast_figure(
    lags: Floats,
    wait: Mapping[str, Floats],
    hazards_by_type: Mapping[str, Floats],
    counts: MultiCountForecast,
    level: float,
    units: str,
) -> Figure:
    """`wait` has the next event's probability, density and hazard at `lags`."""
    figure, (chance, density, hazard, fan) = new_figure(2, 2, width=10, height=3.2)
    along, many = f"Lag, in {units}", len(hazards_by_type) > 0
    main = {"color": INK if many else BLUE, "label": "any"}
    chance.semilogx(lags, wait["probability"], color=main["color"])
    chance.set_ylim(0, 1.02)
    label(chance, "Next event", along, "Probability by then")
    curves = [(wait["hazard"], main)]
    curves += [(own, type_style(k, name)) for k, (name, own) in enumerate(hazards_by_type.items())]
    for rates, style in curves:
        density.semilogx(lags, lags * rates * (1 - wait["probability"]), **style)
        hazard.semilogx(lags, rates, **style)
    log_scale_if_wide(hazard)
    density.set_ylim(bottom=0)
    label(density, "Density", along, "Density of the log wait")
    label(hazard, "Hazard", along, "Rate, if no event comes first")
    if 0 < len(hazards_by_type) <= _MOST_NAMED:
        legend(density, loc="best")
    _fan(fan, counts, level, along)
    return figure


def _fan(axes: Axes, counts: MultiCountForecast, level: float, along: str) -> None:
    def from_zero(values: Floats) -> Floats:
        return np.append(0.0, values)

    lags, (lower, upper) = from_zero(counts.total.horizons), counts.total.interval(level)
    band = f"{100 * level:g}% interval"
    axes.fill_between(lags, from_zero(lower), from_zero(upper), color=BAND, linewidth=0, label=band)
    colour = INK if counts.by_type else BLUE
    axes.plot(lags, from_zero(counts.total.mean), color=colour, label="mean")
    for kind, own in enumerate(counts.by_type.values()):
        axes.plot(lags, from_zero(own.mean), **type_style(kind, ""))  # type: ignore[arg-type]
    label(axes, "Counts", along, "Events so far")
    legend(axes)


def paths_figure(
    paths: Sequence[tuple[Floats, Integers | None, Floats | None]],
    names: Sequence[str],
    span: float,
    units: str,
) -> Figure:
    """Counts of each path of (times, types, marks), over the events of the first."""
    figure, (counts, events) = new_figure(2, 1, height=2.6, sharex=True, height_ratios=[2, 1])
    faint = {"alpha": 0.4, "linewidth": 0.7} if len(paths) > 1 else {}
    for place, (times, types, _) in enumerate(paths[:_MOST_PATHS]):
        for kind, name in enumerate(names or [""]):
            own = times if types is None else times[types == kind]
            style = type_style(kind, "" if place else name)
            count_curve(counts, own, span, **style, **faint)
            if not place and paths[0][2] is None:
                shown = own[thinned(len(own))]
                events.vlines(shown, kind - 0.4, kind + 0.4, style["color"], linewidth=0.3)
    times, _, marks = paths[0]
    if marks is None:
        events.set_yticks(range(len(names)), [literal(name, 14) for name in names])
    else:
        largest = np.argsort(marks)[-5000:]
        events.vlines(times[largest], 0, marks[largest], BLUE, linewidth=0.6)
    label(counts, "Simulated counts", y="Events so far")
    title = "Events of the first path" if len(paths) > 1 else "Events"
    label(events, title, f"Time, in {units}", "" if marks is None else "Mark")
    if 0 < len(names) <= _MOST_NAMED:
        legend(counts)
    return figure
