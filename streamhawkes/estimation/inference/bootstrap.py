"""The parametric bootstrap: fit paths simulated from a fit, and take percentiles."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.parallel import Progress, parallel_map
from streamhawkes.process.sample import central_tails
from streamhawkes.process.simulation.paths import Seed, generator

Draw = tuple[dict[str, float], dict[str, Floats]]  # parameters and curves, by name


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The estimates from paths that were simulated from a fit.

    Attributes:
        params: Each parameter's estimate in each replication.
        grid: Where the curves are evaluated.
        curves: Each curve by name, with a row per replication.
        failed: How many replications could not be fitted, and are left out.
    """

    params: dict[str, Floats]
    grid: Floats
    curves: dict[str, Floats]
    failed: int

    @property
    def replications(self) -> int:
        """How many replications were fitted."""
        return len(next(iter(self.params.values())))

    @property
    def std_errors(self) -> dict[str, float]:
        """The standard deviation of each parameter's estimates."""
        return {name: float(np.std(draws, ddof=1)) for name, draws in self.params.items()}

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Percentile intervals.

        Args:
            level: The coverage, between 0 and 1.

        Returns:
            The lower and upper end for each parameter.
        """
        return {
            name: tuple(_percentiles(draws, level).tolist()) for name, draws in self.params.items()
        }

    def band(self, curve: str, level: float = 0.95) -> Floats:
        """A curve's pointwise band.

        Args:
            curve: A key of `curves`.
            level: The coverage, between 0 and 1.

        Returns:
            The lower and the upper limits on `grid`, as two rows.
        """
        if curve not in self.curves:
            raise ParameterError(f"the curves are {', '.join(self.curves)}, not {curve!r}")
        return _percentiles(self.curves[curve], level)

    def summary(self, level: float = 0.95) -> str:
        """Describe the bootstrap.

        Args:
            level: The coverage, between 0 and 1.

        Returns:
            A table of standard errors and intervals.
        """
        names = {name: name if name.isprintable() else repr(name) for name in self.params}
        width, errors = max(map(len, names.values())), self.std_errors
        failed = f", and {self.failed} more that could not be fitted" * bool(self.failed)
        lines = [
            f"bootstrap of {self.replications} replications{failed}",
            f"{'':<{width}}  {'std error':>11}  {level * 100:g}% percentile interval",
        ]
        for name, (low, high) in self.intervals(level).items():
            lines.append(f"{names[name]:<{width}}  {errors[name]:>11.3g}  {low:.4g} to {high:.4g}")
        return "\n".join(lines)

    def to_dict(self, level: float = 0.95) -> dict[str, Any]:
        """Plain data for JSON.

        Args:
            level: The coverage, between 0 and 1.

        Returns:
            The standard errors, intervals and bands.
        """
        return {
            "replications": self.replications,
            "failed": self.failed,
            "level": level,
            "std_errors": self.std_errors,
            "intervals": self.intervals(level),
            "grid": self.grid.tolist(),
            "bands": {name: self.band(name, level).tolist() for name in self.curves},
        }


def run_bootstrap(
    replicate: Callable[[np.random.Generator], Draw],
    grid: Floats,
    replications: int,
    seed: Seed,
    executor: Executor | None,
    progress: Progress | None,
) -> Bootstrap:
    """Each replication has its own random stream, so the result is the same on any executor."""
    if not isinstance(replications, int | np.integer) or replications < 2:
        raise ParameterError(f"a bootstrap needs 2 or more replications, not {replications!r}")
    streams = generator(seed).spawn(replications)
    results = parallel_map(functools.partial(_attempt, replicate), streams, executor, progress)
    draws = [result for result in results if not isinstance(result, str)]
    if len(draws) < max(2, replications / 2):
        reason = next(result for result in results if isinstance(result, str))
        failed = replications - len(draws)
        raise FitError(f"{failed} of {replications} bootstrap replications failed: {reason}")
    params, curves = (
        {name: np.array([part[name] for part in parts]) for name in parts[0]}
        for parts in zip(*draws, strict=True)
    )
    return Bootstrap(params, grid, curves, replications - len(draws))


def _attempt(
    replicate: Callable[[np.random.Generator], Draw], random: np.random.Generator
) -> Draw | str:
    try:
        return replicate(random)
    except FitError as error:
        return str(error)


def _percentiles(draws: Floats, level: float) -> Floats:
    return np.quantile(draws, central_tails(level), axis=0)
