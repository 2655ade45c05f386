import numpy as np
import pandas as pd
import pytest
from scipy import stats

from streamhawkes.risk.evaluation.rivals import ewma, historical_simulation


@pytest.mark.parametrize("decimals", [0, 12])
@pytest.mark.parametrize("level", [0.9, 0.975])
def test_historical_simulation_equals_sorting_each_window(level, decimals):
    loss = np.random.default_rng(0).standard_t(3, 300).round(decimals)
    var, es = historical_simulation(loss, level, window=64)
    assert np.isnan([var[0], es[0]]).all()
    for bar in range(1, 300):
        window = loss[max(bar - 64, 0) : bar]
        assert var[bar] == np.quantile(window, level, method="inverted_cdf")
        # With 40 copies of each loss, the tail holds a whole number of them.
        copies = np.sort(np.repeat(window, 40))
        assert es[bar] == pytest.approx(copies[round(level * len(copies)) :].mean())


def test_ewma_equals_pandas_and_the_normal_tail_mean():
    loss = np.random.default_rng(0).standard_t(3, 300)
    deviation = np.sqrt(pd.Series(loss**2).ewm(alpha=0.06).mean().shift().to_numpy())
    var, es = ewma(loss, 0.99)
    quantile = stats.norm.ppf(0.99)
    np.testing.assert_allclose(var, deviation * quantile)
    np.testing.assert_allclose(es, deviation * stats.truncnorm.mean(quantile, np.inf))


@pytest.mark.parametrize("rival", [historical_simulation, ewma])
def test_a_forecast_ignores_its_own_bar_and_later_ones(rival):
    loss = np.random.default_rng(0).normal(size=400)
    crashed = np.r_[loss[:300], np.full(100, 50.0)]
    before, after = np.array(rival(loss, 0.99)), np.array(rival(crashed, 0.99))
    np.testing.assert_array_equal(before[:, :301], after[:, :301])
    assert (after[1, 301:] > before[1, 301:]).all()
