"""Gradients, Hessians and standard errors against finite differences of `Model.log_likelihood`."""

import numpy as np
import pytest

import streamhawkes as sh
from streamhawkes.estimation.mle import renewal
from streamhawkes.estimation.mle.em import em_step
from streamhawkes.estimation.mle.exact import ExactLikelihood
from streamhawkes.estimation.mle.general import GeneralProblem
from streamhawkes.estimation.mle.problem import Specification
from streamhawkes.estimation.mle.renewal import ExponentialProblem
from streamhawkes.estimation.optimize.coordinates import Limits
from streamhawkes.process.excitation.lagged import Truncation
from streamhawkes.process.filtering.building import EXACT
from streamhawkes.process.sample import Sample
from tests.conformance.cases import CASES, HUMP_START, MARKS, OMORI
from tests.naive.information import numerical_information

BASELINES = [
    sh.Poisson(1.0),
    sh.Weibull(0.4, 0.3),
    sh.Weibull(3, 1),
    sh.Gamma(0.3, 3),
    sh.Gamma(9, 0.1),
]
KERNELS = [sh.Exponential(0.5, 1.0), sh.Exponential([0.3, 0.2], [0.1, 3.0])]


def sample(model, end):
    drawn = model.simulate(end, 3)
    return drawn if model.marks else (drawn, None)


def exact_problem(model, end=60.0):
    times, marks = sample(model, end)
    spec = Specification(model.baseline.name, order=model.kernel.order, accuracy=EXACT)
    problem = ExponentialProblem(
        Sample(times, end, marks), spec, Limits.of(times, end), model.marks
    )
    return problem, times, marks


def times_likelihood(problem, times, end, marks, **options):
    def value(point):
        model = problem.model(point)
        whole = model.log_likelihood(times, end, marks=marks, tolerance=0, **options)
        return whole - (model.marks.log_likelihood(marks) if model.marks else 0.0)

    return value


def slopes(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([function(point + by) - function(point - by) for by in moves]) / (2 * step)


@pytest.mark.parametrize("marks", [None, MARKS])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("baseline", BASELINES)
def test_exact_gradient_and_hessian(baseline, kernel, marks):
    model = sh.Model(baseline, kernel, marks)
    problem, times, sizes = exact_problem(model)
    exact, value = ExactLikelihood(problem), times_likelihood(problem, times, 60.0, sizes)
    point = problem.point(model)
    found, free = exact(point), slice(isinstance(baseline, sh.Poisson), None)
    assert found.value == pytest.approx(value(point), abs=1e-9)
    assert found.gradient[free] == pytest.approx(slopes(value, point)[free], abs=1e-6, rel=1e-7)
    hessian = slopes(lambda near: exact(near).gradient, point)[free, free]
    assert -found.information[free, free] == pytest.approx(hessian, abs=1e-5, rel=1e-6)


@pytest.mark.parametrize("baseline", BASELINES)
def test_an_em_step_never_lowers_the_likelihood(baseline):
    model = sh.Model(baseline, KERNELS[0], MARKS)
    problem, times, marks = exact_problem(model)
    point, values = problem.point(model.with_params({"mean": 0.1, "branching": 0.2})), []
    for _ in range(8):
        expected = times_likelihood(problem, times, 60.0, marks)(point)
        value, point = em_step(problem, point)
        assert value == pytest.approx(expected, abs=1e-9)
        values.append(value)
    assert np.all(np.diff(values) > 0)


@pytest.mark.parametrize("parents", [None, 3])
@pytest.mark.parametrize("marks", [None, MARKS])
@pytest.mark.parametrize("kernel", [OMORI, HUMP_START, KERNELS[1]])
def test_gradient_for_any_kernel(kernel, marks, parents):
    model, end = sh.Model(sh.Weibull(0.6, 0.8), kernel, marks), 40.0
    times, sizes = sample(model, end)
    spec = Specification("weibull", kernel, 1, EXACT, Truncation(parents))
    problem = GeneralProblem(Sample(times, end, sizes), spec, Limits.of(times, end), marks)
    value, point = (
        times_likelihood(problem, times, end, sizes, parents=parents),
        problem.point(model),
    )
    assert problem.model(point).params == pytest.approx(model.params)
    assert problem(point).value == pytest.approx(value(point), abs=1e-9)
    assert problem(point).gradient == pytest.approx(slopes(value, point), abs=1e-6)


@pytest.mark.parametrize("most_for_exact", [0, 10_000])
@pytest.mark.parametrize("name", ["poisson", "exponential sum", "markov_pareto", "marked omori"])
def test_the_covariance_is_the_inverse_hessian(name, most_for_exact, monkeypatch):
    monkeypatch.setattr(renewal, "_MOST_EVENTS_FOR_EXACT", most_for_exact)
    model, end, _ = CASES[name]
    times, marks = sample(model, end)
    fit = sh.fit(times, end, marks=marks, start=model)

    def value(values):
        moved = fit.model.with_params(dict(zip(fit.params, values, strict=True)))
        return moved.log_likelihood(times, end, marks=marks, tolerance=1e-14, pooling=False)

    expected = np.linalg.inv(numerical_information(value, np.array(list(fit.params.values()))))
    scales = np.outer(*[np.sqrt(np.diag(expected))] * 2)
    assert fit.covariance / scales == pytest.approx(expected / scales, abs=5e-3)
