"""Thesis section 3.7.2: 121 hourly fits to AUD/USD mid-price changes."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

import streamhawkes as sh
from benchmarks.reproduce._context import Context, print_table
from streamhawkes.arrays import Floats
from streamhawkes.estimation.inference.diagnostics import check_residuals

_HOUR = 3600.0
_PUBLISHED = {
    "hours that pass KS and Ljung-Box at 1%": "100 (82.6%)",
    "median branching ratio": "0.66",
    "its quartiles": "0.53, 0.80",
    "its range": "0.29, 0.98",
    "shape's 95% interval below 1": "94.2%",
    "fits that did not converge": "",
    "total log-likelihood": "",
}
# The likelihood has several modes. The thesis does not give its start; this one gives its figures.
_FITS: dict[str, dict[str, Any]] = {
    "Weibull, one start": {"start": sh.Model(sh.Weibull(1.0, 1.0), sh.Exponential(0.5, 1.0))},
    "Weibull": {"baseline": "weibull"},
    "gamma": {"baseline": "gamma"},
}


def _fit_hour(options: dict[str, Any], times: Floats) -> tuple[float, ...]:
    fit = sh.fit(times, _HOUR, **options)
    check = check_residuals(fit.model.residuals(times))
    passes = min(check.ks.p_value, check.ljung_box.p_value) >= 0.01
    bursty = fit.intervals()["shape"][1] < 1
    return passes, fit.params["branching"], bursty, fit.converged, fit.log_likelihood


def _figures(context: Context, options: dict[str, Any], hours: list[Floats]) -> list[str]:
    results = np.array(context.map(partial(_fit_hour, options), hours))
    passes, branching, bursty, converged, log_likelihoods = results.T
    least, lower, median, upper, most = np.quantile(branching, [0, 0.25, 0.5, 0.75, 1])
    return [
        f"{passes.sum():.0f} ({passes.mean():.1%})",
        f"{median:.2f}",
        f"{lower:.2f}, {upper:.2f}",
        f"{least:.2f}, {most:.2f}",
        f"{bursty.mean():.1%}",
        f"{np.sum(converged == 0)}",
        f"{log_likelihoods.sum():.1f}",
    ]


def run(context: Context) -> None:
    week = pl.read_csv(context.file("audusd_midprice_changes.csv.gz"))
    hours = [hour["time"].to_numpy() for hour in week.partition_by("hour")]
    ours = [_figures(context, options, hours) for options in _FITS.values()]
    rows = zip(_PUBLISHED, _PUBLISHED.values(), *ours, strict=True)
    print_table(["", "published, Weibull", *_FITS], rows)
