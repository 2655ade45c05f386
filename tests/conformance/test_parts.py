"""What every baseline, kernel and mark distribution must do."""

import itertools
import json
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import streamhawkes as sh
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.inference.diagnostics import check_residuals
from streamhawkes.process import saving
from streamhawkes.process.approximation import streamable
from streamhawkes.process.components.general_kernels import CustomKernel
from streamhawkes.process.components.kernels import ExponentialSum
from tests.conformance.cases import CASES

# About a hundred random checks run here, so each may fail by chance once in ten thousand.
LEVEL = 1e-4


def path(model, end, seed, **options):
    drawn = model.simulate(end, seed, **options)
    return drawn if model.marks else (drawn, None)


def long_path(case, **options):
    """The first path with enough events: a line without immigrants often dies out."""
    paths = (path(case.model, case.end, seed, **options) for seed in itertools.count())
    return next(found for found in paths if len(found[0]) > 500)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def sample(case):
    return long_path(case)


@pytest.fixture(scope="module")
def history(case, sample):
    """The first hundred events, and part of the quiet time after them."""
    times, marks = sample
    return times[:100], (times[99] + times[100]) / 2, None if marks is None else marks[:100]


def test_every_part_that_can_be_saved_has_a_case():
    models = [case.model for case in CASES.values()]
    parts = [part for model in models for part in (model.baseline, model.kernel, model.marks)]
    assert {part.name for part in parts if part} >= set(saving._PARTS)


def test_a_seed_fixes_the_path(case, sample):
    times, _ = long_path(case)
    assert np.array_equal(times, sample[0])
    assert times[0] > 0
    assert times[-1] <= case.end
    assert np.all(np.diff(times) > 0)


def test_every_way_to_simulate_gives_uniform_residuals(case):
    model, methods = case.model, ["sequential"]
    if not model.marks:
        methods += ["clusters"] + ["inversion"] * isinstance(model.kernel, ExponentialSum)
    for method in methods:
        times, marks = long_path(case, method=method)
        assert check_residuals(model.residuals(times, marks=marks)).passes(LEVEL), method
        if model.marks:
            assert check_residuals(model.mark_residuals(marks)).passes(LEVEL)


def test_a_refit_finds_the_parameters(case, sample):
    times, marks = sample
    fit = sh.fit(times, case.end, marks=marks, **case.options)
    assert fit.converged
    assert fit.params.keys() == case.model.params.keys()
    own = fit.model.log_likelihood(times, case.end, marks=marks)
    assert fit.log_likelihood == pytest.approx(own, abs=1e-6 * len(times))
    gain = own - case.model.log_likelihood(times, case.end, marks=marks)
    assert 0 <= 2 * gain < stats.chi2.isf(LEVEL, fit.parameter_count)
    for name, truth in case.model.params.items():
        assert abs(fit.params[name] - truth) < 4.5 * fit.std_errors[name], name
    assert check_residuals(fit.model.residuals(times, marks=marks)).passes(LEVEL)
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["params"] == fit.params
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()  # as a cluster sends it


def test_the_likelihood_is_made_of_the_predictive_densities(case, history):
    times, now, marks = history
    model, wait = case.model, 0.37
    more = None if marks is None else np.append(marks, 1.0)
    gain = model.log_likelihood(np.append(times, now + wait), marks=more, tolerance=0)
    gain -= model.log_likelihood(times, now, marks=marks, tolerance=0)
    if model.marks:
        gain -= model.marks.log_likelihood(more) - model.marks.log_likelihood(marks)
    upcoming = model.next_event(times, now, marks=marks, tolerance=0)
    assert np.log(upcoming.density(wait)) == pytest.approx(gain, abs=1e-8)
    within = integrate.quad(upcoming.density, 0, wait, epsabs=1e-8, limit=200)[0]
    assert upcoming.probability(wait) == pytest.approx(within, abs=1e-6)
    assert upcoming.quantile(upcoming.probability(wait)) == pytest.approx(wait)


def test_simulated_first_waits_follow_the_predictive_distribution(case, history):
    times, now, marks = history
    upcoming = case.model.next_event(times, now, marks=marks)
    horizon = upcoming.quantile(0.9)
    waits = case.model.forecast_counts(
        times, now, horizons=horizon, marks=marks, paths=600, seed=1
    ).first_waits
    came = waits[np.isfinite(waits)]
    assert stats.binomtest(len(came), len(waits), 0.9).pvalue > LEVEL
    assert stats.kstest(upcoming.probability(came) / 0.9, "uniform").pvalue > LEVEL


def test_declustering_ends_where_the_filter_does(case, sample):
    times, marks = sample
    smoothed = case.model.decluster(times, marks=marks)
    assert np.all((smoothed >= 0) & (smoothed <= 1))
    filtered = case.model.filter(times, marks=marks).p_immigrant
    assert smoothed[-1] == pytest.approx(filtered[-1], abs=1e-4)


def test_parameters_can_be_replaced_by_name(case):
    moved = {name: 0.9 * value for name, value in case.model.params.items() if "weight" not in name}
    assert case.model.with_params(moved).params == case.model.params | moved


def test_save_and_load(case, tmp_path):
    model = case.model
    if isinstance(model.kernel, CustomKernel):
        with pytest.raises(ParameterError, match="streamable"):
            sh.save_model(model, tmp_path / "model.json")
        assert not list(tmp_path.iterdir())
        model = streamable(model)[0]
    sh.save_model(model, tmp_path / "model.json")
    assert sh.load_model(tmp_path / "model.json") == model
