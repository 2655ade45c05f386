"""Tests of VaR breaches, and of ES. `breaches` is `loss > var` for bars in time order."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import special, stats

from streamhawkes.arrays import Flags, Floats
from streamhawkes.risk.evaluation.losses import realised_shortfall

BASEL_BARS = 250

Zone = Literal["green", "yellow", "red"]


class Significance(NamedTuple):
    """A test's outcome. Both are NaN where the data cannot support the test."""

    statistic: float
    p_value: float


UNTESTABLE = Significance(math.nan, math.nan)


def binomial_test(breaches: Flags, level: float, alternative: str = "two-sided") -> Significance:
    """The exact test of the breach count; "greater" asks for too many, "less" for too few."""
    if not len(breaches):
        return UNTESTABLE
    count = int(breaches.sum())
    result = stats.binomtest(count, len(breaches), 1.0 - level, alternative)
    return Significance(count, float(result.pvalue))


def kupiec_test(breaches: Flags, level: float) -> Significance:
    """The likelihood ratio of the observed breach rate to 1 - level; χ² with 1 degree."""
    if not len(breaches):
        return UNTESTABLE
    count = breaches.sum()
    observed = np.array([count, len(breaches) - count])
    return _likelihood_ratio(observed, len(breaches) * np.array([1.0 - level, level]))


def independence_test(breaches: Flags) -> Significance:
    """Christoffersen's test that a breach does not change the chance of one in the next bar."""
    if len(breaches) < 2:
        return UNTESTABLE
    table = _transitions(breaches)
    return _likelihood_ratio(table, np.outer(table.sum(1), table.sum(0)) / table.sum())


def christoffersen_test(breaches: Flags, level: float) -> Significance:
    """Conditional coverage: the Kupiec and independence statistics added; χ² with 2 degrees."""
    statistic = kupiec_test(breaches, level).statistic + independence_test(breaches).statistic
    return Significance(statistic, float(special.chdtrc(2, statistic)))


def clustering_test(breaches: Flags) -> Significance:
    """The exact one-sided test that too many breaches directly follow a breach.

    With k breaches placed at random among n bars, the number r of adjacent pairs has the
    probability C(k-1, r)·C(n-k+1, k-r)/C(n, k). Unlike the χ² limit of `independence_test`,
    this holds for a handful of breaches, and far into the tail.
    """
    if len(breaches) < 2:
        return UNTESTABLE
    count, pairs = int(breaches.sum()), int(_transitions(breaches)[1, 1])
    if not pairs:
        return Significance(0, 1.0)
    return Significance(
        pairs, float(stats.hypergeom.sf(pairs - 1, len(breaches), count - 1, count))
    )


def traffic_light(breaches: Flags, level: float) -> Zone:
    """The Basel zone of these bars; supervisors look at the last `BASEL_BARS`.

    Yellow starts where a right model gives at most this many breaches with probability 95%,
    and red at 99.99%: 5 and 10 breaches in 250 bars at 99%. No breach at all is always green.
    """
    count = int(breaches.sum())
    probability = special.bdtr(count, len(breaches), 1.0 - level) if count else 0.0
    return "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"


def shortfall_test(loss: Floats, var: Floats, es: Floats, level: float) -> Significance:
    """The one-sided test that ES is too low. The statistic is realised over forecast ES.

    That ratio is the mean of `realised_shortfall`/ES, the minimally biased backtest of Acerbi
    and Székely. It is 1 for a right model, also when prices move on a grid. The terms are very
    skewed, so their t statistic goes through Hall's transformation before it is read as normal.
    Bars whose ES is not positive are left out.
    """
    usable = es > 0
    if not usable.any():
        return UNTESTABLE
    terms = realised_shortfall(loss[usable], var[usable], level) / es[usable]
    ratio, spread, count = float(terms.mean()), float(terms.std()), len(terms)
    if count < 2:
        return Significance(ratio, math.nan)
    if spread < 1e-12 * abs(ratio) or spread == 0:
        return Significance(ratio, float(ratio <= 1.0 + 1e-12))
    skew = float(np.mean(((terms - ratio) / spread) ** 3))
    s = (ratio - 1.0) / spread
    z = math.sqrt(count) * (s + skew * s**2 / 3 + skew**2 * s**3 / 27 + skew / (6 * count))
    return Significance(ratio, float(special.ndtr(-z)))


def _transitions(breaches: Flags) -> np.ndarray:
    """Counts of consecutive bars, as table[earlier breached, later breached]."""
    return np.bincount(2 * breaches[:-1] + breaches[1:], minlength=4).reshape(2, 2)


def _likelihood_ratio(observed: np.ndarray, expected: np.ndarray) -> Significance:
    statistic = max(2.0 * float(special.rel_entr(observed, expected).sum()), 0.0)
    return Significance(statistic, float(special.chdtrc(1, statistic)))
