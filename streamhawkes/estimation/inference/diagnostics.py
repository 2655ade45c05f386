"""Tests of residuals that should be independent and uniform on (0, 1), and of burstiness."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process.observed import for_each_path, from_origin, is_several
from streamhawkes.process.sample import as_floats, checked_times

# The longest quarter of exponential waits over the shortest: Γ(2, log 4) / (1 - Γ(2, log(4/3))).
POISSON_BURSTINESS = (1 + math.log(4)) / (1 - 3 * math.log(4 / 3))

_EDGE = 2.0**-53  # a residual that rounded to 0 or 1 was within this of it


class TestResult(NamedTuple):
    """The outcome of one test.

    Attributes:
        statistic: The test's statistic.
        p_value: The chance of one as extreme if the model is right.
    """

    statistic: float
    p_value: float


class ResidualCheck(NamedTuple):
    """Tests that residuals are independent and uniform.

    Attributes:
        residuals: How many were tested.
        lags: How many autocorrelations Ljung-Box used.
        ks: The Kolmogorov-Smirnov test of uniformity.
        anderson_darling: A test of uniformity that weighs the tails more.
        ljung_box: The test of independence.
    """

    residuals: int
    lags: int
    ks: TestResult
    anderson_darling: TestResult
    ljung_box: TestResult

    def passes(self, level: float = 0.05) -> bool:
        """Whether no test rejects the model at this significance level.

        Args:
            level: The significance level of each test.

        Returns:
            True if all three p-values are at least `level`.
        """
        tests = self.ks, self.anderson_darling, self.ljung_box
        return all(test.p_value >= level for test in tests)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON.

        Returns:
            The fields by name, each test with its statistic and p-value.
        """
        return {
            name: value._asdict() if isinstance(value, TestResult) else value
            for name, value in self._asdict().items()
        }


def check_residuals(residuals: ArrayLike, lags: int | None = None) -> ResidualCheck:
    """Test that residuals are independent and uniform.

    The p-values are conservative for parameters fitted to the same data.

    Args:
        residuals: Values from 0 to 1, such as `Model.residuals` gives; or a list of such arrays.
        lags: How many autocorrelations to test, by default `10 log10(n)` and at most a quarter of
            the residuals.

    Returns:
        The Kolmogorov-Smirnov, Anderson-Darling and Ljung-Box tests.
    """
    values = _uniforms(residuals)
    lags = default_lags(len(values)) if lags is None else lags
    uniformity = kolmogorov_smirnov(values), anderson_darling(values)
    return ResidualCheck(len(values), lags, *uniformity, ljung_box(values, lags))


def kolmogorov_smirnov(residuals: ArrayLike) -> TestResult:
    """The largest distance from the uniform distribution.

    As in R, the p-value is exact below 100 values and from Kolmogorov's limit otherwise.
    """
    from scipy import special

    values = np.sort(_uniforms(residuals))
    count = len(values)
    below = values - np.arange(count) / count
    distance = float(max(below.max(), 1 / count - below.min()))
    if count >= 100:
        return TestResult(distance, float(special.kolmogorov(math.sqrt(count) * distance)))
    from scipy import stats

    return TestResult(distance, float(stats.kstwo.sf(distance, count)))


def anderson_darling(residuals: ArrayLike) -> TestResult:
    """A test of uniformity that weighs the tails more, with its limiting p-value."""
    values = np.clip(np.sort(_uniforms(residuals)), _EDGE, 1 - _EDGE)
    count = len(values)
    logs = np.log(values) + np.log1p(-values[::-1])
    statistic = float(-count - np.arange(1, 2 * count, 2) @ logs / count)
    return TestResult(statistic, _anderson_darling_tail(statistic))


def _anderson_darling_tail(statistic: float) -> float:
    """`P(Σ χ²_j / (j (j + 1)) > statistic)`, by Smirnov's formula for such sums.

    It is an alternating series of integrals between neighbouring zeros of
    `D(y) = Π (1 - y / (j (j + 1))) = -cos(π √(1 + 4y) / 2) / (π y)`.
    """
    if statistic < 0.03:
        return 1.0
    odd = np.arange(1, 60, 2.0)[:, None]
    middle, half = (odd + 1) ** 2, odd + 1
    angles = (np.arange(200) + 0.5) * math.pi / 200
    y = middle + half * np.cos(angles)
    product = np.abs(np.cos(math.pi * np.sqrt(1 + 4 * y) / 2) / (math.pi * y))
    terms = np.mean(np.exp(-statistic * y / 2) * half * np.sin(angles) / (y * product**0.5), axis=1)
    return float(np.clip(terms[::2].sum() - terms[1::2].sum(), 0.0, 1.0))


def default_lags(count: int) -> int:
    """`10 log10(count)`, the usual length of a correlogram, and at most a quarter of the count."""
    return max(1, min(int(10 * math.log10(max(count, 1))), count // 4))


def autocorrelations(values: ArrayLike, lags: int | None = None) -> Floats:
    """The sample autocorrelations at lags 1 to `lags`."""
    series = as_floats(values, "values")
    lags = default_lags(len(series)) if lags is None else lags
    if lags < 1:
        raise ParameterError(f"lags must be 1 or more, not {lags}")
    if len(series) <= lags:
        raise InputError(f"{lags} lags need more than {lags} values, and there are {len(series)}")
    if not np.all(np.isfinite(series)) or np.ptp(series) == 0:
        raise InputError("autocorrelations need finite values that are not all equal")
    centred = series - series.mean()
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    return np.array(products) / (centred @ centred)


def ljung_box(values: ArrayLike, lags: int | None = None) -> TestResult:
    """A test of independence: `n (n + 2) Σ r_k² / (n - k)` against chi-squared."""
    from scipy import special

    correlations, count = autocorrelations(values, lags), np.size(values)
    remaining = count - np.arange(1, len(correlations) + 1)
    statistic = count * (count + 2) * float(np.sum(correlations**2 / remaining))
    return TestResult(statistic, float(special.chdtrc(len(correlations), statistic)))


def burstiness(times: ArrayLike) -> float:
    """The mean of the longest quarter of waits over that of the shortest.

    Args:
        times: Increasing event times, observed from 0; or dates; or a list of paths.

    Returns:
        The ratio, which is 17.4 for a Poisson process and more for bursts.
    """
    paths = for_each_path(lambda p: checked_times(from_origin(p)["times"], None), {"times": times})
    waits = np.sort(np.concatenate([np.diff(own, prepend=0.0) for own, _ in paths]))
    if len(waits) < 4:
        raise InputError(f"burstiness needs at least 4 events, and there are {len(waits)}")
    shortest, longest = np.quantile(waits, [0.25, 0.75])
    return float(waits[waits >= longest].mean() / waits[waits <= shortest].mean())


def _uniforms(residuals: Any) -> Floats:
    values = as_floats(
        np.concatenate(residuals) if is_several(residuals) else residuals, "residuals"
    )
    if not len(values):
        raise InputError("there are no residuals to test")
    if len(bad := np.flatnonzero(~((values >= 0) & (values <= 1)))):
        raise InputError(f"residuals[{bad[0]}] is {values[bad[0]]:g}, but must be from 0 to 1")
    return values
