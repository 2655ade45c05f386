"""What every family of models must do, through the one interface."""

import itertools
import json
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import streamhawkes as sh
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.estimation.inference.diagnostics import check_residuals
from streamhawkes.process import saving
from streamhawkes.process.approximation import streamable
from streamhawkes.process.components.general_kernels import CustomKernel
from streamhawkes.process.components.kernels import ExponentialSum
from tests.conformance.cases import CASES

# About a hundred random checks run here, so each may fail by chance once in ten thousand.
LEVEL = 1e-4


def path(model, end, seed, **options):
    """The times, and the keywords that go with them."""
    drawn, extras = model.simulate(end, seed, **options), {"marks": None, "types": None}
    if not isinstance(drawn, tuple):
        return drawn, extras
    return drawn[0], extras | {"types" if model.names else "marks": drawn[1]}


def each(function, extras):
    return {name: None if values is None else function(values) for name, values in extras.items()}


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
    times, extras = sample
    return times[:100], (times[99] + times[100]) / 2, each(lambda values: values[:100], extras)


def test_every_part_that_can_be_saved_has_a_case():
    models = [case.model for case in CASES.values()]
    parts = [
        part
        for model in models
        for part in (*model.baselines, *model.kernels[0], getattr(model, "marks", None))
    ]
    assert {part.name for part in parts if part} >= set(saving._PARTS)


def test_a_seed_fixes_the_path(case, sample):
    times, _ = long_path(case)
    assert np.array_equal(times, sample[0])
    assert times[0] > 0
    assert times[-1] <= case.end
    assert np.all(np.diff(times) > 0)


def test_every_way_to_simulate_gives_uniform_residuals(case):
    model, methods = case.model, [None] if case.model.names else ["sequential"]
    if not model.names and not model.marks:
        methods += ["clusters"] + ["inversion"] * isinstance(model.kernel, ExponentialSum)
    for method in methods:
        times, extras = long_path(case, **({"method": method} if method else {}))
        assert check_residuals(model.residuals(times, **extras)).passes(LEVEL), method
        if extras["marks"] is not None:
            assert check_residuals(model.mark_residuals(extras["marks"])).passes(LEVEL)


@pytest.fixture(scope="module")
def fit(case, sample):
    """Fitted to arrays that their owner then overwrites, before any standard error is asked for."""
    times, extras = sample[0].copy(), each(np.copy, sample[1])
    found = sh.fit(times, case.end, **extras, **case.options)
    times *= 0.01
    each(lambda values: values.fill(0), extras)
    return found


def test_a_fit_is_a_start_that_needs_no_options(case, sample, fit):
    truncation = {name: case.options.get(name) for name in ("parents", "tail_mass")}
    again = sh.fit(sample[0], case.end, **sample[1], **truncation, start=fit.model)
    assert again.description == fit.description
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)
    assert again.params == pytest.approx(fit.params, rel=1e-2)
    assert again.std_errors == pytest.approx(fit.std_errors, rel=1e-2)


def test_what_a_model_lacks_is_refused(case, sample):
    times, extras = sample
    for name in (name for name, values in extras.items() if values is None):
        with pytest.raises(InputError, match=f"{name} were given"):
            case.model.log_likelihood(times, **(extras | {name: np.ones(len(times))}))


def test_a_refit_finds_the_parameters(case, sample, fit):
    times, extras = sample
    assert fit.converged
    assert fit.params.keys() == case.model.params.keys()
    own = fit.model.log_likelihood(times, end=case.end, **extras)
    assert fit.log_likelihood == pytest.approx(own, abs=1e-6 * len(times))
    gain = own - case.model.log_likelihood(times, end=case.end, **extras)
    assert 0 <= 2 * gain < stats.chi2.isf(LEVEL, fit.parameter_count)
    for name, truth in case.model.params.items():
        assert abs(fit.params[name] - truth) < 4.5 * fit.std_errors[name], name
    assert check_residuals(fit.model.residuals(times, **extras)).passes(LEVEL)
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["params"] == fit.params
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()  # as a cluster sends it


def test_the_likelihood_is_made_of_the_predictive_densities(case, history):
    times, now, extras = history
    model, wait = case.model, 0.37
    more = each(lambda values: np.append(values, 1), extras)
    gain = model.log_likelihood(np.append(times, now + wait), **more, tolerance=0)
    gain -= model.log_likelihood(times, end=now, **extras, tolerance=0)
    if (marks := extras["marks"]) is not None:
        gain -= model.marks.log_likelihood(more["marks"]) - model.marks.log_likelihood(marks)
    upcoming = model.next_event(times, end=now, **extras, tolerance=0)
    density = upcoming.joint_density(wait)[1] if model.names else upcoming.density(wait)
    assert np.log(density) == pytest.approx(gain, abs=1e-8)
    within = integrate.quad(upcoming.density, 0, wait, epsabs=1e-8, limit=200)[0]
    assert upcoming.probability(wait) == pytest.approx(within, abs=1e-6)
    assert upcoming.quantile(upcoming.probability(wait)) == pytest.approx(wait)


def test_simulated_first_waits_follow_the_predictive_distribution(case, history):
    times, now, extras = history
    upcoming = case.model.next_event(times, end=now, **extras)
    horizon = upcoming.quantile(0.9)
    counts = case.model.forecast_counts(
        times, end=now, horizons=horizon, **extras, paths=600, seed=1
    )
    waits = (counts.total if case.model.names else counts).first_waits
    came = waits[np.isfinite(waits)]
    assert stats.binomtest(len(came), len(waits), 0.9).pvalue > LEVEL
    assert stats.kstest(upcoming.probability(came) / 0.9, "uniform").pvalue > LEVEL


def test_declustering_ends_where_the_filter_does(case, sample):
    times, extras = sample
    smoothed = case.model.decluster(times, **extras)
    assert np.all((smoothed >= 0) & (smoothed <= 1))
    filtered = case.model.filter(times, **extras).p_immigrant
    assert smoothed[-1] == pytest.approx(filtered[-1], abs=1e-4)


def test_parameters_can_be_replaced_by_name(case):
    moved = {name: 0.9 * value for name, value in case.model.params.items() if "weight" not in name}
    assert case.model.with_params(moved).params == case.model.params | moved


def test_save_and_load(case, tmp_path):
    model = case.model
    if isinstance(model.kernels[0][0], CustomKernel):
        with pytest.raises(ParameterError, match="streamable"):
            sh.save_model(model, tmp_path / "model.json")
        assert not list(tmp_path.iterdir())
        model = streamable(model)[0]
    sh.save_model(model, tmp_path / "model.json")
    assert sh.load_model(tmp_path / "model.json") == model
