import numpy as np
import pytest
from scipy import stats

from streamhawkes.risk.evaluation.losses import fz0_loss, pinball_loss


def test_pinball_loss_of_a_breach_a_tie_and_a_gain():
    losses = pinball_loss(np.array([0.05, 0.02, -0.01]), np.full(3, 0.02), 0.95)
    assert losses == pytest.approx([0.95 * 0.03, 0.0, 0.05 * 0.03])


def test_fz0_equals_its_usual_form_for_returns():
    rng = np.random.default_rng(0)
    y, v, e, alpha = rng.normal(size=200), -rng.uniform(1, 2, 200), -rng.uniform(2, 3, 200), 0.05
    expected = -((y <= v) * (v - y)) / (alpha * e) + v / e + np.log(-e) - 1
    assert fz0_loss(-y, -v, -e, 1 - alpha) == pytest.approx(expected)


def test_fz0_is_undefined_without_a_positive_es():
    assert np.isnan(fz0_loss(np.ones(2), np.zeros(2), np.array([0.0, -1.0]), 0.99)).all()


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_the_true_forecast_has_the_lowest_mean_loss(factor):
    loss = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    var = np.full(len(loss), stats.norm.ppf(0.975))
    es = stats.norm.pdf(var) / 0.025
    assert pinball_loss(loss, var, 0.975).mean() < pinball_loss(loss, factor * var, 0.975).mean()
    best = fz0_loss(loss, var, es, 0.975).mean()
    assert best < fz0_loss(loss, factor * var, es, 0.975).mean()
    assert best < fz0_loss(loss, var, factor * es, 0.975).mean()
