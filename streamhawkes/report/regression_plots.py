"""A regression's coefficients, excitation and Nelson-Aalen residual plots."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamhawkes.estimation.inference.bootstrap import Bootstrap
from streamhawkes.estimation.regression.comparison import ExcitationComparison
from streamhawkes.estimation.regression.result import RegressionFit
from streamhawkes.process.components.general_kernels import as_general
from streamhawkes.report.style import BAND, BLUE, MUTED, label, legend, literal, new_figure

_MAX_STEPS = 1500
_MAX_COEFFICIENTS = 25


def plot_regression(
    fit: RegressionFit,
    bootstrap: Bootstrap | None = None,
    comparison: ExcitationComparison | None = None,
) -> Figure:
    """Coefficients and excitation, then the residuals of this fit or of each one compared.

    Args:
        fit: The regression to draw.
        bootstrap: Its bootstrap, which gives the excitation's band.
        comparison: Fits with the other excitations.

    Returns:
        A matplotlib figure.
    """
    fits = list(comparison.fits.values()) if comparison else [fit]
    if comparison:
        figure, panels = new_figure(3, 2, width=10)
    else:
        figure, panels = new_figure(1, 3, width=13, height=3.8)
    _coefficients(panels[0], fit)
    _excitation(panels[1], fit, bootstrap, [other for other in fits if other is not fit])
    for axes, each in zip(panels[2:], fits, strict=True):
        _nelson_aalen(axes, each)
    return figure


def _coefficients(axes: Axes, fit: RegressionFit) -> None:
    names, errors = list(fit.coefficients)[:_MAX_COEFFICIENTS], fit.std_errors
    values, reaches = [fit.params[n] for n in names], [1.96 * errors[n] for n in names]
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.errorbar(values, range(len(names)), xerr=np.nan_to_num(reaches), fmt="o", color=BLUE, ms=4)
    axes.set_yticks(range(len(names)), [literal(name, 24) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    which = "Coefficients" if len(names) == len(fit.coefficients) else "First coefficients"
    label(axes, f"{which}, with 95% intervals", "Baseline rate per unit of covariate")


def _excitation(
    axes: Axes, fit: RegressionFit, bootstrap: Bootstrap | None, others: list[RegressionFit]
) -> None:
    lags = fit.lags
    for each in [fit, *(other for other in others if other.excitation != "none")]:
        curve = as_general(each.model.kernel).density(lags)
        axes.plot(lags, curve, ls="-" if each is fit else "--", label=each.excitation)
    if bootstrap:
        low, high = bootstrap.band("excitation")
        axes.fill_between(lags, low, high, color=BAND, linewidth=0, label="95% band")
    top = axes.dataLim.y1
    if lags[-1] - lags[-2] > 30 * lags[1]:  # knots spaced by logarithm
        own = as_general(fit.model.kernel).density(lags)
        axes.set(xscale="log", xlim=(lags[1], lags[-1]))
        if own.any():
            axes.set(yscale="log", ylim=(max(own[own > 0].min() / 2, top * 1e-9), 2 * top))
    else:
        axes.set(xlim=(0, lags[-1]), ylim=(0, 1.05 * top or 1))
    label(axes, "Excitation", "Time since an event", "Added rate")
    legend(axes, loc="upper right")


def _nelson_aalen(axes: Axes, fit: RegressionFit) -> None:
    waits, hazard, errors = (np.append(0.0, row) for row in fit.residuals().nelson_aalen())
    # Spread over the axis, so that the few long waits are all drawn.
    drawn = np.unique(np.searchsorted(waits, np.linspace(0, waits[-1], _MAX_STEPS)))
    waits, hazard, reach = waits[drawn], hazard[drawn], 1.96 * errors[drawn]
    low, high = np.maximum(hazard - reach, 0), hazard + reach
    axes.fill_between(waits, low, high, step="post", color=BAND, linewidth=0, label="95% band")
    axes.step(waits, hazard, where="post", color=BLUE, label="Nelson-Aalen")
    axes.axline((0, 0), slope=1, color=MUTED, linewidth=0.8, label="Right model")
    axes.set(xlim=(0, waits[-1] or 1), ylim=(0, 1.15 * max(waits[-1], hazard[-1])))
    name = fit.excitation.replace("none", "no")
    label(axes, f"Residuals with {name} excitation", "Residual wait", "Cumulative hazard")
    legend(axes, loc="upper left")
