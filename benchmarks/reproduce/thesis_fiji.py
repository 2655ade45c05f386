"""Thesis section 5.7.1: earthquakes around Fiji and Vanuatu."""

import numpy as np

import streamhawkes as sh
from benchmarks.reproduce._context import Context, print_table
from streamhawkes.arrays import Floats, Integers
from streamhawkes.estimation.inference.diagnostics import check_residuals

END = 9130.999988425925
NAMES = ("Fiji", "Vanuatu")

# The published estimates, with the one negative branching (-0.0375) set to 0.
_PUBLISHED = sh.MultiModel(
    [sh.Weibull(0.470, 19.97), sh.Weibull(0.342, 10.36)],
    [
        [sh.Exponential(0.428, 394), sh.Exponential(0.367, 394)],
        [sh.Exponential(0.382, 566), sh.Exponential(0.0, 566)],
    ],
    NAMES,
)


def load(context: Context) -> tuple[Floats, Integers]:
    path = context.file("fiji_vanuatu.csv")
    times, types = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T
    return times.copy(), types.astype(np.int64) - 1


def run(context: Context) -> None:
    times, types = load(context)
    models = {"published, cut at 0": _PUBLISHED}
    for label, start in (("fit from there", _PUBLISHED), ("fit from scratch", None)):
        fit = sh.fit(times, END, types=types, names=NAMES, shared_means=True, start=start)
        models[label] = fit.model
    columns = []
    for model in models.values():
        upcoming = model.next_event(times, types, END)
        found = check_residuals(model.residuals(times, types), 30)
        figures = model.params | {
            "minus log-likelihood": f"{-model.log_likelihood(times, types, END, tolerance=0):.3f}",
            "Anderson-Darling p": found.anderson_darling.p_value,
            "KS p": found.ks.p_value,
            "Ljung-Box p": found.ljung_box.p_value,
            "P(Fiji is next)": float(upcoming.type_probabilities()[0]),
        }
        chances = {
            f"P(within {days} days)": upcoming.probability(days) for days in (20, 40, 60, 80)
        }
        columns.append(figures | chances)
    print_table(["", *models], ([name, *(own[name] for own in columns)] for name in columns[0]))
