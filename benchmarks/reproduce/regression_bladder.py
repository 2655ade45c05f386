"""Bai, Chen and Chen, table 3: the bladder tumours."""

from pathlib import Path

from benchmarks.reproduce._context import Context, print_table
from streamhawkes.estimation.regression.comparison import ExcitationComparison, compare_excitations
from streamhawkes.feeds.research.paths import read_paths

MINUS_LOG_LIKELIHOODS = {"none": 732.43, "constant": 713.08, "exponential": 710.33}
# Of the intercept, pyridoxine, thiotepa, number and size.
ESTIMATES = {
    "none": (0.035, 7.9e-4, -0.027, 0.014, -0.0018),
    "constant": (0.021, -0.0065, -0.017, 0.010, -9.6e-5),
    "exponential": (0.019, -0.002, -0.014, 0.0088, -3e-5),
    "spline": (0.019, -0.007, -0.0157, 0.0096, 1e-4),
}
ERRORS = {
    "none": (0.0093, 0.0094, 0.0077, 0.0029, 0.0021),
    "constant": (0.0084, 0.0084, 0.0072, 0.0027, 0.0018),
    "exponential": (0.0081, 0.0085, 0.0069, 0.0026, 0.0017),
    "spline": (0.0083, 0.0082, 0.0070, 0.0027, 0.0018),
}


def fit_all(file: Path, pad: float = 0.5) -> ExcitationComparison:
    return compare_excitations(read_paths(file, ["treatment", "number", "size"], pad=pad))


def run(context: Context) -> None:
    fits, plain = (fit_all(context.file("bladder1.csv"), pad).fits for pad in (0.5, 0.0))
    print_table(
        ["excitation", "published -ℓ", "ours", "ours without the half month"],
        [
            [
                name,
                str(MINUS_LOG_LIKELIHOODS.get(name, "")),
                *(f"{-f[name].log_likelihood:.2f}" for f in (fits, plain)),
            ]
            for name in fits
        ],
    )
    rows = []
    for excitation, fit in fits.items():
        published = ESTIMATES[excitation], ERRORS[excitation]
        for name, value, error in zip(fit.coefficients, *published, strict=True):
            ours = f"{fit.params[name]:.3g} ({fit.std_errors[name]:.2g})"
            apart = f"{abs(fit.params[name] - value) / error:.2f}"
            rows.append([excitation, name, f"{value:g} ({error:g})", ours, apart])
    print_table(["excitation", "coefficient", "published (s.e.)", "ours", "apart, in s.e."], rows)
    spline, count = fits["spline"], context.replications or 200
    print(spline.description)
    print(spline.bootstrap(count, seed=context.seed, executor=context.executor).summary() + "\n")
