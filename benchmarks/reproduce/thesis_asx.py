"""Thesis section 6.5: large losses of five Australian stocks, and their VaR."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import stats

import streamhawkes as sh
from benchmarks.reproduce._context import Context, print_table

STOCKS = "JBH", "ABC", "CPU", "DOW", "JHX"
_BASELINES = "poisson", "weibull", "gamma"
_LEVELS = 0.95, 0.99

# Table 6.2.2's threshold, and then table 6.5.1: xi, a, b, KS p, Ljung-Box p.
_EXCESSES = {
    "JBH": "2.425 0.113 1.213 0.133 0.772 0.319",
    "ABC": "2.281 0.118 1.124 0.088 0.774 0.468",
    "CPU": "2.082 0.129 0.748 0.286 0.812 0.006",
    "DOW": "2.662 0.337 1.192 0.007 0.458 0.065",
    "JHX": "2.645 0.098 1.089 0.122 0.963 0.000",
}
# Tables 6.5.2 and 6.5.3, by baseline: shape, scale, mean, delta, branching, KS p, Ljung-Box p, AIC.
_TIMES = {
    "JBH": (
        "1 22.67 42.82 1.643 0.564 0.049 0.015 1613.36",
        "1.544 28.07 29.30 0.694 0.609 0.146 0.019 1609.37",
        "1.983 12.44 29.87 0.772 0.599 0.189 0.019 1609.60",
    ),
    "ABC": (
        "1 23.37 51.84 0.722 0.575 0.008 0.185 1625.59",
        "1.384 24.50 35.37 0.571 0.555 0.044 0.187 1622.72",
        "1.606 13.21 37.37 0.700 0.530 0.064 0.177 1622.37",
    ),
    "CPU": (
        "1 27.30 41.77 0.170 0.639 0.067 0.340 1634.97",
        "1.322 29.74 32.61 0.152 0.639 0.116 0.314 1634.06",
        "1.704 15.66 32.13 0.160 0.630 0.131 0.314 1633.00",
    ),
    "DOW": (
        "1 19.90 20.44 0.110 0.498 0.074 0.287 1644.57",
        "1.768 30.49 15.49 0.084 0.633 0.230 0.139 1640.93",
        "7.129 4.95 17.51 0.079 0.719 0.244 0.071 1640.48",
    ),
    "JHX": (
        "1 21.82 47.92 0.800 0.549 0.019 0.332 1627.29",
        "1.374 25.39 36.19 0.552 0.575 0.065 0.345 1623.64",
        "1.705 12.76 36.12 0.686 0.546 0.109 0.355 1622.41",
    ),
}


class Losses(NamedTuple):
    """Daily log losses in percent, from 2006 to 2016. Day `i`, from 1, is time `i`."""

    percent: np.ndarray
    years: np.ndarray
    threshold: float

    def exceedances(self, days: int) -> tuple[np.ndarray, np.ndarray]:
        places = np.flatnonzero(self.percent[:days] > self.threshold)
        return places + 1.0, self.percent[places] - self.threshold

    def fit(self, baseline: str) -> sh.FitResult:
        days = int(np.sum(self.years <= 2015))
        times, marks = self.exceedances(days)
        return sh.fit(times, days, marks=marks, baseline=baseline)


def losses_of(prices: pl.DataFrame, stock: str) -> Losses:
    year = pl.col("date").dt.year()
    own = prices.filter(year.is_between(2006, 2016), symbol=stock).sort("date")
    percent, years = -100 * np.diff(np.log(own["close"])), own["date"].dt.year().to_numpy()[1:]
    return Losses(percent, years, float(np.quantile(percent[years <= 2015], 0.9)))


def value_at_risk(model: sh.Model, losses: Losses, level: float) -> np.ndarray:
    """Each day's, by (6.3.22), from the exceedances of earlier days."""
    times, marks = losses.exceedances(len(losses.percent))
    days = np.arange(len(losses.percent) + 1.0)
    chance = -np.expm1(-np.diff(model.compensator(times, days, marks=marks)))
    sizes = model.marks
    previous = np.append(sizes.mean, marks)[np.searchsorted(times, days[:-1], "right")]
    excess = (sizes.a + sizes.b * previous) / sizes.xi * ((chance / (1 - level)) ** sizes.xi - 1)
    return losses.threshold + np.maximum(excess, 0.0)


def _beside(ours: list[float], published: str) -> list[str]:
    pairs = zip(ours, published.split(), strict=True)
    return [f"{value:.{len(text.partition('.')[2])}f} ({text})" for value, text in pairs]


def _p_values(residuals: np.ndarray) -> list[float]:
    check = sh.check_residuals(residuals)
    return [check.ks.p_value, check.ljung_box.p_value]


def _time_figures(fit: sh.FitResult) -> list[float]:
    """The thesis's AIC is of the times alone."""
    found, sizes = fit.params, fit.model.marks
    waits = [found["shape"], found["scale"]] if "shape" in found else [1, 1 / found["rate"]]
    aic = fit.aic + 2 * sizes.log_likelihood(fit.sample.marks) - 2 * 3
    kernel = [found[name] for name in ("mean", "delta", "branching")]
    return [*waits, *kernel, *_p_values(fit.residuals()), aic]


def _breaches(model: sh.Model, losses: Losses) -> list[str]:
    cells = []
    for first in (2012, 2016):
        for level in _LEVELS:
            beyond = (losses.percent > value_at_risk(model, losses, level))[losses.years >= first]
            test = stats.binomtest(int(beyond.sum()), len(beyond), 1 - level, "greater")
            cells.append(f"{beyond.mean():.2%}, p {test.pvalue:.2f}")
    return cells


def run(context: Context) -> None:
    prices = pl.read_csv(context.file("asx_daily.csv.gz"), try_parse_dates=True)
    excesses, times, backtest = [], [], []
    for stock in STOCKS:
        losses = losses_of(prices, stock)
        for baseline, published in zip(_BASELINES, _TIMES[stock], strict=True):
            fit = losses.fit(baseline)
            times.append([stock, baseline, *_beside(_time_figures(fit), published)])
            if baseline != "weibull":
                backtest.append([stock, baseline, *_breaches(fit.model, losses)])
        ours = [losses.threshold, *(fit.params[name] for name in ("xi", "a", "b"))]
        ours += _p_values(fit.model.mark_residuals(fit.sample.marks))
        excesses.append([stock, *_beside(ours, _EXCESSES[stock])])
    tests = "KS p", "Ljung-Box p"
    print_table(["stock", "threshold", "xi", "a", "b", *tests], excesses)
    parameters = "shape", "scale", "mean", "delta", "branching"
    print_table(["stock", "baseline", *parameters, *tests, "AIC"], times)
    spans = [f"{span}, {level:.0%}" for span in ("2012 to 2016", "2016") for level in _LEVELS]
    print_table(["stock", "baseline", *spans], backtest)
