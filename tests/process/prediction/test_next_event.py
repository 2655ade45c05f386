import math

import numpy as np
import pytest
from scipy import integrate

import streamhawkes as sh
from streamhawkes.process.components.critical import Critical, NoImmigration


@pytest.mark.parametrize("baseline", [sh.Poisson(3.0), sh.Weibull(0.15, 2.0), sh.Gamma(40.0, 1e-3)])
def test_the_first_event_comes_after_one_mean_wait(baseline):
    upcoming = sh.Model(baseline, sh.Exponential(0.5, 1.0)).next_event([])
    assert upcoming.mean() == pytest.approx(baseline.mean_wait, rel=1e-8)
    assert upcoming.p_never == 0


def test_the_mean_is_that_of_the_density():
    model = sh.Model(sh.Weibull(0.6, 2.0), sh.Exponential([0.4, 0.3], [0.05, 3.0]))
    upcoming = model.next_event([1.0, 1.2, 4.0, 4.01], 4.02)
    expected = integrate.quad(lambda lag: lag * upcoming.density(lag), 0, np.inf, limit=300)[0]
    assert upcoming.mean() == pytest.approx(expected, rel=1e-6)


def test_without_immigrants_an_event_may_never_come():
    upcoming = sh.Model(NoImmigration(), Critical(1.0, 2.0)).next_event([])
    assert upcoming.p_never == pytest.approx(math.exp(-1))
    assert upcoming.mean() == upcoming.quantile(0.7) == math.inf
    assert upcoming.inverse_compensator([0.5, 1.5]) == pytest.approx([2 * math.log(2), math.inf])
    weighted = integrate.quad(lambda lag: lag * upcoming.density(lag), 0, 200)[0]
    assert upcoming.mean(given_event=True) == pytest.approx(weighted / -math.expm1(-1), rel=1e-6)
