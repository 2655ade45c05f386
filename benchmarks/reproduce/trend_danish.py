"""Chen and Hall, section 4: the Danish fire claims."""

import numpy as np
from scipy.stats import chisquare

import streamhawkes as sh
from benchmarks.reproduce._context import Context, print_table
from streamhawkes.arrays import Floats
from streamhawkes.estimation.inference.uniformity import compensator, uniformity_test
from streamhawkes.estimation.nonparametric.fit import fit_nonparametric
from streamhawkes.estimation.result import FitResult

YEARS = 11.0
# Each model's options, its published estimates with standard errors, and its published p-value.
MODELS = {
    "constant": (
        {"baseline": "poisson"},
        {"a": (137.9, 12.87), "β1": (14.84, 4.03), "β2": (49.24, 16.52)},
        0.02,
    ),
    "linear, no excitation": (
        {"baseline": "linear", "order": 0},
        {"a": (155.4, 7.81), "b": (83.13, 14.22)},
        0.02,
    ),
    "linear": (
        {"baseline": "linear"},
        {"a": (123.2, 11.1), "b": (63.77, 15.26), "β1": (13.48, 3.86), "β2": (63.19, 19.05)},
        0.14,
    ),
}


def as_published(fit: FitResult) -> tuple[Floats, Floats]:
    """Estimates and standard errors for `a + b · t / 11` and `β1 · exp(-β2 · t)`."""
    jacobian = np.diag([YEARS if name == "slope" else 1.0 for name in fit.params])
    values = jacobian @ list(fit.params.values())
    if "mean" in fit.params:
        branching, decay = fit.params["branching"], 1 / fit.params["mean"]
        values[-2:] = branching * decay, decay
        jacobian[-2:, -2:] = [[decay, -branching * decay**2], [0.0, -(decay**2)]]
    return values, np.sqrt(np.diag(jacobian @ fit.covariance @ jacobian.T))


def published_test(model: sh.Model, times: Floats) -> float:
    """Bins of 200 up to 2200, all taken as equally likely, though the last is not full."""
    levels = compensator(model, times, YEARS)[0]
    return float(chisquare(np.histogram(levels, np.arange(0, 2201, 200))[0]).pvalue)


def run(context: Context) -> None:
    times = np.loadtxt(context.file("danish.csv"), delimiter=",", skiprows=1, usecols=2)
    rows, models = [], []
    for name, (options, published, p_value) in MODELS.items():
        fit = sh.fit(times, YEARS, **options)
        models.append((name, fit.model, p_value))
        for (symbol, theirs), *ours in zip(published.items(), *as_published(fit), strict=True):
            apart = f"{ours[0] / theirs[0] - 1:+.1%}"
            rows.append([name, symbol, theirs[0], ours[0], apart, theirs[1], ours[1]])
    print_table(["baseline", "", "published", "ours", "apart", "published s.e.", "our s.e."], rows)

    free = fit_nonparametric(times, YEARS)
    draws = free.bootstrap(
        context.replications or 500, seed=context.seed, executor=context.executor
    )
    published = {"height": (0.068, "0.016 to 0.211"), "decay": (0.130, "-0.111 to 0.521")}
    print_table(
        ["", "published", "ours", "published 95% interval", "ours"],
        [
            [
                name,
                value,
                free.params[name],
                ends,
                "{:.3f} to {:.3f}".format(*draws.intervals()[name]),
            ]
            for name, (value, ends) in published.items()
        ],
    )
    print_table(
        ["baseline", "published p", "ours, in the paper's bins", "ours, in equal bins"],
        [
            [
                name,
                p,
                f"{published_test(model, times):.3f}",
                f"{uniformity_test(model, times, YEARS).p_value:.3f}",
            ]
            for name, model, p in [("nonparametric", free.model, 0.69), *models]
        ],
    )
