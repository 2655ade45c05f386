import json

import numpy as np
import pytest
from scipy import integrate, stats

from streamhawkes.errors import InputError
from streamhawkes.estimation.inference import diagnostics


@pytest.mark.parametrize(("count", "method"), [(20, "exact"), (500, "asymp")])
def test_kolmogorov_smirnov(count, method):
    values = np.random.default_rng(1).random(count) ** 1.1
    distance = stats.kstest(values, "uniform").statistic
    law = stats.kstwo(count) if method == "exact" else stats.kstwobign(scale=count**-0.5)
    assert diagnostics.kolmogorov_smirnov(values) == pytest.approx((distance, law.sf(distance)))


def test_anderson_darling_statistic_is_its_defining_integral():
    values = np.array([0.03, 0.2, 0.22, 0.6, 0.97])
    expected = integrate.quad(
        lambda u: 5 * (np.mean(values <= u) - u) ** 2 / (u * (1 - u)), 0, 1, points=values
    )[0]
    assert diagnostics.anderson_darling(values).statistic == pytest.approx(expected)


@pytest.mark.parametrize(("statistic", "p_value"), [(1.933, 0.1), (2.492, 0.05), (3.878, 0.01)])
def test_anderson_darling_critical_values(statistic, p_value):
    assert diagnostics._anderson_darling_tail(statistic) == pytest.approx(p_value, rel=1e-3)


def test_p_values_are_uniform_for_uniform_residuals():
    samples = np.random.default_rng(1).random((1000, 2000))
    checks = [diagnostics.check_residuals(sample, 5) for sample in samples]
    for test in "ks", "anderson_darling", "ljung_box":
        p_values = [getattr(check, test).p_value for check in checks]
        assert stats.kstest(p_values, "uniform").pvalue > 1e-3, test


def test_each_test_sees_its_own_fault():
    values = np.random.default_rng(1).random(2000)
    dependent = diagnostics.check_residuals(np.sort(values))
    assert dependent.ljung_box.p_value < 1e-9 < dependent.ks.p_value
    assert not dependent.passes()
    assert diagnostics.kolmogorov_smirnov(values**1.3).p_value < 1e-9
    values[:20] = 1.0
    assert diagnostics.anderson_darling(values).p_value < diagnostics.kolmogorov_smirnov(values)[1]
    json.dumps(diagnostics.check_residuals(values).to_dict(), allow_nan=False)


def test_autocorrelations():
    assert diagnostics.autocorrelations([1, 2, 3, 4], 2) == pytest.approx([0.25, -0.3])


def test_burstiness_of_a_poisson_process():
    times = np.cumsum(np.random.default_rng(1).exponential(size=400_000))
    assert round(diagnostics.POISSON_BURSTINESS, 3) == 17.424
    assert diagnostics.burstiness(times) == pytest.approx(17.424, rel=0.02)


@pytest.mark.parametrize(
    ("values", "message"),
    [([], "no residuals"), ([0.5, np.nan], "is nan"), ([0.5, 2], "is 2"), ([0.5] * 9, "all equal")],
)
def test_bad_residuals(values, message):
    with pytest.raises(InputError, match=message):
        diagnostics.check_residuals(values)
