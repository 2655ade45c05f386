import numpy as np
import pytest
from scipy import optimize

from streamhawkes.errors import FitError
from streamhawkes.estimation.mle.maximum_likelihood import QUICK, estimate
from streamhawkes.estimation.mle.pareto import fit_pareto
from streamhawkes.estimation.mle.problem import Specification
from streamhawkes.estimation.mle.renewal import ExponentialProblem
from streamhawkes.estimation.optimize.coordinates import Limits
from streamhawkes.estimation.optimize.optimiser import Evaluation, maximise
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.filtering.building import EXACT, Accuracy
from streamhawkes.process.sample import Sample


@pytest.fixture(scope="module")
def times():
    random = np.random.default_rng(0)
    generation = np.cumsum(2 * random.weibull(0.6, 300))
    events, end = [generation], generation[-1]
    while len(generation):
        parents = np.repeat(generation, random.poisson(0.5, len(generation)))
        generation = parents + random.exponential(4, len(parents))
        events.append(generation[generation < end])
    return np.sort(np.concatenate(events))


@pytest.mark.parametrize("baseline", ["weibull", "gamma", "poisson"])
@pytest.mark.parametrize("accuracy", [EXACT, Accuracy(1e-6), Accuracy(candidates=4)])
@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize("marked", [False, True])
def test_gradient_matches_finite_differences(times, baseline, accuracy, order, marked):
    end = times[-1] + 3
    marks = np.random.default_rng(1).exponential(size=len(times))
    pareto = MarkovPareto(0.1, 0.8, 0.1)
    sample = Sample(times, end, marks if marked else None)
    spec = Specification(baseline, order=order, accuracy=accuracy)
    problem = ExponentialProblem(sample, spec, Limits.of(times, end), pareto if marked else None)
    coordinates = problem.coordinates
    point = coordinates.point(0.5, 1.5, np.full(order, 0.6 / order), np.geomspace(9, 0.1, order))
    point = np.append(point, [0.3] * marked)
    steps = 1e-6 * np.eye(len(point))
    differences = [(problem(point + s).value - problem(point - s).value) / 2e-6 for s in steps]
    assert problem(point).gradient == pytest.approx(differences, abs=1e-5)


@pytest.mark.parametrize("baseline", ["weibull", "gamma", "poisson"])
def test_a_derivative_free_search_finds_nothing_better(times, baseline):
    found = estimate(times, times[-1], baseline)
    assert found.converged
    assert found.model.log_likelihood(times) == pytest.approx(found.log_likelihood, abs=1e-8)
    kind, kernel = type(found.model.baseline), type(found.model.kernel)

    def loss(logs):
        values = np.exp(logs)
        model = type(found.model)(kind(*values[:-2]), kernel(*values[-2:]))
        return -model.log_likelihood(times)

    start = np.log(list(found.model.params.values())) + 0.2
    assert -optimize.minimize(loss, start, method="Nelder-Mead").fun < found.log_likelihood + 1e-4


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_time_unit_does_not_matter(times, unit):
    plain, scaled = (estimate(times * u, times[-1] * u).model.params for u in (1, unit))
    expected = {k: v * (unit if k in ("scale", "mean") else 1) for k, v in plain.items()}
    assert scaled == pytest.approx(expected, rel=1e-3)


def test_a_warm_start_needs_few_evaluations(times):
    earlier = estimate(times[:-50], times[-51]).model
    warm = estimate(times, times[-1], start=earlier, effort=QUICK)
    assert warm.evaluations <= 5
    assert warm.log_likelihood > estimate(times, times[-1]).log_likelihood - 0.5


@pytest.mark.parametrize("baseline", ["weibull", "gamma"])
def test_a_grid_bounds_the_shape(baseline):
    found = estimate(np.arange(1.0, 200.0), 200.0, baseline)
    assert "shape" in found.at_bounds
    assert found.model.baseline.shape < 3


def test_too_few_events():
    with pytest.raises(FitError, match="at least 5 events, and there are 2"):
        estimate(np.array([1.0, 2.0]), 3.0)


def test_pareto_fit_reaches_the_maximum():
    random, marks = np.random.default_rng(2), [1.0]
    for _ in range(2000):
        marks.append((0.5 + 0.2 * marks[-1]) * (random.uniform() ** -0.25 - 1) / 0.25)
    marks = np.array(marks)
    found, optimum = fit_pareto(Sample(np.arange(len(marks)) + 1.0, len(marks), marks))
    search = optimize.minimize(
        lambda p: -MarkovPareto(*p).log_likelihood(marks), [0.25, 0.5, 0.2], method="Nelder-Mead"
    )
    assert optimum.converged
    assert [found.xi, found.a, found.b] == pytest.approx(search.x, abs=1e-3)


def test_optimiser_stops_on_a_bound():
    curvature, top = np.array([[2.0, 1.5], [1.5, 2.0]]), np.array([3.0, 0.0])

    def quadratic(x):
        return Evaluation(
            -0.5 * (x - top) @ curvature @ (x - top), curvature @ (top - x), curvature
        )

    optimum = maximise(quadratic, np.zeros(2), np.full(2, -9.0), np.array([1.0, 9.0]))
    assert optimum.converged
    assert optimum.point == pytest.approx([1.0, 1.5])
