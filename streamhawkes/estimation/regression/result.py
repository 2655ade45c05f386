"""What a regression fit returns."""

import functools
import html
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError
from streamhawkes.estimation.inference.bootstrap import Bootstrap, Draw, run_bootstrap
from streamhawkes.estimation.parallel import Progress
from streamhawkes.estimation.regression.model import Regression, Residuals
from streamhawkes.estimation.regression.paths import Paths
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.components.general_kernels import as_general
from streamhawkes.process.components.splines import Spline
from streamhawkes.process.simulation.paths import Seed

_CURVE_POINTS = 200


@dataclass(frozen=True, kw_only=True, eq=False)
class RegressionFit(FitResult):
    """A `FitResult` whose `params` are the coefficients, then the excitation's, named `kernel_...`.

    Attributes:
        model: The fitted regression.
        paths: The data.
        excitation: The excitation's form.
        refit: A function that fits other paths with the same options.
        aic_by_intervals: The AIC of a spline with each number of intervals that was fitted.
        on_floor: How many paths have a baseline that only the constraint holds positive.
    """

    model: Regression
    paths: Paths
    excitation: str
    refit: Callable[[Paths], "RegressionFit"] = field(repr=False)
    aic_by_intervals: dict[int, float] = field(default_factory=dict, repr=False)
    on_floor: int = 0

    @property
    def coefficients(self) -> dict[str, float]:
        """The baseline's coefficients, by name."""
        return dict(zip(self.model.coding.names, self.model.coefficients, strict=True))

    @property
    def z_values(self) -> dict[str, float]:
        """Each coefficient over its standard error."""
        errors = self.std_errors
        return {
            name: value / (errors[name] or math.nan) for name, value in self.coefficients.items()
        }

    @property
    def p_values(self) -> dict[str, float]:
        """Two-sided, for a coefficient of zero."""
        return {name: math.erfc(abs(z) / math.sqrt(2)) for name, z in self.z_values.items()}

    @property
    def description(self) -> str:
        """The model's family in a few words."""
        if self.excitation != "spline":
            return f"regression with {self.excitation.replace('none', 'no')} excitation"
        kernel: Any = self.model.kernel
        count = len(kernel.knots) - 1
        chosen = ", by AIC" if len(self.aic_by_intervals) > 1 else ""
        return (
            f"regression with spline excitation (order {kernel.order}, "
            f"{count} interval{'s' * (count > 1)} up to {kernel.knots[-1]:g}{chosen})"
        )

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt the estimates, as a sentence."""
        found = [] if self.converged else ["The fit did not converge."]
        if self.on_floor:
            found.append(
                f"The baseline of {self.on_floor} of the paths is held just above zero, so the "
                "standard errors are only a guide: try a bootstrap."
            )
        if self.excitation != "none" and not self.model.branching_ratio:
            found.append("The excitation is estimated to be zero.")
        elif self.excitation == "exponential" and self.at_bounds:
            found.append("The excitation's mean delay is at the limit of what the data can show.")
        if any(math.isnan(z) for z in self.z_values.values()):
            found.append("The likelihood is too flat for a standard error of every coefficient.")
        return found

    @property
    def lags(self) -> Floats:
        """A grid on which the excitation's shape shows."""
        kernel = self.model.kernel
        if not isinstance(kernel, Spline):
            return np.linspace(0.0, min(self.end, 5 * kernel.terms()[1][0]), _CURVE_POINTS)
        along = np.linspace(0, len(kernel.knots) - 1, _CURVE_POINTS)
        return np.interp(along, np.arange(len(kernel.knots)), kernel.knots)

    def residuals(self) -> Residuals:  # type: ignore[override]
        """The residuals of the fitted paths.

        Returns:
            The compensator over each wait.
        """
        return self.model.residuals(self.paths)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def bootstrap(
        self,
        replications: int = 200,
        *,
        seed: Seed = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Bootstrap:
        """Refit to simulated paths with these covariates and ends, choosing the knots anew.

        Args:
            replications: How many paths to simulate and fit.
            seed: A whole number or a NumPy generator, which fixes the random draws.
            executor: Where the work runs; by default on a thread per core.
            progress: A function to call with the fraction done.

        Returns:
            The estimates of the coefficients and the branching ratio, and the curve `excitation`.
        """
        replicate = functools.partial(_replicate, self.model, self.paths, self.refit, self.lags)
        return run_bootstrap(replicate, self.lags, replications, seed, executor, progress)

    def summary(self) -> str:
        """Describe the fit.

        Returns:
            A table of estimates, with any warnings and notes.
        """
        errors, z_values, p_values = self.std_errors, self.z_values, self.p_values
        shown = self.coefficients if self.excitation == "spline" else self.params
        names = {name: name if name.isprintable() else repr(name) for name in shown}
        width = max(map(len, names.values()))
        lines = [
            f"{self.description}; {len(self.paths):,} paths, {self.events:,} events",
            f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}, "
            f"branching ratio {self.model.branching_ratio:.3g}",
            "",
            f"{'':<{width}}  {'estimate':>11}  {'std error':>11}  {'z':>7}  {'p':>8}",
        ]
        for name, value in shown.items():
            error = "-" if math.isnan(errors[name]) else f"{errors[name]:.3g}"
            line = f"{names[name]:<{width}}  {value:>11.5g}  {error:>11}"
            if math.isfinite(z_values.get(name, math.nan)):
                line += f"  {z_values[name]:>7.2f}  {p_values[name]:>8.2g}"
            lines.append(line)
        remarks = [*self.warnings, *self.notes]
        return "\n".join(lines + [""] * bool(remarks) + remarks)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON.

        Returns:
            That of a `FitResult`, with the coefficients' tests and the kernel.
        """
        tests = {"z_values": self.z_values, "p_values": self.p_values}
        return (
            super().to_dict()
            | {
                key: {name: value if math.isfinite(value) else None for name, value in row.items()}
                for key, row in tests.items()
            }
            | {
                "paths": len(self.paths),
                "excitation": self.excitation,
                "kernel": self.model.kernel.to_dict(),
                "branching_ratio": self.model.branching_ratio,
                "aic_by_intervals": self.aic_by_intervals,
            }
        )


def _replicate(
    model: Regression,
    paths: Paths,
    refit: Callable[[Paths], RegressionFit],
    lags: Floats,
    random: np.random.Generator,
) -> Draw:
    fit = refit(model.simulate(paths, random))
    if not fit.converged:
        raise FitError("the fit did not converge")
    params = fit.coefficients | {"kernel_branching": fit.model.branching_ratio}
    return params, {"excitation": as_general(fit.model.kernel).density(lags)}
