import numpy as np
import pytest

import streamhawkes as sh
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.inference.criticality import criticality_test
from streamhawkes.estimation.mle.maximum_likelihood import QUICK, maximise_likelihood
from streamhawkes.estimation.mle.problem import Specification
from streamhawkes.process.components.critical import Critical, NoImmigration
from streamhawkes.process.sample import Sample
from tests.naive.information import numerical_information

KERNEL = Critical([0.6, 0.4], [0.02, 5.0])


def long_path(baseline, count, seed):
    """Without immigrants most lines die out early, so take the first that does not."""
    random = np.random.default_rng(seed)
    while len(times := sh.Model(baseline, KERNEL).simulate(2e4, random, max_events=count)) < count:
        pass
    return times


@pytest.mark.parametrize("baseline", [sh.Poisson(0.1), sh.Weibull(0.6, 5.0), NoImmigration()])
def test_simulated_parameters_are_recovered(baseline):
    truth, times = sh.Model(baseline, KERNEL), long_path(baseline, 3000, 1)
    fit = sh.fit(times, kernel="critical", baseline=baseline.name, order=2)
    assert fit.converged
    assert fit.model.branching_ratio == 1
    assert fit.parameter_count == len(truth.params) - 1
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(times), abs=1e-6)
    assert fit.log_likelihood >= truth.log_likelihood(times)
    for name, value in truth.params.items():
        assert abs(fit.params[name] - value) < 4 * fit.std_errors[name], name


def test_standard_errors_respect_the_weights_sum():
    times = long_path(sh.Poisson(0.1), 1500, 2)
    fit = sh.fit(times, kernel="critical", baseline="poisson", order=2)

    def log_likelihood(values):
        rate, weight, *means = values
        return sh.Model(sh.Poisson(rate), Critical([weight, 1 - weight], means)).log_likelihood(
            times
        )

    values = np.delete(list(fit.params.values()), 2)
    errors = np.sqrt(np.diag(np.linalg.inv(numerical_information(log_likelihood, values))))
    assert list(fit.std_errors.values()) == pytest.approx(np.insert(errors, 2, errors[1]), 1e-3)


def test_a_refit_starts_cold_when_the_old_model_has_no_likelihood():
    times = long_path(NoImmigration(), 500, 3)
    start = sh.Model(NoImmigration(), Critical(1, 1e-5))
    assert start.log_likelihood(times) == -np.inf
    found = maximise_likelihood(
        Sample(times, times[-1]), Specification("none", "critical"), start, effort=QUICK
    )
    assert found.log_likelihood > sh.fit(times, baseline="none").log_likelihood - 1


def test_the_test_rejects_subcritical_data_and_keeps_its_size_on_critical_data():
    options = {"baseline": "poisson", "replications": 19}
    below = sh.Model(sh.Poisson(1.0), sh.Exponential(0.6, 1.0)).simulate(400, seed=4)
    result = criticality_test(below, seed=4, **options)
    assert result.p_value == 1 / 20
    gain = result.subcritical.log_likelihood(below) - result.critical.log_likelihood(below)
    assert result.statistic == pytest.approx(2 * gain)

    critical = sh.Model(sh.Poisson(1.0), Critical(1, 1.0))
    paths = [critical.simulate(200, seed, max_events=300) for seed in range(10)]
    p_values = [criticality_test(times, seed=5, **options).p_value for times in paths]
    assert sum(p <= 0.05 for p in p_values) <= 3


@pytest.mark.parametrize("baseline", [sh.Poisson(0.1), NoImmigration()])
def test_streams_in_the_engine_and_is_refitted_as_critical(baseline):
    model, times = sh.Model(baseline, KERNEL), long_path(baseline, 700, 6)
    engine = sh.Engine(sh.Config(refit_every=500), model)
    records = [engine.update(sh.Tick("X", float(time))) for time in [0.0, *times]]
    expected = model.filter(times).intensity[100:200]
    assert [record.intensity for record in records[101:201]] == pytest.approx(expected, rel=0.05)
    assert {record.branching_ratio for record in records} == {1.0}
    refitted = engine.status("X").model
    assert refitted != model
    assert (refitted.baseline.name, refitted.kernel.name) == (baseline.name, "critical")


def test_bad_requests_are_named():
    times = np.arange(1.0, 30.0)
    with pytest.raises(FitError, match="at least 5 events"):
        sh.fit(times[:3], kernel="critical")
    with pytest.raises(ParameterError, match="order must be from 1 to 15"):
        sh.fit(times, kernel="critical", order=16)
    with pytest.raises(ParameterError, match="method must be quasi-newton"):
        sh.fit(times, kernel="critical", method="em")
    with pytest.raises(ParameterError, match="needs immigrants"):
        criticality_test(times, baseline="none")
