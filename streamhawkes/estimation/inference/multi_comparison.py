"""Choose between models of several event types."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.inference.comparison import ComparedFit, Comparison, LikelihoodRatio
from streamhawkes.estimation.inference.diagnostics import check_residuals
from streamhawkes.estimation.mle.multi import fit_multi
from streamhawkes.estimation.parallel import Progress

MULTI_CANDIDATES: tuple[dict[str, Any], ...] = tuple(
    {"baseline": baseline, "order": order, "shared_means": shared_means}
    for baseline in ("poisson", "weibull", "gamma")
    for order in (1, 2)
    for shared_means in (True, False)
)


def compare_multi(
    times: ArrayLike,
    types: ArrayLike,
    end: float | None = None,
    candidates: Sequence[Mapping[str, Any]] = MULTI_CANDIDATES,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Fit each candidate, a set of options for `fit_multi`. The first must be possible."""
    rows, failures = [], {}
    for done, candidate in enumerate(candidates, 1):
        try:
            result = fit_multi(times, types, end, executor=executor, **candidate)
        except (FitError, ParameterError) as error:
            if done == 1:
                raise
            failures[f"{candidate.get('baseline')}, order {candidate.get('order')}"] = str(error)
        else:
            rows.append(ComparedFit(result, check_residuals(result.model.residuals(times, types))))
        if progress:
            progress(done / len(candidates))
    return Comparison(sorted(rows, key=lambda row: row.fit.aic), failures)


def multi_poisson_test(
    times: ArrayLike,
    end: float | None = None,
    *,
    types: ArrayLike,
    baseline: str = "weibull",
    **options: Any,
) -> LikelihoodRatio:
    """Test that every shape is 1, against chi-squared with a degree of freedom per type."""
    from scipy.special import chdtrc

    if baseline not in ("weibull", "gamma"):
        raise ParameterError(f"the test needs a weibull or gamma baseline, not {baseline!r}")
    fit = partial(fit_multi, times, types, end, **options)
    poisson = fit(baseline="poisson")
    fits = fit(baseline=baseline), fit(baseline=baseline, start=poisson.model)
    renewal = max(fits, key=lambda result: result.log_likelihood)
    statistic = max(2 * (renewal.log_likelihood - poisson.log_likelihood), 0.0)
    p_value = float(chdtrc(len(poisson.model.names), statistic))
    return LikelihoodRatio(statistic, p_value, poisson, renewal)
