"""Test a branching ratio of exactly 1 against a smaller one."""

import functools
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.mle.maximum_likelihood import maximise_likelihood
from streamhawkes.estimation.mle.problem import QUICK, THOROUGH, Effort, Specification
from streamhawkes.estimation.parallel import Progress, parallel_map
from streamhawkes.process.components.kernels import Exponential, ExponentialSum
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY
from streamhawkes.process.model import Model
from streamhawkes.process.observed import takes_events
from streamhawkes.process.sample import Sample, checked_times
from streamhawkes.process.simulation.inversion import simulate_by_inversion
from streamhawkes.process.simulation.paths import Seed, generator

_WARM = QUICK._replace(tolerance=1e-3, max_evaluations=100)


class CriticalityTest(NamedTuple):
    """A test of a branching ratio of 1.

    Attributes:
        statistic: Twice the log-likelihood that the subcritical model gains.
        p_value: The share of critical paths with a gain as large, counting the data.
        replications: How many paths were simulated.
        critical: The fitted critical model.
        subcritical: The fitted model with branching below 1.
    """

    statistic: float
    p_value: float
    replications: int
    critical: Model
    subcritical: Model


@takes_events()
def criticality_test(
    times: ArrayLike,
    end: float | None = None,
    *,
    baseline: str = "weibull",
    order: int = 1,
    replications: int = 199,
    seed: Seed = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> CriticalityTest:
    """A likelihood-ratio test whose null is the critical model; a small p-value rejects it.

    A critical process is not stationary, so the chi-squared limit does not hold. The p-value
    comes from paths of the fitted critical model, each with as many events as the data.

    Args:
        times: Increasing event times, observed from 0; or dates.
        end: When observation ended; by default the last time.
        baseline: "weibull", "gamma" or "poisson".
        order: The number of exponential terms.
        replications: How many paths to simulate and fit.
        seed: A whole number or a NumPy generator, which fixes the random draws.
        executor: Where the work runs; by default on a thread per core.
        progress: A function to call with the fraction done.

    Returns:
        The test, with both models.
    """
    if baseline == "none":
        raise ParameterError("the test needs immigrants: a subcritical process dies out without")
    if replications < 1:
        raise ParameterError(f"replications must be 1 or more, not {replications}")
    times, end = checked_times(times, end)
    randoms = generator(seed).spawn(replications)
    statistic, critical, subcritical = _fit_both(times, end, baseline, order, None, THOROUGH)
    replicate = functools.partial(_replicate, critical, order, len(times), 1e6 * end)
    simulated = np.array(parallel_map(replicate, randoms, executor, progress))
    p_value = (1 + int(np.sum(simulated >= statistic))) / (1 + replications)
    return CriticalityTest(statistic, p_value, replications, critical, subcritical)


def _replicate(
    model: Model, order: int, count: int, latest: float, random: np.random.Generator
) -> float:
    times, _ = simulate_by_inversion(model.filters(DEFAULT_ACCURACY), 0.0, latest, random, count)
    return _fit_both(times, float(times[-1]), model.baseline.name, order, model, _WARM)[0]


def _fit_both(
    times: Floats, end: float, baseline: str, order: int, start: Model | None, effort: Effort
) -> tuple[float, Model, Model]:
    """Each fit also starts from the other's result, so that a missed mode does not decide."""
    sample, spec = Sample(times, end), Specification(baseline, order=order)
    fit_critical = functools.partial(
        maximise_likelihood, sample, replace(spec, kernel="critical"), effort=effort
    )
    critical = fit_critical(start)
    assert isinstance(critical.model.kernel, ExponentialSum)
    weights, means = critical.model.kernel.terms()
    below = Model(critical.model.baseline, Exponential(list(0.95 * weights), list(means)))
    subcritical = maximise_likelihood(sample, spec, below, cold=start is None, effort=effort)
    again = fit_critical(subcritical.model)
    critical = max(critical, again, key=lambda found: found.log_likelihood)
    gain = max(subcritical.log_likelihood - critical.log_likelihood, 0.0)
    return 2 * gain, critical.model, subcritical.model
