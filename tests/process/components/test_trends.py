import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import streamhawkes as sh
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.trends import Linear, Periodic, Piecewise
from tests.naive import trend as naive
from tests.naive.renewal import excitation

BASELINES = [
    Linear(0.5, 0.1),
    Linear(3.0, -0.1),
    Linear(3.0, -0.1, until=20.0),
    Piecewise([0, 7, 11.5, 25], [1.0, 4.0, 0.0, 2.0]),
    Piecewise([0, 7, 11.5, 25], [1.0, 4.0, 0.0, 2.0], interpolate=True),
    Periodic(6.0, [0.0, 3.0, 1.0, 2.5]),
    Periodic(6.0, np.linspace(0.5, 3, 63), phase=2.2),
]
KERNEL = sh.Exponential([0.2, 0.3], [0.1, 3.0])
each_baseline = pytest.mark.parametrize("baseline", BASELINES, ids=lambda b: b.name)


@each_baseline
def test_rate_and_integral_match_quadrature(baseline):
    times = np.array([0.0, 0.3, 6.0, 7.0, 11.9, 24.0, 40.0])
    assert baseline.rate(times) == pytest.approx([naive.rate(baseline, t) for t in times])
    expected = [naive.integral(baseline, 0, t) for t in times]
    assert baseline.integral(times) == pytest.approx(expected, rel=1e-10)


@each_baseline
def test_filter_matches_the_naive_likelihood(baseline):
    times = np.sort(np.random.default_rng(1).uniform(0, 38, 80))
    model = sh.Model(baseline, KERNEL)
    expected = naive.log_likelihood(model, times, 40.0)
    assert model.log_likelihood(times, end=40.0) == pytest.approx(expected, rel=1e-10)


@each_baseline
def test_next_event_matches_quadrature(baseline):
    times, now = np.array([1.0, 2.5, 4.0]), 5.0
    model = sh.Model(baseline, KERNEL)
    wait = model.next_event(times, end=now)
    for lag in (0.01, 2.1, 30.0):
        offspring, total = excitation(model, times, now + lag)
        expected = naive.integral(baseline, now, now + lag) + total
        expected -= excitation(model, times, now)[1]
        assert wait.cumulative_hazard(lag) == pytest.approx(expected, rel=1e-9)
        assert wait.hazard(lag) == pytest.approx(naive.rate(baseline, now + lag) + offspring)
    levels = [0.01, 0.5, 0.9999]
    assert wait.probability(wait.quantile(levels)) == pytest.approx(levels, rel=1e-7)


@each_baseline
def test_drawn_times_are_a_poisson_process_at_that_rate(baseline):
    random = np.random.default_rng(2)
    draws = [baseline.draw_times(random, 40.0) for _ in range(300)]
    assert all(np.all(np.diff(times) > 0) and times[0] > 0 and times[-1] <= 40 for times in draws)
    expected, pooled = naive.integral(baseline, 0, 40), np.concatenate(draws)
    assert abs(len(pooled) - 300 * expected) < 4 * np.sqrt(300 * expected)
    assert stats.kstest(baseline.integral(pooled) / expected, "uniform").pvalue > 1e-3


@given(st.floats(1e-6, 1e6), st.floats(1e-6, 1e6), st.none() | st.floats(1e-3, 1e6))
def test_a_falling_trend_never_streams_a_negative_rate(intercept, fall, until):
    baseline = Linear(intercept, -fall, until)
    zero_at = intercept / fall
    times = np.unique([zero_at / 2, np.nextafter(zero_at, 0), zero_at, 2 * zero_at, 1e13])
    intensity = sh.Model(baseline, sh.Exponential(0.0, 1.0)).filter(times).intensity
    assert np.all(intensity >= 0)
    assert intensity == pytest.approx(baseline.rate(times), abs=1e-12 * intercept)


def test_a_cycle_can_move_to_another_clock():
    daily = Periodic(86400.0, [1.0, 5.0, 2.0], phase=100.0)
    start, times = 1_700_000_123.0, np.linspace(0, 2e5, 50)
    assert daily.starting_at(start).rate(times) == pytest.approx(daily.rate(start + times))
    assert daily.starting_at(start).starting_at(-start) == daily


@each_baseline
def test_saved_baselines_come_back_equal(baseline, tmp_path):
    model = sh.Model(baseline, KERNEL)
    sh.save_model(model, tmp_path / "model.json")
    assert sh.load_model(tmp_path / "model.json") == model


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Linear(-1, 1), "intercept must be finite and zero or positive"),
        (lambda: Linear(0, -1), "intercept must be finite and positive"),
        (lambda: Linear(1, np.nan), "slope must be finite"),
        (lambda: Linear(1, "steep"), "slope must be a number"),
        (lambda: Piecewise([0, 1], [1]), "2 knots but 1 rates"),
        (lambda: Piecewise([1, 2], [1, 1]), "start at 0 and increase"),
        (lambda: Piecewise([0, 1], [1, -1]), "rates must be finite and zero or positive"),
        (lambda: Piecewise(range(65), [1] * 65), "1 to 64 knots"),
        (lambda: Periodic(1, [0, 0]), "at least one rate above zero"),
        (lambda: Periodic(0, [1]), "period must be finite and positive"),
        (lambda: Linear(1, 1).rate(-1), "not negative"),
    ],
)
def test_impossible_baselines_are_refused(build, message):
    with pytest.raises(ParameterError, match=message):
        build()
