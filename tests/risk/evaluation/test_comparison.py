import math

import numpy as np
import pytest
from scipy import signal, stats

from streamhawkes.risk.evaluation.comparison import diebold_mariano, standard_error
from streamhawkes.risk.evaluation.losses import pinball_loss


def test_without_lags_it_is_the_paired_t_test():
    own, rival = np.random.default_rng(0).exponential(size=(2, 80))
    assert diebold_mariano(own, rival, lags=0) == pytest.approx(tuple(stats.ttest_rel(own, rival)))


def test_the_standard_error_equals_the_bartlett_quadratic_form():
    values = np.random.default_rng(0).normal(size=125).cumsum()
    weights = np.maximum(1 - abs(np.subtract.outer(np.arange(125), np.arange(125))) / 6, 0)
    centred = values - values.mean()
    assert standard_error(values) == pytest.approx(math.sqrt(centred @ weights @ centred / 15500))


def test_autocorrelated_differences_do_not_fool_it():
    noise = np.random.default_rng(0).normal(size=(1000, 2000))
    differences = signal.lfilter([1], [1, -0.5], noise)
    rejected = [diebold_mariano(d, 0 * d).p_value < 0.05 for d in differences]
    fooled = [diebold_mariano(d, 0 * d, lags=0).p_value < 0.05 for d in differences]
    assert 0.03 < np.mean(rejected) < 0.09 < 0.2 < np.mean(fooled)


def test_it_rejects_a_constant_var_for_changing_volatility():
    scale = np.repeat(np.tile([1.0, 3.0], 20), 50)
    loss = np.random.default_rng(0).normal(size=len(scale)) * scale
    right = pinball_loss(loss, scale * stats.norm.ppf(0.95), 0.95)
    wrong = pinball_loss(loss, np.full(len(loss), np.quantile(loss, 0.95)), 0.95)
    statistic, p_value = diebold_mariano(right, wrong)
    assert statistic < 0
    assert p_value < 1e-6


def test_undefined_losses_are_left_out_and_equal_ones_tie():
    own, rival = np.random.default_rng(0).exponential(size=(2, 50))
    assert diebold_mariano(np.r_[own, 1], np.r_[rival, np.nan]) == diebold_mariano(own, rival)
    assert diebold_mariano(own, own) == (0, 1)
