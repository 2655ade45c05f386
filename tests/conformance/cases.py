"""One model for each baseline and kernel. A new part adds its case here."""

from typing import Any, NamedTuple

import numpy as np

import streamhawkes as sh
from streamhawkes.process.components.critical import Critical, NoImmigration
from streamhawkes.process.components.general_kernels import CustomKernel, Omori
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.components.splines import Spline
from streamhawkes.process.components.trends import Linear, Periodic, Piecewise


class Case(NamedTuple):
    model: sh.Model | sh.MultiModel
    end: float
    options: dict[str, Any]  # that make `fit` choose the model's family, from a cold start


def hump(lags, children, delay):
    return children * lags / delay**2 * np.exp(-lags / delay)


def hump_integral(lags, children, delay):
    return children * (-np.expm1(-lags / delay) - lags / delay * np.exp(-lags / delay))


FAST = sh.Exponential(0.5, 0.3)
BURSTY, REGULAR = sh.Weibull(0.5, 0.5), sh.Gamma(2.5, 0.4)
MARKS = MarkovPareto(xi=0.15, a=1.0, b=0.2, delta=0.8)
OMORI = Omori.with_branching(0.6, 0.05, 1.6)
HUMP_START = CustomKernel(hump, {"children": 0.3, "delay": 0.2}, hump_integral)

CASES = {
    "poisson": Case(sh.Model(sh.Poisson(1.0), FAST), 1500, {"baseline": "poisson"}),
    "weibull": Case(sh.Model(BURSTY, sh.Exponential(0.5, 2.0)), 1500, {}),
    "gamma": Case(sh.Model(REGULAR, FAST), 1500, {"baseline": "gamma"}),
    "linear": Case(sh.Model(Linear(0.4, 0.001, 1500), FAST), 1500, {"baseline": "linear"}),
    "piecewise": Case(
        sh.Model(Piecewise([0, 400, 1000], [1.5, 0.4, 1.0]), FAST),
        1500,
        {"baseline": "piecewise", "knots": [0, 400, 1000]},
    ),
    "periodic": Case(
        sh.Model(Periodic(100, [0.3, 1.5, 2.0, 0.7]), FAST),
        1500,
        {"baseline": "periodic", "period": 100, "knots": 4},
    ),
    "none": Case(
        sh.Model(NoImmigration(), Critical([0.6, 0.4], [0.5, 40.0])),
        3000,
        {"baseline": "none", "order": 2},
    ),
    "exponential sum": Case(
        sh.Model(sh.Weibull(2.0, 1.5), sh.Exponential([0.35, 0.35], [0.03, 2.0])),
        1500,
        {"order": 2},
    ),
    "critical": Case(
        sh.Model(sh.Poisson(0.3), Critical([0.6, 0.4], [0.1, 60.0])),
        700,
        {"baseline": "poisson", "kernel": "critical", "order": 2},
    ),
    "omori": Case(sh.Model(sh.Weibull(2.0, 1.5), OMORI), 1200, {"kernel": "omori"}),
    "custom": Case(
        sh.Model(sh.Poisson(1.0), CustomKernel(hump, {"children": 0.5, "delay": 0.1})),
        500,
        {"baseline": "poisson", "kernel": HUMP_START, "tail_mass": 1e-9},
    ),
    "spline": Case(
        sh.Model(sh.Poisson(1.0), Spline([0, 0.2, 1.0], [2.0, 0.5, 0.15])),
        500,
        {"baseline": "poisson", "kernel": Spline([0, 0.2, 1.0], [1.5, 0.7, 0.1]), "parents": 60},
    ),
    "markov_pareto": Case(sh.Model(REGULAR, FAST, MARKS), 1500, {"baseline": "gamma"}),
    "marked omori": Case(
        sh.Model(sh.Poisson(0.8), OMORI, MARKS), 1200, {"baseline": "poisson", "kernel": "omori"}
    ),
}
CASES["multivariate"] = Case(
    sh.MultiModel(
        [sh.Weibull(0.6, 1.5), sh.Weibull(2.0, 2.0)],
        [
            [sh.Exponential(0.3, 0.3), sh.Exponential(0.3, 0.1)],
            [sh.Exponential(0.2, 0.5), sh.Exponential(0.3, 0.2)],
        ],
    ),
    1200,
    {},
)
