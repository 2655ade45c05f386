"""Is one forecast better than another on the same outcomes?"""

import math

import numpy as np
from scipy import special

from streamhawkes.arrays import Floats
from streamhawkes.risk.evaluation.coverage import UNTESTABLE, Significance


def standard_error(values: Floats, lags: int | None = None) -> float:
    """The Newey-West standard error of the mean of a series that may be autocorrelated.

    Bartlett weights; `lags` defaults to the cube root of the length, rounded down.
    """
    count = len(values)
    if count < 2:
        return math.nan
    lags = min(int(math.cbrt(count) + 1e-9) if lags is None else lags, count - 1)
    centred = values - values.mean()
    variance = centred @ centred
    for lag in range(1, lags + 1):
        variance += 2.0 * (1.0 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag])
    return math.sqrt(max(variance, 0.0) / (count * (count - 1)))


def diebold_mariano(own: Floats, rival: Floats, lags: int | None = None) -> Significance:
    """The two-sided test of equal mean loss. A negative statistic favours `own`.

    The mean difference over its `standard_error`, read as Student's t with n - 1 degrees.
    Outcomes on which either loss is undefined are left out.
    """
    difference = own - rival
    difference = difference[np.isfinite(difference)]
    if len(difference) < 2:
        return UNTESTABLE
    mean, error = float(difference.mean()), standard_error(difference, lags)
    if error == 0:
        return Significance(0.0, 1.0) if mean == 0 else UNTESTABLE
    statistic = mean / error
    return Significance(statistic, 2.0 * float(special.stdtr(len(difference) - 1, -abs(statistic))))
