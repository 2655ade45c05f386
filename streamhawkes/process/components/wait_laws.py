"""Log density and log survival of Weibull and gamma waits, with two derivatives.

Each comes as six numbers: the value; its derivatives by log shape and by log scale; and its
second derivatives by shape twice, by both, and by scale twice.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.jit.decorators import allocating, inlined
from streamhawkes.process.components.baselines import Baseline, Gamma, Poisson

Six: TypeAlias = tuple[float, float, float, float, float, float]

_LARGEST_EXPONENT = 250.0


class WaitLaw(NamedTuple):
    is_gamma: bool
    shape: float
    log_scale: float
    constant: float  # of the log density
    digamma: float
    trigamma: float


def wait_law(baseline: Baseline) -> WaitLaw:
    if isinstance(baseline, Poisson):
        return WaitLaw(False, 1.0, -math.log(baseline.rate), 0.0, 0.0, 0.0)
    shape, log_scale = baseline.params["shape"], math.log(baseline.params["scale"])
    if not isinstance(baseline, Gamma):
        return WaitLaw(False, shape, log_scale, math.log(shape), 0.0, 0.0)
    from scipy.special import psi, zeta

    polygammas = float(psi(shape)), float(zeta(2, shape))
    return WaitLaw(True, shape, log_scale, -math.lgamma(shape), *polygammas)


@inlined
def log_density(law: WaitLaw, log_wait: float) -> Six:
    """With `z = shape · log(wait / scale)`, `log f = constant + z - x - log wait`.

    `x` is `exp(z)` for Weibull and `wait / scale` for gamma.
    """
    k = law.shape
    z = k * (log_wait - law.log_scale)
    x = math.exp(min(log_wait - law.log_scale if law.is_gamma else z, _LARGEST_EXPONENT))
    value = law.constant + z - x - log_wait
    if law.is_gamma:
        by_shape = z - k * law.digamma
        return value, by_shape, x - k, by_shape - k * k * law.trigamma, -k, -x
    return value, 1 + z - z * x, k * (x - 1), z * (1 - x - z * x), k * (x + z * x - 1), -k * k * x


@allocating
def log_densities(law: WaitLaw, log_waits: Floats) -> Floats:
    """A row of six for each wait."""
    rows = np.empty((len(log_waits), 6))
    for i in range(len(log_waits)):
        for column, number in enumerate(log_density(law, log_waits[i])):
            rows[i, column] = number
    return rows


def log_survivals(law: WaitLaw, ages: Floats) -> Floats:
    """A row of six for each age."""
    rows, aged = np.zeros((len(ages), 6)), ages > 0
    if law.is_gamma:
        rows[aged] = _gamma_log_survivals(law, ages[aged])
        return rows
    k = law.shape
    z = k * (np.log(ages[aged]) - law.log_scale)
    factors = np.broadcast_arrays(-1.0, -z, k, -z * (1 + z), k * (1 + z), -k * k)
    rows[aged] = (np.exp(np.minimum(z, _LARGEST_EXPONENT)) * np.array(factors)).T
    return rows


def _gamma_log_survivals(law: WaitLaw, ages: Floats) -> Floats:
    """Integrate the density beyond each age, where no closed form has the shape's derivatives.

    The substitution `excess = exp(u - exp(-u))` makes the trapezoid rule exact to rounding.
    """
    scale, step = math.exp(law.log_scale), 0.25 / math.sqrt(max(1.0, law.shape / 6))
    units = np.minimum(ages, scale)[:, None]
    u = np.arange(-3.7, math.log((50 + 3 * law.shape) * scale / units.min(initial=scale)), step)
    excess = units * np.exp(u - np.exp(-u))
    nodes = log_densities(law, np.log(ages[:, None] + excess).ravel()).reshape(*excess.shape, 6)
    logs = nodes[..., 0] + np.log(step * excess * (1 + np.exp(-u)))
    peaks = logs.max(axis=1)
    weights = np.exp(logs - peaks[:, None])
    totals = weights.sum(axis=1)
    weights /= totals[:, None]
    rows = np.einsum("an,anc->ac", weights, nodes)
    spread = nodes[..., 1:3] - rows[:, None, 1:3]
    rows[:, 3:] += np.einsum("an,anc->ac", weights, spread[..., [0, 0, 1]] * spread[..., [0, 1, 1]])
    rows[:, 0] = peaks + np.log(totals)
    return rows


def gradient_and_hessian(rows: Floats) -> tuple[Floats, Floats]:
    """The derivatives in rows of six, as vectors and matrices."""
    return rows[..., 1:3], rows[..., [[3, 4], [4, 5]]]
