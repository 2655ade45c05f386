"""The likelihood of marked events and of stamps, against slow and obvious versions."""

import numpy as np
import pytest

import streamhawkes as sh
from streamhawkes.estimation.mle.problem import Specification
from streamhawkes.estimation.mle.ticks import TickProblem, Ticks
from streamhawkes.estimation.optimize.differences import central_differences
from streamhawkes.process.filtering.building import EXACT
from streamhawkes.process.sample import Sample


def posed(baseline, step, features, names=()):
    random = np.random.default_rng(1)
    times = np.cumsum(random.geometric(0.4, 90)) * 0.5
    types = None
    if names:  # with some stamps that both types have
        times, types = np.append(times, times[::3]), np.repeat([0, 1], [90, 30])
        types[1:90:3] = 1
        ranks = np.argsort(times, kind="stable")
        times, types = times[ranks], types[ranks]
    ticks = Ticks(random.normal(size=(len(times), features)), step and np.full(len(times), step))
    sample = Sample(times, times[-1] + 2, None, types, names)
    problem = TickProblem.of(sample, Specification(baseline, order=2, accuracy=EXACT), ticks=ticks)
    point = next(iter(problem[-1].starts()))
    point[1:] += random.normal(0, 0.3, len(point) - 1)
    return problem[-1], point


@pytest.mark.parametrize("names", [(), ("a", "b")])
@pytest.mark.parametrize(("step", "features"), [(None, 3), (0.5, 3), (0.5, 0)])
@pytest.mark.parametrize("baseline", ["poisson", "weibull", "gamma"])
def test_the_gradient_is_that_of_the_value(baseline, step, features, names):
    problem, point = posed(baseline, step, features, names)
    steps = np.full(len(point), 1e-5)
    expected = central_differences(lambda near: np.array([problem(near).value]), point, steps)
    assert problem(point).gradient == pytest.approx(expected.ravel(), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("names", [(), ("a", "b")])
@pytest.mark.parametrize("step", [None, 0.5])
def test_marked_poisson_likelihood_by_double_sums(step, names):
    problem, point = posed("poisson", step, 3, names)
    (times, end, _, types), terms = problem.sample[:4], problem.impact_terms(point)
    baseline, kernels, _ = problem.plain.terms(point[: len(problem.plain.bounds[0])])
    branching, means = np.concatenate([kernel.terms() for kernel in kernels], axis=1)
    types = np.zeros(len(times), int) if types is None else types
    children = branching * np.exp(terms[:, 0] + problem.ticks.features @ terms[:, 1:].T)
    children *= types[:, None] == np.arange(len(means)) // 2

    def compensator(t):
        return baseline.rate * t - np.sum(
            children * np.expm1(-(t - times).clip(0)[:, None] / means)
        )

    expected = -compensator(end)
    for t in times[types == types.max()]:
        if step:
            within = compensator(t) - compensator(t - step)
            expected += within + np.log(-np.expm1(-within))
        else:
            rates = children[times < t] / means * np.exp((times[times < t, None] - t) / means)
            expected += np.log(baseline.rate + rates.sum())
    assert problem.scored(baseline, kernels, terms[:, 1:]).value == pytest.approx(expected)


def test_stamps_of_a_renewal_process_have_the_probabilities_of_its_waits():
    problem, _ = posed("weibull", 0.5, 0)
    waits = np.diff(problem.sample.times, prepend=0.0)
    survival = lambda wait: np.exp(-((wait / 1.3) ** 0.6))  # noqa: E731
    expected = np.log(survival(waits - 0.5) - survival(waits)).sum() + np.log(survival(2.0))
    silent = sh.Exponential([0.0, 0.0], [1.0, 2.0])
    found = problem.scored(sh.Weibull(0.6, 1.3), [silent], np.zeros((2, 0)))
    assert found.value == pytest.approx(expected)
