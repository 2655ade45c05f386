"""The thesis's earthquake analysis, against the authors' R package and the printed figures."""

import numpy as np
import pytest

import streamhawkes as sh
from streamhawkes.estimation.inference.comparison import poisson_immigration_test
from streamhawkes.estimation.inference.diagnostics import burstiness, kolmogorov_smirnov, ljung_box

END = 35064
NAMES = ["shape", "scale", "mean", "branching"]
PUBLISHED = sh.Model(sh.Weibull(0.314, 22.2), sh.Exponential(0.512, 1266))
METHODS = ["quasi-newton", "newton", "em"]


@pytest.fixture(scope="module")
def times(reference_data):
    return np.loadtxt(reference_data / "japan_quakes.csv", delimiter=",", skiprows=1, usecols=0)


@pytest.fixture(scope="module")
def expected(reference):
    return reference["japan_quakes"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("baseline", ["weibull", "gamma"])
@pytest.mark.parametrize("start", [None, sh.Model(sh.Weibull(0.45, 40), sh.Exponential(0.3, 500))])
def test_every_method_reaches_the_reference_maximum(times, expected, baseline, method, start):
    fit = sh.fit(times, END, baseline=baseline, method=method, start=start)
    maximum = expected[f"mle_{baseline}"]
    assert fit.converged
    assert not fit.warnings
    assert fit.log_likelihood == pytest.approx(-maximum["mll"], abs=2e-5)
    assert [fit.params[name] for name in NAMES] == pytest.approx(maximum["par"], rel=3e-4)
    assert [fit.std_errors[name] for name in NAMES] == pytest.approx(maximum["se"], rel=5e-4)


def test_residual_tests(times, expected):
    residuals, tests = PUBLISHED.residuals(times, tolerance=0), expected["residuals_weibull"]
    assert kolmogorov_smirnov(residuals) == pytest.approx((tests["ks_D"], tests["ks_p"]), abs=1e-6)
    for lags, p_value in tests["ljung_box_p"].items():
        assert ljung_box(residuals, int(lags[3:])).p_value == pytest.approx(p_value, abs=1e-8)
    assert ljung_box(residuals) == ljung_box(residuals, 26)


def test_hundred_day_probabilities(times, expected):
    chances = np.diff(PUBLISHED.next_event(times, END).probability(100.0 * np.arange(5)))
    assert chances == pytest.approx(expected["next_event_weibull"]["prob_100day_bins"], abs=1e-6)


def test_burstiness(times):
    assert burstiness(times) == pytest.approx(366.9, abs=0.05)


def test_omori_fit(times):
    fit = sh.fit(times, END, baseline="poisson", kernel="omori")
    assert list(fit.params.values()) == pytest.approx([0.00523, 0.0448, 0.0167, 0.996], rel=5e-3)
    assert "not stationary" in fit.summary()


def test_immigration_is_not_poisson(times):
    assert poisson_immigration_test(times, END).p_value < 1e-10
