"""Thesis section 3.7.1: earthquakes near Japan, 1885 to 1980."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

import streamhawkes as sh
from benchmarks.reproduce._context import Context, print_table
from streamhawkes.arrays import Floats
from streamhawkes.estimation.inference.diagnostics import burstiness, check_residuals
from streamhawkes.estimation.inference.uncertainty import forecast_counts_with_uncertainty
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.prediction.counts import CountForecast

END = 35_064.0
TO_MID_2016 = 12_965.0
_RENEWAL = ("0.314 (0.019)", "22.2 (5.47)", "0.512 (0.047)", "1266 (356)", "0.93", "0.22")
_OMORI = (
    "0.00523 (0.000934)",
    "0.0448 (0.00496)",
    "0.0167 (0.00886)",
    "0.996 (0.0372)",
    "0.48",
    "0.00015",
)


def _fit_rows(
    label: str, fit: FitResult, times: Floats, published: Sequence[str]
) -> Iterator[tuple[str, str, str]]:
    check = check_residuals(fit.model.residuals(times))
    ours = {name: f"{fit.params[name]:.4g} ({error:.3g})" for name, error in fit.std_errors.items()}
    ours |= {"KS p": f"{check.ks.p_value:.3g}", "Ljung-Box p": f"{check.ljung_box.p_value:.3g}"}
    for (name, figure), printed in zip(ours.items(), published, strict=True):
        yield f"{label}: {name}", printed, figure


def _counts(forecast: CountForecast) -> str:
    (low,), (high,) = forecast.interval()
    return f"{forecast.median[0]:.0f}, {forecast.mean[0]:.0f}, {low:.0f} to {high:.0f}"


def run(context: Context) -> None:
    times = pl.read_csv(context.file("japan_quakes.csv"))["time"].to_numpy()
    fit, omori = sh.fit(times, END), sh.fit(times, END, baseline="poisson", kernel="omori")
    upcoming = fit.model.next_event(times, END)
    chances = np.diff(upcoming.probability(100.0 * np.arange(5)))
    request = {
        "horizons": TO_MID_2016,
        "paths": context.replications or 10_000,
        "seed": context.seed,
    }
    plain = fit.model.forecast_counts(times, END, **request)
    uncertain = forecast_counts_with_uncertainty(fit, times, END, **request)
    rows = [
        ("burstiness", "366.9", f"{burstiness(times):.1f}"),
        *_fit_rows("Weibull, exponential", fit, times, _RENEWAL),
        *_fit_rows("Poisson, Omori", omori, times, _OMORI),
        ("first event by 100 days", "30%, 20%, 13%, 10%", ", ".join(f"{p:.1%}" for p in chances)),
        ("hazard on the first day", "0.36%", f"{upcoming.hazard(0.0):.2%}"),
        ("count to mid-2016: median, mean, 95%", "149, 211, 18 to 1011", _counts(plain)),
        ("the same with parameter uncertainty", "", _counts(uncertain)),
    ]
    print_table(["", "published", "ours"], rows)
