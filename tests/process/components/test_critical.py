import numpy as np
import pytest
from scipy import stats

import streamhawkes as sh
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.critical import Critical, NoImmigration
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY
from streamhawkes.process.prediction.iterated import iterated_forecast
from streamhawkes.process.simulation.inversion import simulate_by_inversion

ALPHA, BETA = np.array([3.0, 0.2, 0.004]), np.array([5.0, 0.5, 0.02])
KERNEL = Critical.from_rates(ALPHA, BETA)
TIMES = np.array([0.3, 0.5, 2.0, 2.1, 7.0, 7.4])


def paper_intensity(rate, events, at):
    lags = at - events[events < at]
    return rate + np.sum(ALPHA * np.exp(-np.outer(lags, BETA))) / np.sum(ALPHA / BETA)


def compensator(kernel, rate, events, since, wait):
    """Over `wait` after `since`, event by event, in a form that loses no digits."""
    weights, means = kernel.terms()
    left = weights * np.exp(-np.outer(since - events, 1 / means))
    return rate * wait + np.sum(left * -np.expm1(-wait / means))


def model_and_parents(rate, kernel=KERNEL, times=TIMES):
    if rate:
        return sh.Model(sh.Poisson(rate), kernel), times
    return sh.Model(NoImmigration(), kernel), np.append(0.0, times)


@pytest.mark.parametrize("rate", [0.0, 0.4])
def test_likelihood_follows_the_papers(rate):
    model, parents = model_and_parents(rate)
    logs = sum(np.log(paper_intensity(rate, parents, time)) for time in TIMES)
    spent = ALPHA / BETA / np.sum(ALPHA / BETA) * -np.expm1(-np.outer(9 - parents, BETA))
    assert model.branching_ratio == 1
    assert model.log_likelihood(TIMES, 9) == pytest.approx(logs - 9 * rate - spent.sum(), 1e-13)


@pytest.mark.parametrize("rate", [0.0, 1e-3, 5.0])
def test_inverse_compensator_round_trips_over_eight_decades(rate):
    kernel = Critical(np.ones(15), np.geomspace(1e-4, 1e4, 15))
    times = np.cumsum(np.random.default_rng(1).lognormal(-2, 3, 500))
    model, parents = model_and_parents(rate, kernel, times)
    targets = np.geomspace(1e-3, 30, 60)
    waits = model.next_event(times).inverse_compensator(targets)
    back = [compensator(kernel, rate, parents, times[-1], wait) for wait in waits]
    assert back == pytest.approx(targets, rel=1e-10, abs=0)


def test_without_immigrants_an_event_may_never_come():
    model, parents = model_and_parents(0.0)
    upcoming, remaining = model.next_event(TIMES, 9), compensator(KERNEL, 0, parents, 9, 1e9)
    assert upcoming.p_never == pytest.approx(np.exp(-remaining))
    assert upcoming.mean() == upcoming.inverse_compensator(1.001 * remaining) == np.inf
    assert np.isfinite(upcoming.inverse_compensator(0.999 * remaining))
    assert model_and_parents(0.4)[0].next_event(TIMES, 9).p_never == 0


@pytest.mark.parametrize("rate", [0.0, 0.4])
def test_expected_wait_matches_simulation_by_clusters_and_by_inversion(rate):
    model, random = model_and_parents(rate)[0], np.random.default_rng(2)
    upcoming, paths = model.next_event(TIMES, 9), 4000
    horizon = 30 if rate else 1500
    by_clusters = model.forecast_counts(
        TIMES, 9, horizons=[horizon], paths=paths, seed=random, max_events=50
    ).first_waits
    by_inversion = [
        np.append(simulate_by_inversion(upcoming.filters, 0, 1e9, random, 1)[0], np.inf)[0]
        for _ in range(paths)
    ]
    for waits in (by_clusters, np.array(by_inversion)):
        came = waits[np.isfinite(waits)]
        assert abs(came.mean() - upcoming.mean(given_event=True)) < 4 * stats.sem(came)
        assert stats.binomtest(paths - len(came), paths, upcoming.p_never).pvalue > 1e-3


def test_simulation_by_inversion_spends_the_exponentials_it_draws():
    model = model_and_parents(0.4)[0]
    filters = model.filters(DEFAULT_ACCURACY)
    times, _ = simulate_by_inversion(filters, 0.0, 1e6, np.random.default_rng(3), 60)
    starts = np.append(0.0, times[:-1])
    spent = [
        compensator(KERNEL, 0.4, times[:i], starts[i], times[i] - starts[i]) for i in range(60)
    ]
    assert spent == pytest.approx(np.random.default_rng(3).standard_exponential(60), rel=1e-9)


@pytest.mark.parametrize("method", ["clusters", "sequential"])
def test_the_ancestor_has_no_children_one_time_in_e(method):
    model, random = sh.Model(NoImmigration(), Critical(1, 1.0)), np.random.default_rng(4)
    empty = sum(not len(model.simulate(30, random, method=method)) for _ in range(1000))
    assert stats.binomtest(empty, 1000, np.exp(-1)).pvalue > 1e-3


@pytest.mark.parametrize("rate", [0.0, 0.4])
@pytest.mark.parametrize("by", ["mean", "median", "unit"])
def test_iterated_forecast_appends_each_prediction(rate, by):
    model, times = model_and_parents(rate)[0], TIMES
    upcoming = model.next_event(times)
    forecast = iterated_forecast(upcoming, 4, by)
    for lag, p_never in zip(*forecast, strict=True):
        following, wait = model.next_event(times), TIMES[-1] + lag - times[-1]
        assert p_never == pytest.approx(following.p_never)
        if by == "mean":
            assert wait == pytest.approx(following.mean(given_event=True))
        else:
            expected = 0.5 * (1 - p_never) if by == "median" else 1 - np.exp(-1)
            assert following.probability(wait) == pytest.approx(expected)
        times = np.append(times, TIMES[-1] + lag)
    assert np.array_equal(iterated_forecast(upcoming, 4, by).lags, forecast.lags)


def test_iterated_forecast_ends_when_the_compensator_runs_out():
    upcoming = model_and_parents(0.0)[0].next_event(TIMES, 200)
    assert np.all(np.isinf(iterated_forecast(upcoming, 3, "unit").lags))


def test_saves_and_loads_exactly(tmp_path):
    model = sh.Model(NoImmigration(), Critical([0.1, 0.7, 1.3], [1, 2, 3]))
    sh.save_model(model, tmp_path / "m.json")
    assert sh.load_model(tmp_path / "m.json") == model


@pytest.mark.parametrize(
    ("weight", "mean", "message"),
    [([0, 0], [1, 2], "positive, finite sum"), ([1, 1], 1, "got 2 and 1"), (-1, 1, "weight")],
)
def test_bad_parameters_are_named(weight, mean, message):
    with pytest.raises(ParameterError, match=message):
        Critical(weight, mean)
