import numba
import numpy as np
import pytest
from scipy import integrate, special

from streamhawkes.jit.elementary import exp, log
from streamhawkes.jit.lanes import WIDTH, load, store
from streamhawkes.process.filtering.gamma_tail import gamma_tail, gamma_tail_by_shape


@numba.njit
def exp_and_log(x, y):
    results = np.empty((2, len(x)))
    for i in range(0, len(x), WIDTH):
        store(results[0], i, exp(load(x, i)))
        store(results[1], i, log(load(y, i)))
    return results


@numba.njit
def tail(shape, log_gamma, digamma, x):
    results = np.empty((3, len(x)))
    for i in range(0, len(x), WIDTH):
        lanes = load(x, i)
        cumulative, growth = gamma_tail(shape, log_gamma, lanes, log(lanes))
        store(results[0], i, cumulative)
        store(results[1], i, growth)
        store(results[2], i, gamma_tail_by_shape(shape, digamma, lanes, log(lanes), growth))
    return results


def tail_of(shape, x):
    return tail(shape, special.gammaln(shape), special.psi(shape), x)


def test_exp_and_log_are_within_three_units_in_the_last_place():
    random = np.random.default_rng(0)
    x = np.concatenate([random.uniform(-708, 709, 40_000), random.normal(0, 1e-3, 40_000)])
    y = np.exp(x)
    for ours, exact in zip(exp_and_log(x, y), (y, np.log(y)), strict=True):
        assert np.all(np.abs(ours - exact) <= 3 * np.spacing(np.abs(exact)))


def test_exp_at_the_edges():
    x = np.array([-np.inf, -1e300, -709.0, 0.0, 710.0, np.inf, np.nan, 1.0])
    ours = exp_and_log(x, np.ones(8))[0]
    assert list(ours[:4]) == [0, 0, 0, 1]
    assert np.all((ours[4:6] > 1e307) & np.isfinite(ours[4:6]))
    assert np.isnan(ours[6])


@pytest.mark.parametrize("shape", [0.05, 0.314, 1.0, 2.0, 10.0, 300.0, 10_000.0])
def test_gamma_tail_agrees_with_scipy(shape):
    x = special.gammainccinv(shape, np.geomspace(1e-200, 0.999, 2000))
    x = np.random.default_rng(0).permutation(x)  # so that blocks mix both expansions
    cumulative, growth, by_shape = tail_of(shape, x)
    upper = special.gammaincc(shape, x)
    rounding = 1e-11 * max(1.0, shape)
    assert cumulative == pytest.approx(-np.log(upper), rel=rounding, abs=rounding)
    front = np.exp(shape * np.log(x) - x - special.gammaln(shape))
    assert growth == pytest.approx(front / upper, rel=rounding)
    h = 1e-5 * min(shape, np.sqrt(shape))
    slope = np.log(special.gammaincc(shape - h, x) / special.gammaincc(shape + h, x)) / (2 * h)
    assert by_shape == pytest.approx(slope, rel=1e-5, abs=1e-7)


def test_gamma_tail_where_the_survival_underflows():
    shape, x = 0.314, np.geomspace(800, 1e9, 8)
    scaled = [
        integrate.quad(lambda u, z=z: (1 + u / z) ** (shape - 1) * np.exp(-u), 0, 60)[0] for z in x
    ]
    expected = x - (shape - 1) * np.log(x) + special.gammaln(shape) - np.log(scaled)
    assert tail_of(shape, x)[0] == pytest.approx(expected, rel=1e-13)
