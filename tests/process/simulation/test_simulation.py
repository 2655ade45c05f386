import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import streamhawkes as sh
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process.components.critical import Critical, NoImmigration
from streamhawkes.process.components.general_kernels import Omori
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.components.trends import Linear
from streamhawkes.process.simulation import paths as simulation
from streamhawkes.process.simulation.sorting import sorted_times

HAWKES = sh.Model(sh.Poisson(1.0), sh.Exponential(0.5, 1.0))
BURSTY = sh.Model(sh.Weibull(0.4, 0.3), sh.Exponential([0.3, 0.3], [0.2, 4.0]))
EXPLOSIVE = sh.Model(sh.Poisson(1.0), sh.Exponential(1.5, 1.0))
METHODS = ["clusters", "sequential", "inversion"]


def assert_mean_is(counts, expected):
    assert abs(np.mean(counts) - expected) < 4 * stats.sem(counts)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize(
    "model",
    [
        BURSTY,
        sh.Model(sh.Gamma(3.0, 0.5), Omori(0.1, 0.05, 0.9)),
        sh.Model(Linear(2.0, -0.15), sh.Exponential(0.6, 1.0)),
        sh.Model(NoImmigration(), Critical([1, 1], [1.0, 5.0])),
    ],
    ids=lambda model: model.baseline.name,
)
def test_counts_average_to_the_renewal_equation(model, method):
    random = np.random.default_rng(1)
    counts = [len(model.simulate(10, random, method=method)) for _ in range(1500)]
    assert_mean_is(counts, model.mean_count(10))


def test_mean_count_in_closed_form():
    times = np.array([0.0, 0.01, 1.0, 7.0, 10.0, 1e7])
    assert HAWKES.mean_count(times) == pytest.approx(2 * times + 2 * np.expm1(-times / 2), rel=1e-6)


@pytest.mark.parametrize("shape", [0.3, 4.0])
def test_mean_count_of_gamma_immigrants_with_children(shape):
    # Sums of gamma waits are gamma, and an event's family within t is 2 - exp(-t / 2).
    def immigrants(t):
        return special.gammainc(shape * np.arange(1, 400), t / 0.7).sum()

    family = integrate.quad(lambda s: immigrants(6 - s) * np.exp(-s / 2) / 2, 0, 6)[0]
    model = sh.Model(sh.Gamma(shape, 0.7), HAWKES.kernel)
    assert model.mean_count(6.0) == pytest.approx(immigrants(6.0) + family, rel=1e-4)


def test_mean_count_refuses_marks_that_break_its_equation():
    model = sh.Model(HAWKES.baseline, HAWKES.kernel, MarkovPareto(0.1, 1.0, 0.3, 1.0))
    with pytest.raises(ParameterError, match="forecast_counts"):
        model.mean_count(1.0)


def test_conditional_counts_have_the_closed_form_mean():
    history, now, horizons = np.array([1.0, 8.5, 8.8, 9.0, 9.1, 9.4]), 10.0, np.array([0.5, 6.0])
    intensity = 1 + 0.5 * np.exp(history - now).sum()
    expected = 2 * horizons - 2 * (intensity - 2) * np.expm1(-horizons / 2)
    forecast = HAWKES.forecast_counts(history, now, horizons=horizons, paths=3000, seed=1)
    for column in range(2):
        assert_mean_is(forecast.counts[:, column], expected[column])
    low, high = forecast.interval(0.9)
    assert np.all(np.mean((low <= forecast.counts) & (forecast.counts <= high), axis=0) >= 0.9)
    assert np.all(np.mean((low < forecast.counts) & (forecast.counts < high), axis=0) <= 0.9)


@pytest.mark.parametrize("method", METHODS)
def test_a_continued_path_is_a_path_of_the_model(method):
    random, times = np.random.default_rng(1), np.empty(0)
    for start in np.arange(0.0, 900.0, 1.5):
        more = BURSTY.simulate(start + 1.5, random, history=times, start=start, method=method)
        times = np.append(times, more)
    assert stats.kstest(BURSTY.residuals(times), "uniform").pvalue > 1e-3


def test_a_continued_path_remembers_the_last_mark():
    model = sh.Model(HAWKES.baseline, HAWKES.kernel, MarkovPareto(0.0, 1.0, 0.5))
    random, options = np.random.default_rng(1), {"history": [1.0], "marks": [100.0]}
    firsts = [model.simulate(30, random, **options)[1][0] for _ in range(400)]
    assert stats.kstest(firsts, stats.expon(scale=51).cdf).pvalue > 1e-3


def test_first_waits_after_the_earthquakes_match_the_predictive_density(reference_data):
    times = np.loadtxt(reference_data / "japan_quakes.csv", delimiter=",", skiprows=1, usecols=0)
    model = sh.Model(sh.Weibull(0.314, 22.2), sh.Exponential(0.512, 1266))
    waits = model.forecast_counts(times, 35064, horizons=400, paths=10_000, seed=1).first_waits
    edges = 100.0 * np.arange(5)
    chances = np.diff(model.next_event(times, 35064).probability(edges), append=1.0)
    counts = np.histogram(waits, np.append(edges, np.inf))[0]
    assert stats.chisquare(counts, chances * len(waits)).pvalue > 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_an_explosive_model_is_refused_unless_capped(method):
    with pytest.raises(ParameterError, match=r"explosive.*max_events"):
        EXPLOSIVE.simulate(100, 1, method=method)
    random = np.random.default_rng(1)
    paths = [EXPLOSIVE.simulate(1e6, random, method=method, max_events=150) for _ in range(20)]
    assert {len(times) for times in paths} == {150}
    # They are the first events, with none missing between them.
    residuals = np.concatenate([EXPLOSIVE.residuals(times) for times in paths])
    assert stats.kstest(residuals, "uniform").pvalue > 1e-3


def test_a_forecast_counts_its_capped_paths():
    forecast = EXPLOSIVE.forecast_counts([1.0], horizons=[1, 50], paths=20, seed=1, max_events=99)
    assert forecast.capped == 20


def test_a_path_too_long_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(simulation, "MOST_EVENTS", 1000)
    for model in HAWKES, sh.Model(Linear(1.0, 1.0), HAWKES.kernel):
        with pytest.raises(ParameterError, match="shorten it"):
            model.simulate(1e12, 1)


def test_waits_too_short_for_a_float_do_not_tie():
    model = sh.Model(sh.Weibull(0.08, 1e-7), HAWKES.kernel)
    times = model.simulate(2000, 1)
    assert np.any(np.diff(times) == np.spacing(times[:-1]))
    assert np.all(np.diff(times, prepend=0) > 0)


@given(seed=st.integers(0, 99), power=st.sampled_from([0, 1, 3, 40]), offset=st.floats(0, 1e9))
def test_sorting(seed, power, offset):
    times = offset + np.random.default_rng(seed).random(20_000 + seed**2) ** power
    for first in (times[:20_000], np.sort(times[:20_000])):
        generations = [first, times[20_000::2], times[20_001::2]]
        assert np.array_equal(sorted_times(generations), np.sort(times))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": float("inf")}, "end must be finite"),
        ({"end": 1, "history": [2.0]}, "at least 2"),
        ({"end": 1, "seed": -1}, "seed must be"),
        ({"end": 1, "method": "thinning"}, "method must be"),
        ({"end": 1, "max_events": 0}, "max_events must be"),
        ({"end": 9, "history": [2.0], "marks": [1.0]}, "no distribution"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises((ParameterError, InputError), match=message):
        HAWKES.simulate(**options)
