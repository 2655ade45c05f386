import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import streamhawkes as sh
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY
from streamhawkes.process.filtering.state import STREAM_CAPACITY
from streamhawkes.process.filtering.step import step
from tests.naive import renewal as naive

shapes, scales = st.floats(0.1, 4), st.floats(1, 30)
baselines = st.one_of(
    st.builds(sh.Weibull, shapes, scales),
    st.builds(sh.Gamma, shapes, scales),
    st.builds(sh.Poisson, st.floats(0.01, 5)),
)
kernels = st.lists(st.tuples(st.floats(0, 0.33), st.floats(0.05, 50)), min_size=1, max_size=10).map(
    lambda terms: sh.Exponential(*zip(*terms, strict=True))
)
models = st.builds(sh.Model, baselines, kernels)


def histories(most):
    return st.lists(st.floats(1e-3, 3), max_size=most).map(lambda gaps: np.cumsum([0.5, *gaps]))


def bursty_times(count, seed=0):
    return np.cumsum(np.random.default_rng(seed).weibull(0.6, count) + 1e-6)


@given(models, histories(5))
def test_naive_filter_equals_enumeration(model, times):
    end = times[-1] + 1
    expected = naive.enumerated_log_likelihood(model, times, end)
    assert naive.filter_in_logs(model, times, end)[0] == pytest.approx(
        expected, abs=1e-9, rel=1e-12
    )


@given(models, histories(40))
def test_filter_equals_naive_filter(model, times):
    end = times[-1] + 1
    log_likelihood, residuals, intensity = naive.filter_in_logs(model, times, end)
    assert model.log_likelihood(times, end, tolerance=0) == pytest.approx(log_likelihood, abs=1e-8)
    assert model.residuals(times, tolerance=0) == pytest.approx(residuals, abs=1e-10)
    assert model.filter(times, tolerance=0).intensity == pytest.approx(intensity, rel=1e-9)


@pytest.mark.parametrize("keep", [1, 3, 8, 20])
def test_fixed_count_equals_naive_truncation(keep):
    model, times = sh.Model(sh.Weibull(0.5, 3), sh.Exponential(0.9, 5)), bursty_times(80)
    expected = naive.filter_in_logs(model, times, times[-1], keep=keep)[0]
    assert model.log_likelihood(times, candidates=keep) == pytest.approx(expected, abs=1e-9)
    assert abs(expected - model.log_likelihood(times, tolerance=0)) > 1e-6


def test_marks_scale_the_excitation():
    pareto = MarkovPareto(xi=0.2, a=1.0, b=0.1, delta=2.0)
    model, times = sh.Model(sh.Gamma(0.7, 3), sh.Exponential(0.5, 2), pareto), bursty_times(50)
    marks = np.random.default_rng(1).exponential(size=50)
    expected = naive.filter_in_logs(model, times, times[-1], marks)[0]
    scales = 1.0 + 0.1 * np.append(1 / 0.7, marks[:-1])
    expected += naive.stats.genpareto.logpdf(marks, 0.2, scale=scales).sum()
    assert model.log_likelihood(times, marks=marks, tolerance=0) == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize("count", [0, 1, 7, 255, 256, 257, 1000])
def test_blocked_hawkes_equals_the_filter(count):
    kernel, times = sh.Exponential([0.3, 0.4], [0.1, 8]), bursty_times(count)
    blocked = sh.Model(sh.Poisson(0.5), kernel).log_likelihood(times, 3000)
    filtered = sh.Model(sh.Weibull(1, 2), kernel).log_likelihood(times, 3000, tolerance=0)
    assert blocked == pytest.approx(filtered, abs=1e-9)


@pytest.mark.parametrize("shape", [0.5, 3.0])
def test_a_gap_that_underflows_every_weight(shape):
    model = sh.Model(sh.Weibull(shape, 1.0), sh.Exponential(0.5, 1.0))
    gap = 2000 ** (1 / shape)
    times = np.array([0.5, 0.7, 1.5, 1.5 + gap, 1.6 + gap])
    expected = naive.enumerated_log_likelihood(model, times, times[-1])
    assert expected < -1900
    assert model.log_likelihood(times, tolerance=0) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("family", [sh.Weibull, sh.Gamma])
@pytest.mark.parametrize(("shape", "scale"), [(0.1, 1e6), (0.1, 1), (1, 1e4), (10, 3e3), (50, 1e3)])
def test_candidates_stay_bounded_and_accurate(family, shape, scale):
    model, times = sh.Model(family(shape, scale), sh.Exponential(0.999, 20)), bursty_times(3000)
    state, log_likelihood = model.filters(DEFAULT_ACCURACY)[0], 0.0
    for gap in np.diff(times, prepend=0):
        log_likelihood += step(state, gap, 1.0)
        assert state["candidates"]["count"] <= STREAM_CAPACITY
    assert state["candidates"]["weights"].sum() == pytest.approx(1)
    assert log_likelihood == pytest.approx(
        model.log_likelihood(times, tolerance=0), abs=3000 * 1e-5
    )


def test_the_hard_limit_coarsens_instead_of_dropping():
    model, times = sh.Model(sh.Weibull(0.1, 1), sh.Exponential(0.999, 20)), bursty_times(3000)
    fine = model.next_event(times, tolerance=1e-18).filters[0]["candidates"]
    assert STREAM_CAPACITY / 2 < fine["count"] <= STREAM_CAPACITY
    assert fine["dropped"] < 1e-14
    exact = model.log_likelihood(times, tolerance=0)
    assert model.log_likelihood(times, tolerance=1e-18) == pytest.approx(exact, abs=3000 * 1e-6)


@given(models, histories(15), st.floats(0.01, 5), st.floats(0.001, 0.999))
def test_next_event_is_consistent_with_the_likelihood(model, times, quiet, probability):
    end = times[-1] + quiet
    upcoming = model.next_event(times, end, tolerance=0)
    wait = upcoming.quantile(probability)
    so_far = model.log_likelihood(times, end, tolerance=0)
    assert upcoming.probability(wait) == pytest.approx(probability, abs=1e-9)
    longer = model.log_likelihood(times, end + wait, tolerance=0)
    assert longer - so_far == pytest.approx(np.log1p(-probability), abs=1e-7)
    with_event = model.log_likelihood(np.append(times, end + wait), tolerance=0)
    assert np.log(upcoming.density(wait)) == pytest.approx(with_event - so_far, abs=1e-7)


def test_hazard_integrates_to_the_survival():
    upcoming = sh.Model(sh.Gamma(0.4, 3), sh.Exponential(0.5, 2)).next_event(bursty_times(30))
    assert upcoming.hazard(0) == np.inf
    integral = integrate.quad(upcoming.hazard, 0, 2)[0]
    assert upcoming.survival(2) == pytest.approx(np.exp(-integral), rel=1e-7)


def test_a_cpu_without_vector_extensions_gives_the_same_likelihood():
    code = (
        "import numpy as np, streamhawkes as sh;"
        "times = np.cumsum(np.random.default_rng(0).weibull(0.6, 500) + 1e-6);"
        "baselines = sh.Weibull(0.5, 3), sh.Gamma(0.5, 0.4), sh.Poisson(1);"
        "print(*(sh.Model(b, sh.Exponential(0.6, 2)).log_likelihood(times) for b in baselines))"
    )
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    outputs = [
        subprocess.check_output([sys.executable, "-c", code], env=e) for e in (None, generic)
    ]
    native, portable = (np.array(output.split(), dtype=float) for output in outputs)
    assert len(native) == 3
    assert portable == pytest.approx(native, abs=1e-8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sh.Weibull(-1, 2), "Weibull shape must be finite and positive, not -1"),
        (lambda: sh.Gamma(1, np.nan), "Gamma scale"),
        (lambda: sh.Poisson(0), "Poisson rate"),
        (lambda: sh.Exponential(-0.1, 1), "Exponential branching"),
        (lambda: sh.Exponential(0.1, "soon"), "Exponential mean must be a number"),
        (lambda: sh.Exponential([0.1, 0.2], [1]), "got 2 and 1"),
        (lambda: sh.Model(sh.Exponential(0.1, 1), sh.Poisson(1)), "needs a baseline"),
        (lambda: MarkovPareto(0.6, 1, 0.5), "xi \\+ b below 1"),
    ],
)
def test_impossible_parameters_are_named(build, message):
    with pytest.raises(ParameterError, match=message):
        build()


@pytest.mark.parametrize(
    ("times", "end", "message"),
    [
        ([1, 2, 2], 5, r"times\[2\].*ties"),
        ([1, 3, 2], 5, r"times\[2\].*earlier"),
        ([1, np.nan], 5, r"times\[1\].*finite"),
        ([-1, 2], 5, r"times\[0\].*positive"),
        ([1, 2], 1.5, "end is 1.5"),
        (np.array([[1, 2]]), 5, "one-dimensional"),
    ],
)
def test_bad_times_are_named(times, end, message):
    with pytest.raises(InputError, match=message):
        sh.Model(sh.Poisson(1), sh.Exponential(0.5, 1)).log_likelihood(times, end)
