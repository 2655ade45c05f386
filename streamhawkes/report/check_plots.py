"""Residuals of a model, and its mean count."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from streamhawkes.arrays import Floats
from streamhawkes.estimation.inference.diagnostics import ResidualCheck, autocorrelations
from streamhawkes.report.count_panels import count_curve, widen
from streamhawkes.report.panels import autocorrelation_panel, qq_panel
from streamhawkes.report.style import BLUE, INK, label, legend, new_figure

_MOST_SERIES = 7


def check_figure(
    series: Mapping[str, Floats],
    checks: Mapping[str, ResidualCheck],
    times: Floats,
    mean_count: tuple[Floats, Floats] | None,
    units: str,
) -> Figure:
    """A row per series; of many, the first two and those that fit worst."""
    names = list(checks)
    if len(names) > _MOST_SERIES:
        names[2:] = sorted(names[2:], key=lambda name: checks[name].ks.p_value)[: _MOST_SERIES - 2]
    figure, axes = new_figure(len(names) + bool(mean_count), 2, width=10)
    for row, name in enumerate(names):
        values, found = series[name], checks[name]
        qq_panel(axes[2 * row], values, f"Q-Q of {name[:30]}: KS p = {found.ks.p_value:.3g}")
        title = f"Autocorrelation: Ljung-Box p = {found.ljung_box.p_value:.3g}"
        correlations = autocorrelations(values, found.lags)
        autocorrelation_panel(axes[2 * row + 1], correlations, len(values), title)
    if mean_count:
        counts = axes[-2]
        widen(counts, axes[-1])
        count_curve(counts, times, mean_count[0][-1], color=INK, label="events")
        counts.plot(*mean_count, color=BLUE, label="the model's mean")
        label(counts, "Counts", f"Time, in {units}", "Events so far")
        legend(counts)
    return figure
