"""What a fit returns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.inference.covariance import sandwich_covariance
from streamhawkes.notebook import html_table
from streamhawkes.plain import plain
from streamhawkes.process.sample import Sample, central_tails

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_BLOCKS, _MOST_BLOCKS, _EVENTS_PER_BLOCK = 10, 50, 500


@dataclass(frozen=True, kw_only=True, eq=False)
class FitResult:
    """A fitted model, and how far to trust it.

    Attributes:
        model: The model at the maximum.
        log_likelihood: Its log-likelihood.
        params: The estimates, by name.
        converged: Whether the search reached a maximum.
        events: How many events were fitted.
        end: When observation ended.
        covariance_of: The covariance of `params`, or a function that computes it on first use.
        at_bounds: The parameters that lie on a bound.
        notes: Remarks on the data and the model.
        method: The method of maximisation.
        free_parameters: How many parameters are free, if not all.
        signed: The parameters that may be negative.
        doubts: What is wrong with the data as they were given.
        solutions: What the search left, from which errors and plots are made.
        blocks: If the errors are sandwich errors, over how many blocks or paths.
        likelihood_error: For censored times, the Monte Carlo error of `log_likelihood`.
    """

    model: Any
    log_likelihood: float
    params: dict[str, float]
    converged: bool
    events: int
    end: float
    covariance_of: Floats | Callable[[], Floats] | None = field(default=None, repr=False)
    at_bounds: Sequence[str] = ()
    notes: Sequence[str] = ()
    method: str = ""
    free_parameters: int | None = field(default=None, repr=False)
    signed: Sequence[str] = field(default=(), repr=False)
    doubts: Sequence[str] = field(default=(), repr=False)
    solutions: Sequence[Any] = field(default=(), repr=False)
    blocks: int | None = field(default=None, repr=False)
    likelihood_error: float = field(default=0.0, repr=False)

    @property
    def sample(self) -> Sample:
        """The events as fitted: in seconds if they were dates, and drawn if they were censored."""
        if not self.solutions:
            raise ParameterError("only a result of `fit` keeps its events")
        return self.solutions[0].problem.sample

    def residuals(self) -> Floats:
        """Rosenblatt residuals of the fitted times: independent and uniform if the model is right.

        Returns:
            A residual for each distinct time, path after path.
        """
        paths = [
            (path.times, {"marks": path.marks, "types": path.types}) for path in self.sample.each
        ]
        return np.concatenate([self.model.residuals(times, **rest) for times, rest in paths])

    def sandwich(self, blocks: int | None = None) -> "FitResult":
        """The same fit, with standard errors that do not take the model to be right.

        They come from how the score varies between paths, or between blocks of events, which must
        be long enough to be nearly independent.

        Args:
            blocks: How many blocks of equally many events. By default the paths, if there are at
                least 10; or else a block for 500 events, but from 10 to 50.

        Returns:
            A result whose `covariance`, `std_errors` and `intervals` are robust.
        """
        paths, most = self.sample.each, self.events // 2
        if paths[0].spans is not None:
            raise ParameterError("sandwich errors are not available for censored times")
        if blocks is None and len(paths) < _FEWEST_BLOCKS:
            blocks = min(max(self.events // _EVENTS_PER_BLOCK, _FEWEST_BLOCKS), _MOST_BLOCKS, most)
        if blocks is not None and not (
            isinstance(blocks, int | np.integer) and 2 <= blocks <= most
        ):
            raise ParameterError(f"blocks must be a whole number from 2 to {most}, not {blocks!r}")
        count = blocks or len(paths)
        note = f"Sandwich errors, over {count:,} {'blocks' if blocks else 'paths'}."
        notes = [*(old for old in self.notes if not old.startswith("Sandwich")), note]
        robust = sandwich_covariance(self.solutions, blocks)
        return replace(self, covariance_of=robust, blocks=count, notes=tuple(notes))

    def plot(self) -> "Figure":
        """Draw the intensity, the kernels and the residuals; for several types, the branching too.

        A regression draws its coefficients in place of the intensity.

        Returns:
            A matplotlib figure, which a notebook shows and `savefig` writes.
        """
        from streamhawkes.report.result_plots import result_figure

        return result_figure(self)

    @cached_property
    def covariance(self) -> Floats:
        """In the order of `params`; NaN for a parameter that has no standard error."""
        if self.covariance_of is None:
            return np.full((len(self.params),) * 2, np.nan)
        return self.covariance_of() if callable(self.covariance_of) else self.covariance_of

    @property
    def std_errors(self) -> dict[str, float]:
        """From `covariance`. NaN on a bound, or where the likelihood is flat."""
        return {
            name: math.sqrt(variance) if variance >= 0 and name not in self.at_bounds else math.nan
            for name, variance in zip(self.params, np.diag(self.covariance), strict=True)
        }

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Normal confidence intervals, cut off at 0 for parameters that cannot be negative.

        Args:
            level: The coverage, between 0 and 1.

        Returns:
            The lower and upper end for each parameter, NaN without a standard error.
        """
        z, intervals = NormalDist().inv_cdf(central_tails(level)[1]), {}
        if self.blocks:  # the errors are themselves estimated from so few
            from scipy.special import stdtrit

            z = float(stdtrit(self.blocks - 1, central_tails(level)[1]))
        for name, error in self.std_errors.items():
            low, high = self.params[name] - z * error, self.params[name] + z * error
            intervals[name] = (0.0 if low < 0 and name not in self.signed else low, high)
        return intervals

    @property
    def parameter_count(self) -> int:
        """The number of free parameters."""
        return len(self.params) if self.free_parameters is None else self.free_parameters

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the events as the sample size."""
        return math.log(self.events) * self.parameter_count - 2 * self.log_likelihood

    @property
    def description(self) -> str:
        """The model's family in a few words."""
        model = self.model
        kernel = model.kernels[0][0]
        terms = f" of order {order}" if (order := getattr(kernel, "order", 1)) > 1 else ""
        if model.names:
            shared = ", shared means" if self.parameter_count < len(self.params) else ""
            return (
                f"{len(model.names)} event types, {model.baselines[0].name} baselines, "
                f"exponential kernels{terms}{shared}"
            )
        marks = ", Pareto marks" if self.model.marks else ""
        return f"{self.model.baseline.name} baseline, {kernel.name} kernel{terms}{marks}"

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt the estimates, as a sentence."""
        found = [*self.doubts] + ["The fit did not converge."] * (not self.converged)
        if self.at_bounds:
            found.append(f"On a bound, so without a standard error: {', '.join(self.at_bounds)}.")
        flat = [
            name
            for name, error in self.std_errors.items()
            if math.isnan(error) and name not in self.at_bounds
        ]
        if flat and self.covariance_of is not None:
            found.append(f"The likelihood is too flat for a standard error of {', '.join(flat)}.")
        return found

    def summary(self) -> str:
        """Describe the fit.

        Returns:
            A table of estimates, with any warnings and notes.
        """
        width = max(map(len, ["parameter", *self.params]))
        lines = [
            *self._heading(),
            "",
            f"{'parameter':<{width}}  {'estimate':>11}  {'std error':>11}  95% interval",
        ]
        errors = self.std_errors
        for name, (low, high) in self.intervals().items():
            spread = f"{errors[name]:>11.4g}  {low:.4g} to {high:.4g}"
            spread = f"{'-':>11}" if math.isnan(errors[name]) else spread
            lines.append(f"{name:<{width}}  {self.params[name]:>11.6g}  {spread}")
        remarks = [*self.warnings, *self.notes]
        return "\n".join(lines + [""] * bool(remarks) + remarks)

    def _heading(self) -> list[str]:
        paths = len(self.sample.each) if self.solutions else 1
        span = (
            f"on {paths:,} paths, {self.end:g} long in all" if paths > 1 else f"up to {self.end:g}"
        )
        return [
            f"{self.description}; {self.events:,} events {span}",
            f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
        ]

    def _repr_html_(self) -> str:
        errors, rows = self.std_errors, []
        for name, (low, high) in self.intervals().items():
            spread = [f"{errors[name]:.4g}", f"{low:.4g} to {high:.4g}"]
            known = not math.isnan(errors[name])
            rows.append([name, f"{self.params[name]:.6g}", *(spread if known else "--")])
        heads = "parameter", "estimate", "std error", "95% interval"
        return html_table(self._heading(), heads, rows, [*self.warnings, *self.notes])

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for what is not finite. The model is saved apart.

        Returns:
            The figures, warnings and notes, by name.
        """
        fields = "description events end method converged log_likelihood aic bic params std_errors"
        found = {name: getattr(self, name) for name in fields.split()}
        remarks = {"at_bounds": self.at_bounds, "warnings": self.warnings, "notes": self.notes}
        return plain(found | {"intervals": self.intervals()} | remarks)
