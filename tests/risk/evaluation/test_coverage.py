import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, stats

from streamhawkes.risk.evaluation.coverage import (
    binomial_test,
    christoffersen_test,
    clustering_test,
    independence_test,
    kupiec_test,
    shortfall_test,
    traffic_light,
)


def first(count, bars):
    return np.arange(bars) < count


def student(level, degrees=5):
    var = stats.t.ppf(level, degrees)
    return var, stats.t.pdf(var, degrees) * (degrees + var**2) / (degrees - 1) / (1 - level)


@pytest.mark.parametrize("count", [0, 1, 2, 6, 11])
def test_binomial_equals_a_sum_of_fractions(count):
    p = Fraction(1, 100)
    mass = [math.comb(250, k) * p**k * (1 - p) ** (250 - k) for k in range(251)]
    expected = {
        "two-sided": sum(m for m in mass if m <= mass[count]),
        "greater": sum(mass[count:]),
        "less": sum(mass[: count + 1]),
    }
    for alternative, value in expected.items():
        found = binomial_test(first(count, 250), 0.99, alternative)
        assert found.p_value == pytest.approx(float(value), rel=1e-9)


@pytest.mark.parametrize("count", [0, 3, 10, 250])
def test_kupiec_is_the_binomial_likelihood_ratio(count):
    fitted, nominal = stats.binom.logpmf(count, 250, [count / 250, 0.01])
    statistic = 2 * (fitted - nominal)
    expected = (statistic, math.erfc(math.sqrt(statistic / 2)))
    assert kupiec_test(first(count, 250), 0.99) == pytest.approx(expected)


def test_christoffersen_equals_the_markov_chain_likelihood_ratio():
    breaches = np.random.default_rng(0).random(500) < 0.06
    breaches[100:104] = True
    before, after = breaches[:-1], breaches[1:]
    chain = np.where(before, after[before].mean(), after[~before].mean())
    logpmf = stats.bernoulli.logpmf
    statistic = 2 * (logpmf(after, chain).sum() - logpmf(after, after.mean()).sum())
    assert independence_test(breaches) == pytest.approx((statistic, stats.chi2.sf(statistic, 1)))
    total = statistic + kupiec_test(breaches, 0.95).statistic
    assert christoffersen_test(breaches, 0.95) == pytest.approx((total, math.exp(-total / 2)))


@pytest.mark.parametrize("places", [(0, 1, 2, 3), (0, 1, 5, 11), (2, 3, 7, 8), (0, 2, 4, 6)])
def test_clustering_equals_a_count_of_all_arrangements(places):
    def pairs(chosen):
        return sum(b - a == 1 for a, b in itertools.pairwise(chosen))

    share = np.mean([pairs(c) >= pairs(places) for c in itertools.combinations(range(12), 4)])
    assert clustering_test(np.isin(np.arange(12), places)) == pytest.approx((pairs(places), share))


def test_traffic_light_gives_the_basel_table():
    zones = [traffic_light(first(count, 250), 0.99) for count in range(13)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 3
    assert traffic_light(first(0, 3), 0.99) == "green"


def test_a_normal_model_of_heavy_tails_is_rejected():
    loss = np.random.default_rng(0).standard_t(4, 20_000) / math.sqrt(2)
    wrong, right = loss > stats.norm.ppf(0.995), loss > stats.t.ppf(0.995, 4) / math.sqrt(2)
    for test in (binomial_test, kupiec_test, christoffersen_test):
        assert test(wrong, 0.995).p_value < 1e-6
        assert test(right, 0.995).p_value > 0.01
    assert (traffic_light(wrong, 0.995), traffic_light(right, 0.995)) == ("red", "green")


def test_a_model_blind_to_volatility_has_the_right_count_but_clusters():
    scale = np.repeat(np.tile([1.0, 1.0, 1.0, 4.0], 25), 50)
    loss = np.random.default_rng(0).normal(size=len(scale)) * scale
    blind, right = loss > np.quantile(loss, 0.95), loss > scale * stats.norm.ppf(0.95)
    assert kupiec_test(blind, 0.95).p_value > 0.9
    for test in (independence_test, clustering_test, lambda b: christoffersen_test(b, 0.95)):
        assert test(blind).p_value < 1e-4
        assert test(right).p_value > 0.01


def test_shortfall_equals_the_empirical_es_and_the_inverse_of_halls_transformation():
    loss = np.sort(np.random.default_rng(0).standard_t(5, 1000))
    var, es = loss[949], 2.5
    ratio, p_value = shortfall_test(loss, np.full(1000, var), np.full(1000, es), 0.95)
    assert ratio == pytest.approx(loss[950:].mean() / es)

    terms = np.where(loss > var, var + 20 * (loss - var), var) / es
    skew, t = stats.skew(terms), stats.ttest_1samp(terms, 1).statistic * math.sqrt(1000 / 999)

    def critical_t(z):
        return 3 * math.sqrt(1000) / skew * (np.cbrt(1 + skew * (z / 1000**0.5 - skew / 6000)) - 1)

    z = optimize.brentq(lambda z: critical_t(z) - t, -9, 9)
    assert p_value == pytest.approx(stats.norm.sf(z), rel=1e-6)


@pytest.mark.parametrize(("level", "bars"), [(0.95, 250), (0.99, 250), (0.975, 2000)])
def test_shortfall_rejects_a_right_model_no_more_often_than_it_says(level, bars):
    var, es = (np.full(bars, value) for value in student(level))
    samples = np.random.default_rng(0).standard_t(5, (2000, bars))
    p_values = np.array([shortfall_test(loss, var, es, level).p_value for loss in samples])
    for size in (0.05, 0.01):
        assert size / 5 < np.mean(p_values < size) < size + 3 * math.sqrt(size / 2000)


def test_shortfall_rejects_a_thin_tail_behind_a_right_var():
    loss = np.random.default_rng(0).standard_t(4, 10_000)
    var, es = (np.full(len(loss), value) for value in student(0.975, 4))
    thin = var * stats.norm.pdf(1.96) / 0.025 / 1.96
    assert shortfall_test(loss, var, thin, 0.975).p_value < 1e-4
    assert shortfall_test(loss, var, es, 0.975).p_value > 0.01


def test_degenerate_samples_give_no_false_alarm():
    none = np.zeros(0, bool)
    for result in (binomial_test(none, 0.99), christoffersen_test(none, 0.99)):
        assert math.isnan(result.p_value)
    assert independence_test(first(0, 100)) == clustering_test(first(0, 100)) == (0, 1)
    assert shortfall_test(np.zeros(9), np.ones(9), np.full(9, 2.0), 0.99) == (0.5, 1.0)
    assert math.isnan(shortfall_test(np.zeros(9), np.zeros(9), np.zeros(9), 0.99).p_value)
