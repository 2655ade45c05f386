"""Choose between models: information criteria, and a test of Poisson immigration."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.fit import fit
from streamhawkes.estimation.inference.diagnostics import ResidualCheck, check_residuals
from streamhawkes.estimation.mle.multi import TooManyTerms
from streamhawkes.estimation.parallel import Progress, parallel_map
from streamhawkes.estimation.preprocessing.ties import untied_sample
from streamhawkes.estimation.result import FitResult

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


class LikelihoodRatio(NamedTuple):
    statistic: float
    p_value: float
    poisson: FitResult
    renewal: FitResult


def poisson_immigration_test(
    times: ArrayLike, end: float | None = None, baseline: str = "weibull", **options: Any
) -> LikelihoodRatio:
    """Test a shape of 1: twice the gain in log-likelihood, against chi-squared on 1 degree.

    `options` are those of `fit`.
    """
    from scipy.special import chdtrc

    if baseline not in ("weibull", "gamma"):
        raise ParameterError(f"the test needs a weibull or gamma baseline, not {baseline!r}")
    fit_with = partial(fit, times, end, **options)
    poisson, renewal = fit_with(baseline="poisson"), fit_with(baseline=baseline)
    # Each also starts from the other's maximum, lest a missed mode pass for evidence.
    poisson = _better(poisson, fit_with(baseline="poisson", start=renewal.model))
    renewal = _better(renewal, fit_with(baseline=baseline, start=poisson.model))
    statistic = max(2 * (renewal.log_likelihood - poisson.log_likelihood), 0.0)
    shapes = len(renewal.model.baselines)
    return LikelihoodRatio(statistic, float(chdtrc(shapes, statistic)), poisson, renewal)


def _better(first: FitResult, second: FitResult) -> FitResult:
    return second if second.log_likelihood > first.log_likelihood + 1e-6 else first


class ComparedFit(NamedTuple):
    fit: FitResult
    check: ResidualCheck  # of the times


@dataclass(frozen=True)
class Comparison:
    """Fits of one sample, lowest AIC first, and why any other candidate could not be fitted."""

    rows: Sequence[ComparedFit]
    failures: Mapping[str, str]

    @property
    def best(self) -> FitResult:
        return self.rows[0].fit

    def summary(self) -> str:
        width = max(len(row.fit.description) for row in self.rows)
        heads = ("log-lik", "AIC", "over best", "BIC", "KS p", "LB p")
        lines = [f"{'model':<{width}}" + "".join(f"{head:>13}" for head in heads)]
        for result, check in self.rows:
            figures = result.log_likelihood, result.aic, result.aic - self.best.aic, result.bic
            remark = "  on a bound" * bool(result.at_bounds) + "  not converged" * (
                not result.converged
            )
            lines.append(
                f"{result.description:<{width}}"
                + "".join(f"{figure:>13.2f}" for figure in figures)
                + f"{check.ks.p_value:>13.3g}{check.ljung_box.p_value:>13.3g}{remark}"
            )
        return "\n".join(lines + [f"{name}: {why}" for name, why in self.failures.items()])

    def to_dict(self) -> dict[str, Any]:
        fits = [row.fit.to_dict() | {"residuals": row.check.to_dict()} for row in self.rows]
        return {"fits": fits, "failures": dict(self.failures)}


def compare(
    times: ArrayLike,
    end: float | None = None,
    marks: ArrayLike | None = None,
    candidates: Sequence[Mapping[str, Any]] | None = None,
    *,
    ties: str = "refuse",
    executor: Executor | None = None,
    progress: Progress | None = None,
    types: ArrayLike | None = None,
) -> Comparison:
    """Fit each candidate, a set of options for `fit`.

    The default crosses Poisson, Weibull and gamma with one to three exponentials and Omori's law.
    """
    if candidates is None:
        candidates = DEFAULT_CANDIDATES if types is None else MULTI_CANDIDATES
    if not candidates:
        raise ParameterError("there are no candidates to compare")
    data = {"times": times, "end": end, "marks": marks, "types": types, "ties": ties}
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
    data = {name: candidate.get(name, value) for name, value in data.items()}
    times, _, marks, types, _ = untied_sample(**data, names=result.model.names)[0]
    return ComparedFit(
        result, check_residuals(result.model.residuals(times, marks=marks, types=types))
    )
