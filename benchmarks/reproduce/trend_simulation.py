"""Chen and Hall, section 3: the parsimonious estimator's targets and errors."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid

import streamhawkes as sh
from benchmarks.reproduce._context import Context, print_table
from streamhawkes.arrays import Floats
from streamhawkes.estimation.nonparametric.fit import fit_nonparametric
from streamhawkes.estimation.nonparametric.flattest import Excitations, flattest_baseline
from streamhawkes.process.components.trends import Piecewise

# The paper prints cos(8t²), but its figures are those of cos(2πt²).
PRINTED, USED = 8.0, 2 * np.pi
TARGETS = {"square": "(0.67, 1.27)", "entropy": "(0.63, 1.13)"}
ERRORS = {50: 3.342, 100: 1.896, 200: 1.104, 400: 0.665}
AVERAGES = {
    "square": ["(1.02, 1.55)", "(0.89, 1.53)", "(0.77, 1.37)", "(0.70, 1.28)"],
    "entropy": ["(0.74, 0.78)", "(0.69, 0.94)", "(0.64, 0.95)", "(0.62, 0.98)"],
}
GRID = np.linspace(0, 1, 4097)


def baseline(frequency: float) -> Callable[[Floats], Floats]:
    return lambda times: 20 + np.cos(frequency * times**2)


def mean_intensity(frequency: float) -> Floats:
    """`ν(t) + ∫ ν(u) exp(u - t) du`, for the excitation `exp(-2t)`."""
    rates = baseline(frequency)(GRID)
    return rates + np.exp(-GRID) * cumulative_trapezoid(rates * np.exp(GRID), GRID, initial=0)


def target(frequency: float, disorder: str) -> tuple[float, float]:
    excitations = Excitations((0.0, 100.0), (0.01, 100.0))
    choice = flattest_baseline(GRID, mean_intensity(frequency), excitations, disorder == "entropy")
    return choice[0].height, choice[0].decay


def replicate(scale: int, seed: tuple[int, ...]) -> list[float]:
    """One path's integrated squared error, then its height and decay by each disorder."""
    knots = np.linspace(0, 1, 64) ** 0.7
    immigrants = Piecewise(knots, scale * baseline(USED)(knots), interpolate=True)
    times = sh.Model(immigrants, sh.Exponential(0.5, 0.5)).simulate(1, np.random.default_rng(seed))
    fits = [fit_nonparametric(times, 1.0, disorder=disorder) for disorder in TARGETS]
    truth = np.interp(fits[0].grid, GRID, mean_intensity(USED))
    error = trapezoid((fits[0].mean_intensity / scale - truth) ** 2, fits[0].grid)
    return [error, *(fit.params[name] for fit in fits for name in ("height", "decay"))]


def _pair(values: Floats | tuple[float, float], digits: int = 2) -> str:
    return f"({values[0]:.{digits}f}, {values[1]:.{digits}f})"


def run(context: Context) -> None:
    print_table(
        ["disorder", "published", "with cos(2πt²)", "with cos(8t²)"],
        [
            [name, published, *(_pair(target(frequency, name), 3) for frequency in (USED, PRINTED))]
            for name, published in TARGETS.items()
        ],
    )
    count, errors, averages = context.replications or 1000, [], []
    for place, (scale, published) in enumerate(ERRORS.items()):
        seeds = [(context.seed, scale, i) for i in range(count)]
        results = np.array(context.map(partial(replicate, scale), seeds))
        noise = results[:, 0].std(ddof=1) / count**0.5
        errors.append([scale, published, f"{results[:, 0].mean():.3f}", f"{noise:.3f}"])
        for disorder, estimates in zip(TARGETS, (results[:, 1:3], results[:, 3:]), strict=True):
            tame = estimates[estimates[:, 1] < 99]
            ours = _pair(tame.mean(axis=0)), f"{len(tame) / count:.1%}"
            averages.append([disorder, scale, AVERAGES[disorder][place], *ours])
    print_table(["n", "published MISE", "ours", "Monte Carlo error"], errors)
    header = ["disorder", "n", "published average", "ours", "not a spike"]
    print_table(header, sorted(averages, key=lambda row: row[0] != "square"))
