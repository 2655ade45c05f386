"""The estimator from event times to a baseline curve, an excitation and their bootstrap."""

import copy
import functools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.inference.bootstrap import Bootstrap, Draw, run_bootstrap
from streamhawkes.estimation.nonparametric.flattest import Choice, Excitations, flattest_baseline
from streamhawkes.estimation.nonparametric.mean_intensity import cosine_series, reflected_kernel
from streamhawkes.estimation.parallel import Progress
from streamhawkes.notebook import html_table
from streamhawkes.process.components.trends import Piecewise
from streamhawkes.process.filtering.state import MAX_KNOTS
from streamhawkes.process.model import Model
from streamhawkes.process.observed import takes_events
from streamhawkes.process.sample import checked_times
from streamhawkes.process.simulation.paths import Seed

MIN_EVENTS = 20
_LEAST_CELLS, _CELLS_PER_BANDWIDTH = 512, 32
_FINEST = 500  # bandwidths, or cosine terms, over the span
_BOUND = 100.0  # the paper's, on heights and decays per span
_CHOICES = {
    "smoother": ("kernel", "cosine"),
    "disorder": ("square", "entropy"),
    "excitation": ("exponential", "power"),
    "parents": ("smoothed", "events"),
}


@dataclass(frozen=True, eq=False)
class NonparametricFit:
    """A baseline curve, and the excitation that leaves it flattest.

    Attributes:
        grid: Evenly spaced times from 0 to the end.
        mean_intensity: The smoothed event rate on `grid`.
        baseline: The rate of immigrants on `grid`.
        choice: The excitation's height and decay, with the disorder that they leave.
        excitations: The family and the ranges that were searched.
        events: How many events were fitted.
        description: The method in a few words.
        refit: A function that fits other times with the same options.
        times: The events.
    """

    grid: Floats = field(repr=False)
    mean_intensity: Floats = field(repr=False)
    baseline: Floats = field(repr=False)
    choice: Choice
    excitations: Excitations
    events: int
    description: str
    refit: Callable[[Floats], "NonparametricFit"] = field(repr=False)
    times: Floats = field(repr=False)

    @property
    def params(self) -> dict[str, float]:
        """The excitation's height, decay and branching ratio."""
        height, decay, offset = self.choice.height, self.choice.decay, self.excitations.offset
        return {"height": height, "decay": decay, "branching": height * (offset or 1.0) / decay}

    @property
    def feasible(self) -> bool:
        """Whether some excitation in range leaves the baseline nowhere negative."""
        return not self.choice.negative_share

    @functools.cached_property
    def model(self) -> Model:
        """The estimate with its baseline thinned to the knots that a stream can carry."""
        kept = _thinned(self.grid, self.baseline)
        baseline = Piecewise(list(self.grid[kept]), list(self.baseline[kept]), interpolate=True)
        return Model(baseline, self.excitations.kernel(self.choice.height, self.choice.decay))

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt the estimates, as a sentence."""
        found = []
        if not self.feasible:
            found.append(
                "No excitation in range keeps the baseline from going negative: it was raised to "
                f"zero over {self.choice.negative_share:.1%} of the span."
            )
        height, decay, bounds = self.choice.height, self.choice.decay, self.excitations
        if not height:
            found.append("No excitation flattens the baseline, so the decay means nothing.")
        elif np.isclose(decay, bounds.decays, 1e-3, 0).any() or height in (
            bounds.heights[0],
            bounds.tallest(decay),
        ):
            found.append("The excitation is at the edge of its range, which therefore decides it.")
        return found

    def bootstrap(
        self,
        replications: int = 500,
        *,
        seed: Seed = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Bootstrap:
        """Refit to paths simulated from `model`.

        Args:
            replications: How many paths to simulate and fit.
            seed: A whole number or a NumPy generator, which fixes the random draws.
            executor: Where the work runs; by default on a thread per core.
            progress: A function to call with the fraction done.

        Returns:
            The estimates of `params`, and the curves `mean_intensity` and `baseline`.
        """
        replicate = functools.partial(_replicate, self.model, self.grid, self.refit)
        return run_bootstrap(replicate, self.grid, replications, seed, executor, progress)

    def summary(self) -> str:
        """Describe the fit.

        Returns:
            The baseline's range, the excitation's parameters, and any warnings.
        """
        rates = self.baseline
        lines = [
            f"{self.description}; {self.events:,} events up to {self.grid[-1]:g}",
            f"baseline from {rates.min():.4g} to {rates.max():.4g}, "
            f"disorder {self.choice.disorder:.4g}",
            "",
            *(f"{name:<9}  {value:>11.4g}" for name, value in self.params.items()),
        ]
        return "\n".join(lines + [""] * bool(self.warnings) + self.warnings)

    def plot(self) -> Any:
        """Draw the event rate, the baseline and the residuals, as `plot_trend` does.

        Returns:
            A matplotlib figure, which a notebook shows and `savefig` writes.
        """
        from streamhawkes.report.result_plots import result_figure

        return result_figure(self)

    def _repr_html_(self) -> str:
        rows = ([name, f"{value:.4g}"] for name, value in self.params.items())
        return html_table(
            self.summary().splitlines()[:2], ["parameter", "estimate"], rows, self.warnings
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON.

        Returns:
            The parameters, warnings and curves, by name.
        """
        return {
            "description": self.description,
            "events": self.events,
            "end": float(self.grid[-1]),
            "params": self.params,
            "offset": self.excitations.offset,
            "disorder": self.choice.disorder,
            "feasible": self.feasible,
            "negative_share": self.choice.negative_share,
            "warnings": self.warnings,
            "grid": self.grid.tolist(),
            "mean_intensity": self.mean_intensity.tolist(),
            "baseline": self.baseline.tolist(),
        }


@takes_events()
def fit_nonparametric(
    times: ArrayLike,
    end: float | None = None,
    *,
    smoother: str = "kernel",
    bandwidth: float | None = None,
    terms: int | None = None,
    disorder: str = "square",
    excitation: str = "exponential",
    offset: float | None = None,
    heights: tuple[float, float] | None = None,
    decays: tuple[float, float] | None = None,
    parents: str = "smoothed",
) -> NonparametricFit:
    """Smooth the events, then choose the excitation that leaves the flattest baseline.

    Args:
        times: Increasing event times, observed from 0; or dates.
        end: When observation ended; by default the last time.
        smoother: "kernel" for a kernel density estimate, or "cosine" for a series.
        bandwidth: That of the kernel smoother, by default `end / N^¼` for N events.
        terms: Those of the cosine smoother, by default `N^¼`.
        disorder: How flatness is measured, "square" or "entropy".
        excitation: "exponential" for `height · exp(-decay · t)`, or "power" for `height · (1 + t /
            offset)^(-decay - 1)`.
        offset: That of the power law, by default a tenth of the span.
        heights: The least and greatest height to search, by default 0 and `100 / end`.
        decays: The same for the decay, by default `0.01 / end` to `100 / end`, or 0.001 to 9 for
            the power law.
        parents: What excites, the "smoothed" rate or the "events" themselves.

    Returns:
        The baseline curve and the excitation.
    """
    names = {"smoother": smoother, "disorder": disorder, "excitation": excitation}
    names["parents"] = parents
    for name, value in names.items():
        if value not in _CHOICES[name]:
            raise ParameterError(f"{name} is {' or '.join(_CHOICES[name])}, not {value!r}")
    times, end = checked_times(times, end)
    if len(times) < MIN_EVENTS:
        raise FitError(f"this fit needs at least {MIN_EVENTS} events, and there are {len(times)}")
    heights, decays = copy.copy(heights), copy.copy(decays)  # a list may change later
    excitations = _excitations(excitation, offset, heights, decays, end)
    grid, mean, smoothing = _smooth(times, end, smoother, bandwidth, terms)
    cell_rates = np.histogram(times, grid)[0] / grid[1] if parents == "events" else None
    choice, baseline = flattest_baseline(grid, mean, excitations, disorder == "entropy", cell_rates)
    options: dict[str, Any] = names | {"bandwidth": bandwidth, "terms": terms, "offset": offset}
    refit = functools.partial(fit_nonparametric, end=end, heights=heights, decays=decays, **options)
    description = f"nonparametric baseline ({smoothing}, {disorder} disorder), {excitation} kernel"
    return NonparametricFit(
        grid, mean, baseline, choice, excitations, len(times), description, refit, times
    )


def _smooth(
    times: Floats, end: float, smoother: str, bandwidth: float | None, terms: int | None
) -> tuple[Floats, Floats, str]:
    """The grid, the mean intensity on it, and a few words on how."""
    if (terms if smoother == "kernel" else bandwidth) is not None:
        raise ParameterError("bandwidth is for the kernel smoother, and terms for the cosine one")
    if smoother == "kernel":
        bandwidth = end / len(times) ** 0.25 if bandwidth is None else bandwidth
        if not end / _FINEST <= bandwidth <= end:
            raise ParameterError(
                f"bandwidth must be from {end / _FINEST:g} to the span, {end:g}, not {bandwidth:g}"
            )
        grid = _grid(end, end / bandwidth)
        return grid, reflected_kernel(times, grid, bandwidth), f"bandwidth {bandwidth:.4g}"
    terms = round(len(times) ** 0.25) if terms is None else terms
    if not isinstance(terms, int | np.integer) or not 1 <= terms <= _FINEST:
        raise ParameterError(f"terms must be a whole number from 1 to {_FINEST}, not {terms!r}")
    grid = _grid(end, terms)
    return grid, cosine_series(times, grid, terms), f"{terms} cosine terms"


def _grid(end: float, features: float) -> Floats:
    cells = 2 ** math.ceil(math.log2(max(_LEAST_CELLS, _CELLS_PER_BANDWIDTH * features)))
    return np.linspace(0.0, end, cells + 1)


def _excitations(
    kind: str,
    offset: float | None,
    heights: tuple[float, float] | None,
    decays: tuple[float, float] | None,
    end: float,
) -> Excitations:
    heights, skip_spike = heights or (0.0, _BOUND / end), decays is None
    if kind == "exponential":
        if offset is not None:
            raise ParameterError("offset is for the power excitation")
        decays, most = decays or (1 / (_BOUND * end), _BOUND / end), 1e300
    else:
        offset, decays, most = end / 10 if offset is None else offset, decays or (0.001, 9.0), 19.0
        if not 0 < offset < math.inf:
            raise ParameterError(f"offset must be finite and positive, not {offset:g}")
    if len(heights) != 2 or not 0 <= heights[0] <= heights[1] < math.inf:
        raise ParameterError(f"heights must be a finite range from 0 or more, not {heights}")
    if len(decays) != 2 or not 0 < decays[0] <= decays[1] <= most:
        limit = "finite" if offset is None else f"at most {most:g}"
        raise ParameterError(f"decays must be a range that is positive and {limit}, not {decays}")
    return Excitations((float(heights[0]), float(heights[1])), decays, offset, skip_spike)


def _thinned(grid: Floats, curve: Floats) -> list[int]:
    """Grid points for straight pieces, each added where those so far miss the curve most."""
    kept = [0, len(grid) - 1]
    for _ in range(MAX_KNOTS - 2):
        misses = np.abs(curve - np.interp(grid, grid[kept], curve[kept]))
        kept = sorted({*kept, int(misses.argmax())})
    return kept


def _replicate(
    model: Model,
    grid: Floats,
    refit: Callable[[Floats], NonparametricFit],
    random: np.random.Generator,
) -> Draw:
    fit = refit(model.simulate(grid[-1], random))
    curves = {"mean_intensity": fit.mean_intensity, "baseline": fit.baseline}
    return fit.params, {name: np.interp(grid, fit.grid, curve) for name, curve in curves.items()}
