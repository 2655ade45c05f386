"""The parameters of other packages, converted as docs/switching.md says, give their likelihoods.

RHawkes's values are in filtering/test_reference.py.
"""

import numpy as np
import pytest

import streamhawkes as sh

pytestmark = pytest.mark.filterwarnings("ignore")  # the peers' own

END = 300.0
TIMES = sh.Model(sh.Poisson(0.8), sh.Exponential(0.5, 1.0)).simulate(END, 1)
TYPES = np.random.default_rng(1).integers(0, 2, len(TIMES))
RATES, MATRIX = np.array([0.4, 0.7]), np.array([[0.3, 0.1], [0.45, 0.2]])


def test_hawkesbook():
    book = pytest.importorskip("hawkesbook")
    rate, alpha, beta = theta = np.array([0.7, 1.2, 2.5])
    ours = sh.Model(sh.Poisson(rate), sh.Exponential(alpha / beta, 1 / beta))
    assert ours.log_likelihood(TIMES, END) == pytest.approx(
        book.exp_log_likelihood(TIMES, END, theta), abs=1e-8
    )
    rate, k, c, p = theta = np.array([0.7, 0.2, 0.3, 1.6])
    ours = sh.Model(sh.Poisson(rate), sh.Omori(k, c, p))
    assert ours.log_likelihood(TIMES, END) == pytest.approx(
        book.power_log_likelihood(TIMES, END, theta), abs=1e-4
    )
    alpha, beta = MATRIX, np.array([1.5, 3.0])
    kernels = [[sh.Exponential(alpha[j, i] / beta[i], 1 / beta[i]) for j in (0, 1)] for i in (0, 1)]
    ours = sh.MultiModel([*map(sh.Poisson, RATES)], kernels)
    assert ours.log_likelihood(TIMES, TYPES, END) == pytest.approx(
        book.mutual_exp_log_likelihood(TIMES, TYPES, END, (RATES, alpha, beta)), abs=1e-8
    )


def test_tick():
    tick = pytest.importorskip("tick.hawkes")
    timestamps, decays = [TIMES[kind == TYPES] for kind in (0, 1)], np.array([2.0, 0.2])
    terms = np.stack([MATRIX, MATRIX.T / 2], axis=2)
    for theirs, adjacency, means in (
        (tick.ModelHawkesExpKernLogLik(decays[0]), MATRIX, 1 / decays[0]),
        (tick.ModelHawkesSumExpKernLogLik(decays), terms, 1 / decays),
    ):
        kernels = [[sh.Exponential(own, means) for own in row] for row in adjacency]
        ours = sh.MultiModel([*map(sh.Poisson, RATES)], kernels)
        loss = theirs.fit(timestamps, END).loss(np.append(RATES, adjacency))
        assert ours.log_likelihood(TIMES, TYPES, END) == pytest.approx(
            -loss * len(TIMES) - len(RATES) * END, abs=1e-8
        )
