import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import streamhawkes as sh
from streamhawkes import Exponential as E
from streamhawkes.errors import FitError, InputError, ParameterError
from streamhawkes.estimation.mle.maximum_likelihood import QUICK, maximise_likelihood
from streamhawkes.estimation.mle.multi import TypeProblem
from streamhawkes.estimation.mle.problem import Specification
from streamhawkes.process.filtering.building import EXACT
from streamhawkes.process.sample import Sample
from tests.naive import joint_table
from tests.naive.information import numerical_information
from tests.process.test_multi import FIJI_END, PAIR, fiji, thesis_model  # noqa: F401

FIRST_MODEL = thesis_model([3, 1.2, 1 / 3, 0.2, 1, 1, 0.7, 0.2, 0.1, 0.3])  # of table 5.6.1


@pytest.fixture(scope="module")
def path():
    return PAIR.simulate(500, seed=1)


def test_fiji_fit_beats_the_published_maximum(fiji):  # noqa: F811
    times, types = fiji
    shared = sh.fit(times, FIJI_END, types=types, shared_means=True)
    assert -shared.log_likelihood <= 3878.36
    assert shared.parameter_count == 10
    assert "branching[1<-1]" in shared.at_bounds
    exact = shared.model.log_likelihood(times, types, FIJI_END, tolerance=0)
    assert exact == pytest.approx(shared.log_likelihood, abs=1e-3)
    assert shared.model.branching_matrix.min() >= 0
    assert sh.fit(times, FIJI_END, types=types).log_likelihood >= shared.log_likelihood


def test_fiji_curvature_at_the_published_estimates_gives_their_standard_errors(fiji):  # noqa: F811
    def log_likelihood(values):
        shape, scale, mean, own, cross = values
        model = thesis_model([shape, scale, 0.342, 10.36, mean, 566, own, cross, 0.382, 0])
        return model.log_likelihood(*fiji, FIJI_END, tolerance=0)

    information = numerical_information(log_likelihood, np.array([0.47, 19.97, 394, 0.428, 0.367]))
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert errors == pytest.approx([0.0654, 3.47, 155, 0.152, 0.245], rel=0.01)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("baseline", ["weibull", "gamma", "poisson"])
def test_gradient_matches_finite_differences(baseline, shared):
    times, types = PAIR.simulate(40, seed=2)
    times = np.ceil(times * 20) / 20  # some tie across types
    times, types = np.unique([times, types], axis=1)
    sample = Sample(times.copy(), 41.0, None, types.astype(int), PAIR.names)
    spec = Specification(baseline, order=2, accuracy=EXACT, shared_means=shared)
    problem = TypeProblem.of(sample, spec)[1]
    point = np.random.default_rng(3).normal(0, 0.5, len(problem.bounds[0]))
    moves = 1e-5 * np.eye(len(point))
    slopes = [(problem(point + m).value - problem(point - m).value) / 2e-5 for m in moves]
    assert problem(point).gradient == pytest.approx(slopes, rel=1e-8, abs=1e-6)


@pytest.mark.parametrize("baseline", ["weibull", "poisson"])
def test_covariance_inverts_the_hessian_of_the_model_s_likelihood(path, baseline):
    times, types = path
    fit = sh.fit(times, 500, types=types, baseline=baseline)
    assert fit.converged
    assert not fit.at_bounds

    def log_likelihood(values):
        model = fit.model.with_params(dict(zip(fit.params, values, strict=True)))
        return model.log_likelihood(times, types, 500, tolerance=1e-13)

    hessian = numerical_information(log_likelihood, np.array(list(fit.params.values())))
    expected = np.sqrt(np.diag(np.linalg.inv(hessian)))
    assert list(fit.std_errors.values()) == pytest.approx(expected, rel=2e-3)


def test_table_5_6_1_is_recovered_with_near_nominal_coverage():
    random, covered, estimates = np.random.default_rng(4), [], []
    for _ in range(30):
        times, types = joint_table.simulate_clusters(FIRST_MODEL, 170, random)
        fit = sh.fit(times, 170, types=types, shared_means=True, start=FIRST_MODEL)
        intervals = fit.intervals()
        covered += [intervals[k][0] <= v <= intervals[k][1] for k, v in FIRST_MODEL.params.items()]
        estimates.append(fit.model.branching_matrix.ravel())
    assert 0.88 <= np.mean(covered) <= 0.995
    published, spread = [0.686, 0.212, 0.101, 0.291], np.array([0.0568, 0.0911, 0.0257, 0.0826])
    assert np.all(np.abs(np.mean(estimates, axis=0) - published) < 3.5 * spread / np.sqrt(30))


def test_one_type_reaches_the_univariate_maximum():
    times = sh.Model(sh.Weibull(0.6, 1.0), E(0.4, 2.0)).simulate(600, seed=5)
    single, multi = sh.fit(times, 600), sh.fit(times, 600, types=["only"] * len(times))
    assert multi.log_likelihood == pytest.approx(single.log_likelihood, abs=1e-4)
    assert list(multi.std_errors.values()) == pytest.approx(list(single.std_errors.values()), 0.01)


def test_a_rare_type_may_have_several_children_each():
    truth = sh.MultiModel(
        [sh.Poisson(1.0), sh.Poisson(0.05)], [[E(0.2, 5.0), E(6.0, 0.1)], [E(0, 1.0), E(0.1, 1.0)]]
    )
    times, types = truth.simulate(3000, seed=6)
    fit = sh.fit(times, types=types, baseline="poisson")
    for name in ("branching[0<-1]", "mean[0<-1]"):
        assert abs(fit.params[name] - truth.params[name]) < 4 * fit.std_errors[name]


def test_explosive_data_give_a_stable_model_that_says_it_is_on_a_bound():
    truth = sh.MultiModel([sh.Poisson(1.0)] * 2, [[E(0.8, 1.0)] * 2] * 2)
    times, types = truth.simulate(100, seed=7, max_events=1500)
    fit = sh.fit(times, types=types, baseline="poisson")
    assert fit.model.spectral_radius < 1
    assert "On a bound" in fit.summary()


def test_refits_are_deterministic_with_or_without_an_executor(path):
    sample = Sample(path[0], 500.0, None, path[1], PAIR.names)
    refit = partial(maximise_likelihood, sample, Specification(), effort=QUICK)
    cold = refit()
    with ThreadPoolExecutor(2) as threads:
        assert refit(executor=threads)[:4] == cold[:4]
    warm = refit(cold.model)
    assert warm.evaluations < cold.evaluations / 10
    assert warm.log_likelihood > cold.log_likelihood - 0.01


def test_a_start_gives_its_family_and_names(path):
    start = sh.MultiModel([sh.Poisson(1.0)] * 2, [[E([0.1, 0.1], [0.2, 2])] * 2] * 2, ["x", "a"])
    assert sh.fit(path[0], types=path[1], start=start).params.keys() == start.params.keys()


def test_labels_name_the_types_and_ties_are_resolved_within_each(path):
    times, labels = np.ceil(path[0] * 10) / 10, np.array(["x", "a"])[path[1]]
    with pytest.raises(InputError, match="ties with another event of type"):
        sh.fit(times, types=labels)
    merged = sh.fit(times, types=labels, ties="merge", baseline="poisson")
    assert merged.model.names == ("a", "x")
    assert merged.events == len(set(zip(times, labels, strict=True)))
    spread = sh.fit(times, types=labels, ties="spread", baseline="poisson", names=["x", "a"])
    assert (spread.events, spread.model.names) == (len(times), ("x", "a"))
    assert pickle.loads(pickle.dumps(merged)).params == merged.params


def test_bad_requests_are_named(path):
    times, types = path
    with pytest.raises(FitError, match="type '0' has no events"):
        sh.fit(times, types=types + 1)
    with pytest.raises(FitError, match="type 'c' has no events"):
        sh.fit(times, types=types, names=["a", "b", "c"])
    with pytest.raises(FitError, match="type '2' has 1 event,"):
        sh.fit(times, types=[2, *types[1:]])
    with pytest.raises(ParameterError, match="kernel must be exponential"):
        sh.fit(times, types=types, kernel="omori")
    with pytest.raises(ParameterError, match="does not take marks"):
        sh.fit(times, types=types, marks=times)
    with pytest.raises(ParameterError, match="baseline must be one of"):
        sh.fit(times, types=types, baseline="linear")
