import pickle

import numpy as np
import pytest
from scipy import optimize

import streamhawkes as sh
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.process.components.trends import Linear, Periodic, Piecewise
from tests.naive import trend as naive
from tests.naive.information import numerical_information
from tests.naive.renewal import excitation

KERNEL = sh.Exponential(0.4, 0.2)
CASES = {
    "linear": (lambda a, b: Linear(a, b, 1000.0), [1.0, 0.003], {}),
    "piecewise": (lambda *r: Piecewise([0, 300, 450], r), [1.0, 4.0, 2.0], {"knots": [300, 450]}),
    "periodic": (lambda *r: Periodic(50.0, r), [0.5, 4.0, 2.0], {"knots": 3, "period": 50}),
}


@pytest.mark.parametrize("name", CASES)
def test_fit_is_the_filters_maximum_and_recovers_the_truth(name):
    build, rates, options = CASES[name]
    truth = sh.Model(build(*rates), KERNEL)
    times = truth.simulate(1000.0, seed=1)
    fit = sh.fit(times, 1000.0, baseline=name, **options)

    def log_likelihood(values):
        model = sh.Model(build(*values[:-2]), sh.Exponential(*values[-2:]))
        return model.log_likelihood(times, 1000.0)

    values = np.array(list(fit.params.values()))
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(log_likelihood(values), abs=1e-7)
    better = optimize.minimize(lambda x: -log_likelihood(values * np.exp(x)), 0 * values)
    assert -better.fun < fit.log_likelihood + 1e-4
    errors = np.sqrt(np.diag(np.linalg.inv(numerical_information(log_likelihood, values))))
    assert list(pickle.loads(pickle.dumps(fit)).std_errors.values()) == pytest.approx(errors, 1e-3)
    assert np.all(np.abs(values - list(truth.params.values())) < 4 * errors)


def test_two_terms_and_any_unit_of_time():
    truth = sh.Model(Linear(0.5, 0.0005), sh.Exponential([0.3, 0.3], [0.01, 1.0]))
    times = truth.simulate(2000.0, seed=1)
    fit = sh.fit(times, 2000.0, baseline="linear", order=2)
    assert all(abs(fit.params[k] - v) < 4 * fit.std_errors[k] for k, v in truth.params.items())
    scaled = sh.fit(times * 1e6, 2e9, baseline="linear", order=2)
    assert scaled.params["slope"] * 1e12 == pytest.approx(fit.params["slope"], rel=1e-3)
    warm = sh.fit(times, 2000.0, baseline="linear", order=2, start=truth)
    assert warm.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-4)


def test_without_excitation_each_piece_gets_its_own_mean_rate():
    times = np.sort(np.random.default_rng(1).uniform(0, 20, 200))
    fit = sh.fit(times, 30.0, baseline="piecewise", knots=3, order=0)
    counts = np.histogram(times, [0, 10, 20])[0]
    assert fit.model.baseline.rates[:2] == pytest.approx(counts / 10, rel=1e-4)
    assert fit.std_errors["rate_1"] == pytest.approx(np.sqrt(counts[0]) / 10, rel=1e-4)
    assert fit.at_bounds == ("rate_3",)
    assert 0 < fit.params["rate_3"] < 1e-4


def test_a_fitted_fall_stays_positive_for_ever():
    times = sh.Model(Linear(5.0, -0.05), KERNEL).simulate(200.0, seed=1)
    fit = sh.fit(times, 200.0, baseline="linear")
    assert fit.params["slope"] < 0
    assert np.all(fit.model.filter([200.0, 1e4, 1e12]).intensity > 0)


@pytest.mark.parametrize(
    ("options", "published"),
    [
        ({"baseline": "poisson"}, [137.9, 14.84, 49.24]),
        ({"baseline": "linear", "order": 0}, [155.4, 83.13]),
        ({"baseline": "linear"}, [123.2, 63.77, 13.48, 63.19]),
    ],
)
def test_danish_estimates(reference_data, options, published):
    times = np.loadtxt(reference_data / "danish.csv", delimiter=",", skiprows=1, usecols=2)
    fit = sh.fit(times, 11.0, **options)
    scales = {name: 11 if name == "slope" else 1 for name in fit.model.baseline.params}
    found = [fit.params[name] * scale for name, scale in scales.items()]
    if "mean" in fit.params:
        found += [fit.params["branching"] / fit.params["mean"], 1 / fit.params["mean"]]
    assert found == pytest.approx(published, rel=0.02)


@pytest.mark.parametrize(
    "baseline",
    [Linear(3.0, -0.1, 20.0), Piecewise([0, 7, 15], [1, 4, 2]), Periodic(7.0, [1, 3, 2], 0.5)],
    ids=lambda baseline: baseline.name,
)
def test_the_engine_streams_the_naive_intensity(baseline):
    model, origin = sh.Model(baseline, KERNEL), 1_700_000_003
    times = np.append(0.0, np.round(model.simulate(40.0, seed=1), 6))
    shift = origin % 7 if isinstance(baseline, Periodic) else 0
    engine = sh.Engine(sh.Config(risk="off"), model)
    for time in times:
        forecast = engine.update(sh.Tick("A", origin * 10**9 + round(time * 1e9), 100.0))
        offspring = excitation(model, times, time)[0]
        assert forecast.intensity == pytest.approx(naive.rate(baseline, time + shift) + offspring)
        past = times[times <= time]
        ahead = excitation(model, past, time + 1)[1] - excitation(model, past, time)[1]
        ahead += naive.integral(baseline, time + shift, time + shift + 1)
        assert forecast.hazard == pytest.approx(ahead)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"baseline": "periodic"}, ParameterError, "needs its period"),
        ({"baseline": "periodic", "period": 99}, FitError, "longer than the data"),
        ({"baseline": "linear", "knots": 3}, ParameterError, "has no knots"),
        ({"baseline": "linear", "period": 3}, ParameterError, "for a periodic baseline"),
        ({"baseline": "linear", "kernel": "omori"}, ParameterError, "exponential, not 'omori'"),
        ({"baseline": "linear", "method": "em"}, ParameterError, "method must be"),
        ({"baseline": "piecewise", "knots": 0}, ParameterError, "from 1 to 64"),
        ({"baseline": "piecewise", "knots": [5, 30]}, FitError, "not before the end"),
        ({"baseline": "piecewise", "knots": 19}, FitError, "at least 22 events"),
    ],
)
def test_impossible_requests_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        sh.fit(np.arange(1.0, 21.0), **options)
