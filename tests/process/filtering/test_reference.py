"""Against the values of the authors' R package."""

import numpy as np
import polars as pl
import pytest

import streamhawkes as sh

FAMILIES = {"weibull": sh.Weibull, "gamma": sh.Gamma}
END = 35064


def model_of(family, parameters):
    shape, scale, mean, branching = parameters
    return sh.Model(FAMILIES[family](shape, scale), sh.Exponential(branching, mean))


@pytest.fixture(scope="module")
def quakes(reference_data):
    return np.loadtxt(reference_data / "japan_quakes.csv", delimiter=",", skiprows=1, usecols=0)


def check_both_modes(model, times, end, minus_log_likelihood):
    exact = model.log_likelihood(times, end, tolerance=0)
    assert exact == pytest.approx(-minus_log_likelihood, abs=1e-8, rel=0)
    assert model.log_likelihood(times, end) == pytest.approx(exact, abs=1e-6 * len(times), rel=0)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("case", range(4))
def test_earthquake_likelihood(reference, quakes, family, case):
    expected = reference["japan_quakes"]["mll"][case]
    check_both_modes(model_of(family, expected["par"]), quakes, END, expected[family])


@pytest.mark.parametrize("case", range(4))
def test_audusd_likelihood(reference, reference_data, case):
    expected = reference["audusd_midprice_changes"][case]
    week = pl.read_csv(reference_data / "audusd_midprice_changes.csv.gz")
    times = week.filter(hour=expected["hour"])["time"]
    check_both_modes(model_of("weibull", expected["par"]), times, 3600, expected["weibull"])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("tolerance", "error"), [(0, 1e-10), (1e-9, 1e-4)])
def test_residuals(reference, quakes, family, tolerance, error):
    expected = reference["japan_quakes"][f"residuals_{family}"]
    residuals = model_of(family, expected["par"]).residuals(quakes, tolerance=tolerance)
    assert residuals[:5] == pytest.approx(expected["first5"], abs=error)
    assert residuals[-5:] == pytest.approx(expected["last5"], abs=error)
    if "all" in expected:
        assert residuals == pytest.approx(expected["all"], abs=error)


@pytest.mark.parametrize("family", FAMILIES)
def test_next_event(reference, quakes, family):
    expected = reference["japan_quakes"][f"next_event_{family}"]
    upcoming = model_of(family, expected["par"]).next_event(quakes, END, tolerance=0)
    assert upcoming.density(expected["lags"]) == pytest.approx(expected["den"], rel=1e-9, abs=0)
    if "haz" in expected:
        assert upcoming.hazard(expected["lags"]) == pytest.approx(expected["haz"], rel=1e-9)


def test_last_immigrant_is_conditioned_on_the_quiet_time(reference, quakes):
    expected = reference["japan_quakes"]["last_immigrant"]
    model = model_of("weibull", expected["par"])
    for end, key in (None, "at_last_event_last5"), (END, "at_cens_last5"):
        candidates = model.next_event(quakes, end, tolerance=0).filters[0]["candidates"]
        assert candidates["weights"][: candidates["count"]][-5:] == pytest.approx(expected[key])


def test_a_cold_fit_finds_the_best_mode(quakes):
    assert -sh.fit(quakes, end=END).log_likelihood <= 2252.623
