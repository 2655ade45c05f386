"""Choose between models: information criteria, and a test of Poisson immigration."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.fit import fit
from streamhawkes.estimation.inference.diagnostics import ResidualCheck, check_residuals
from streamhawkes.estimation.mle.multi import TooManyTerms
from streamhawkes.estimation.parallel import Progress, parallel_map
from streamhawkes.estimation.result import FitResult
from streamhawkes.notebook import html_table

_KERNELS: tuple[dict[str, Any], ...] = (
    {"order": 1},
    {"order": 2},
    {"order": 3},
    {"kernel": "omori"},
)
DEFAULT_CANDIDATES = tuple(
    {"baseline": baseline} | kernel
    for baseline in ("poisson", "weibull", "gamma")
    for kernel in _KERNELS
)
MULTI_CANDIDATES: tuple[dict[str, Any], ...] = tuple(
    {"baseline": baseline, "order": order, "shared_means": shared_means}
    for baseline in ("poisson", "weibull", "gamma")
    for order in (1, 2)
    for shared_means in (True, False)
)
_HEADS = "model", "log-lik", "AIC", "over best", "BIC", "KS p", "LB p", ""


class LikelihoodRatio(NamedTuple):
    """A test of Poisson immigration.

    Attributes:
        statistic: Twice the log-likelihood that the renewal baseline gains.
        p_value: The chance of so large a gain if immigration is Poisson.
        poisson: The fit with a Poisson baseline.
        renewal: The fit with a renewal baseline.
    """

    statistic: float
    p_value: float
    poisson: FitResult
    renewal: FitResult


def poisson_immigration_test(
    times: Any, end: Any = None, baseline: str = "weibull", **options: Any
) -> LikelihoodRatio:
    """Test that every baseline's shape is 1.

    Twice the gain in log-likelihood is set against chi-squared, with a degree of freedom for each
    event type. The likelihood of censored times is too noisy for that, so there the statistic is
    Wald's, of the shapes' logarithms.

    Args:
        times: Event times or dates, or a list of paths, as for `fit`.
        end: When observation ended; by default the last time.
        baseline: The alternative, "weibull" or "gamma".
        **options: Further options of `fit`, such as `types` or `order`.

    Returns:
        The test, with both fits.
    """
    from scipy.special import chdtrc

    if baseline not in ("weibull", "gamma"):
        raise ParameterError(f"the test needs a weibull or gamma baseline, not {baseline!r}")
    fit_with = partial(fit, times, end, **options)
    poisson, renewal = fit_with(baseline="poisson"), fit_with(baseline=baseline)
    shapes = len(renewal.model.baselines)
    if options.get("ties") == "censor":
        errors = renewal.std_errors
        own = [(k, errors[name]) for name, k in renewal.params.items() if name.startswith("shape")]
        statistic = sum((k * math.log(k) / error) ** 2 for k, error in own[:shapes])
        return LikelihoodRatio(statistic, float(chdtrc(shapes, statistic)), poisson, renewal)
    # Each also starts from the other's maximum, lest a missed mode pass for evidence.
    poisson = _better(poisson, fit_with(baseline="poisson", start=renewal.model))
    renewal = _better(renewal, fit_with(baseline=baseline, start=poisson.model))
    statistic = max(2 * (renewal.log_likelihood - poisson.log_likelihood), 0.0)
    return LikelihoodRatio(statistic, float(chdtrc(shapes, statistic)), poisson, renewal)


def _better(first: FitResult, second: FitResult) -> FitResult:
    return second if second.log_likelihood > first.log_likelihood + 1e-6 else first


class ComparedFit(NamedTuple):
    """One candidate of a comparison.

    Attributes:
        fit: Its fit.
        check: The tests of the residuals of its times.
    """

    fit: FitResult
    check: ResidualCheck


@dataclass(frozen=True)
class Comparison:
    """Fits of one sample.

    Attributes:
        rows: The fits, lowest AIC first.
        failures: Why each other candidate could not be fitted.
    """

    rows: Sequence[ComparedFit]
    failures: Mapping[str, str]

    @property
    def best(self) -> FitResult:
        """The fit with the lowest AIC."""
        return self.rows[0].fit

    def summary(self) -> str:
        """Describe the comparison.

        Returns:
            A table with a line for each candidate.
        """
        rows, width = self._cells(), max(len(row.fit.description) for row in self.rows)
        lines = [
            f"{name:<{width}}" + "".join(f"{cell:>13}" for cell in cells) + f"  {remark}".rstrip()
            for name, *cells, remark in [_HEADS, *rows]
        ]
        return "\n".join(lines + self._remarks())

    def _cells(self) -> list[Sequence[str]]:
        rows: list[Sequence[str]] = []
        for result, check in self.rows:
            figures = result.log_likelihood, result.aic, result.aic - self.best.aic, result.bic
            tests = (f"{test.p_value:.3g}" for test in (check.ks, check.ljung_box))
            remarks = ["on a bound"] * bool(result.at_bounds) + ["not converged"] * (
                not result.converged
            )
            rows.append(
                [result.description, *(f"{x:.2f}" for x in figures), *tests, "  ".join(remarks)]
            )
        return rows

    def _remarks(self) -> list[str]:
        lines = [f"{name}: {why}" for name, why in self.failures.items()]
        if error := max(row.fit.likelihood_error for row in self.rows):
            lines.append(
                f"Times are censored, so AICs within {5 * error:.0f} of each other are a draw."
            )
        return lines

    def _repr_html_(self) -> str:
        return html_table([], _HEADS, self._cells(), self._remarks())

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON.

        Returns:
            The `fits`, each with its residual tests, and the `failures`.
        """
        fits = [row.fit.to_dict() | {"residuals": row.check.to_dict()} for row in self.rows]
        return {"fits": fits, "failures": dict(self.failures)}


def compare(
    times: Any,
    end: Any = None,
    marks: Any = None,
    candidates: Sequence[Mapping[str, Any]] | None = None,
    *,
    ties: str = "refuse",
    executor: Executor | None = None,
    progress: Progress | None = None,
    types: Any = None,
    origin: Any = None,
    step: Any = None,
) -> Comparison:
    """Fit several models to one sample, and rank them by AIC.

    Args:
        times: Event times or dates, or a list of paths, as for `fit`.
        end: When observation ended; by default the last time.
        marks: Each event's size.
        candidates: Sets of options for `fit`. The default crosses Poisson, Weibull and gamma with
            one to three exponentials and Omori's law or, with `types`, with one or two exponentials
            whose means are shared or not.
        ties: What to do with equal times, as for `fit`.
        executor: Where the work runs; by default on a thread per core.
        progress: A function to call with the fraction done.
        types: Each event's type, as a number from 0 or a label.
        origin: When observation began, as for `fit`.
        step: The clock's step, as for `fit`.

    Returns:
        The fits with their residual tests, and why any candidate failed.
    """
    if candidates is None:
        candidates = DEFAULT_CANDIDATES if types is None else MULTI_CANDIDATES
    if not candidates:
        raise ParameterError("there are no candidates to compare")
    data = {"times": times, "end": end, "marks": marks, "types": types, "ties": ties}
    data |= {"origin": origin, "step": step}
    outcomes = parallel_map(partial(_attempt, data), candidates, executor, progress)
    failures = {
        ", ".join(f"{name}={value}" for name, value in candidate.items()): outcome
        for candidate, outcome in zip(candidates, outcomes, strict=True)
        if isinstance(outcome, str)
    }
    rows = [outcome for outcome in outcomes if isinstance(outcome, ComparedFit)]
    if not rows:
        raise FitError(f"no candidate could be fitted: {next(iter(failures.values()))}")
    return Comparison(sorted(rows, key=lambda row: row.fit.aic), failures)


def _attempt(data: dict[str, Any], candidate: Mapping[str, Any]) -> ComparedFit | str:
    try:
        result = fit(**(data | dict(candidate)))
    except (FitError, TooManyTerms) as error:
        return str(error)
    return ComparedFit(result, check_residuals(result.residuals()))
