"""Fit the regression by maximum likelihood, for each kind of excitation."""

import functools
import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.errors import FitError, InputError, ParameterError
from streamhawkes.estimation.inference.covariance import invert_information
from streamhawkes.estimation.regression.excitation import (
    Excitation,
    exponential_columns,
    spline_columns,
)
from streamhawkes.estimation.regression.likelihood import Likelihood, Solution
from streamhawkes.estimation.regression.model import Regression
from streamhawkes.estimation.regression.paths import Paths
from streamhawkes.estimation.regression.result import RegressionFit
from streamhawkes.estimation.regression.sums import exponential_sums
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.components.splines import Spline

EXCITATIONS = ("none", "constant", "exponential", "spline")
MAX_ORDER = 6
MAX_INTERVALS = 50
_AIC_INTERVALS = 20
_SPARE_EVENTS = 3  # beyond one per parameter
_DECAY_STEP = 1.5  # between the logarithms of the decays that are tried first


class _Fitted(NamedTuple):
    """`information` is over the coefficients and the excitation's working parameters.

    `jacobian` takes those to the kernel's `params`.
    """

    solution: Solution
    kernel: Excitation
    information: Floats
    jacobian: Floats
    free: Flags

    @property
    def aic(self) -> float:
        return 2 * len(self.information) - 2 * self.solution.log_likelihood


def regress(
    paths: Paths,
    excitation: str = "spline",
    *,
    order: int = 4,
    intervals: int | None = None,
    support: float | None = None,
    spacing: str = "even",
) -> RegressionFit:
    """Fit `λ(t) = xᵀβ + Σ g(t - t_i)` to many paths, each with its covariates `x`.

    Args:
        paths: The events, ends and covariates.
        excitation: The form of `g`, which is "none", "constant", "exponential" or "spline".
        order: The spline's order, where 4 is cubic.
        intervals: The intervals between its knots, by default the number up to 20 with the least
            AIC.
        support: The lag past which a spline or constant is zero, at most the longest path.
        spacing: That of the knots, "even" or "log".

    Returns:
        The coefficients and the excitation, with standard errors.
    """
    _check_options(paths, excitation, order, intervals, support, spacing)
    options: dict[str, Any] = {"order": order, "intervals": intervals, "support": support}
    sizes = {"none": 0, "constant": 1, "exponential": 2, "spline": order - 1 + (intervals or 1)}
    spare = _spare_events(paths, excitation, sizes[excitation])
    likelihood, longest, aics = Likelihood(paths), float(paths.ends.max()), {}
    support = min(support or longest, longest)
    if excitation == "none":
        fitted = _fit_none(likelihood)
    elif excitation == "exponential":
        fitted = _fit_exponential(likelihood)
    elif excitation == "constant":
        fitted = _fit_spline(likelihood, np.array([0.0, support]), 1)
    else:
        counts = [intervals] if intervals else range(1, min(_AIC_INTERVALS, 1 + spare) + 1)
        fits = {
            m: _fit_spline(likelihood, _knots(paths, m, support, spacing), order) for m in counts
        }
        fitted = min(fits.values(), key=lambda fit: fit.aic)
        aics = {count: fit.aic for count, fit in fits.items()}

    coefficients = (likelihood.to_coefficients @ fitted.solution.coefficients).tolist()
    own = {} if excitation == "none" else fitted.kernel.params
    own = {f"kernel_{name}": value for name, value in own.items()}
    if clash := set(own) & set(paths.coding.names):
        raise InputError(f"{min(clash)} names a parameter of the excitation: rename that covariate")
    fixed = [np.all(row[fitted.free] == 0) for row in fitted.jacobian]
    return RegressionFit(
        model=Regression(paths.coding, tuple(coefficients), fitted.kernel),
        log_likelihood=fitted.solution.log_likelihood,
        params=dict(zip(paths.coding.names, coefficients, strict=True)) | own,
        converged=fitted.solution.converged,
        events=len(paths.times),
        end=longest,
        covariance_of=_covariance(likelihood, fitted),
        at_bounds=tuple(name for name, held in zip(own, fixed, strict=True) if held),
        notes=[f"{paths.ties:,} events tied with another on their path, and were merged."]
        * bool(paths.ties),
        method="interior point",
        signed=paths.coding.names,
        paths=paths,
        excitation=excitation,
        refit=functools.partial(regress, excitation=excitation, spacing=spacing, **options),
        aic_by_intervals=aics,
        on_floor=int(likelihood.on_floor(fitted.solution).sum()),
    )


def _check_options(
    paths: Any, excitation: str, order: Any, intervals: Any, support: float | None, spacing: str
) -> None:
    if not isinstance(paths, Paths):
        raise InputError(
            f"regress takes Paths, such as read_paths gives, not {type(paths).__name__}"
        )
    if excitation not in EXCITATIONS:
        raise ParameterError(f"excitation is one of {', '.join(EXCITATIONS)}, not {excitation!r}")
    if spacing not in ("even", "log"):
        raise ParameterError(f"spacing is even or log, not {spacing!r}")
    for name, value, most in (
        ("order", order, MAX_ORDER),
        ("intervals", 1 if intervals is None else intervals, MAX_INTERVALS),
    ):
        if not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
            raise ParameterError(f"{name} must be a whole number from 1 to {most}, not {value!r}")
    if support is not None and not support > 0:
        raise ParameterError(f"support must be positive, not {support:g}")


def _spare_events(paths: Paths, excitation: str, size: int) -> int:
    """How many more events there are than the fit needs."""
    parameters, events = len(paths.coding.names) + size, len(paths.times)
    if events < (needed := parameters + _SPARE_EVENTS):
        raise FitError(
            f"too few events: {parameters} parameters need {needed} or more, and there are {events}"
        )
    if excitation != "none" and paths.counts.max() < 2:
        raise FitError("too few events: no path has two, so there is no excitation to estimate")
    return events - needed


def _gaps(paths: Paths) -> Floats:
    return np.diff(paths.times)[np.diff(paths.owners) == 0]


def _knots(paths: Paths, intervals: int, support: float, spacing: str) -> Floats:
    """Log spacing starts at the gap between events that a tenth fall short of."""
    if spacing == "even" or intervals == 1:
        return np.linspace(0.0, support, intervals + 1)
    first = min(float(np.quantile(_gaps(paths), 0.1)), support / intervals)
    return np.append(0.0, np.geomspace(first, support, intervals))


def _fit_none(likelihood: Likelihood) -> _Fitted:
    columns = np.empty((len(likelihood.paths.times), 0))
    solution = likelihood.maximise(columns, np.empty(0))
    information = likelihood.information(likelihood.intensities(solution, columns), columns)
    kernel = Exponential(0.0, 1 / likelihood.mean_rate)
    return _Fitted(solution, kernel, information, np.empty((0, 0)), np.empty(0, dtype=bool))


def _fit_spline(likelihood: Likelihood, knots: Floats, order: int) -> _Fitted:
    """The working parameters are the falls from each height to the next, and from the last to 0."""
    columns, integrals = spline_columns(likelihood.paths, knots, order)
    solution = likelihood.maximise(columns, integrals)
    information = likelihood.information(likelihood.intensities(solution, columns), columns)
    kernel = Spline(list(knots), list(np.cumsum(solution.weights[::-1])[::-1]))
    jacobian = np.triu(np.ones((len(integrals),) * 2))
    return _Fitted(solution, kernel, information, jacobian, solution.weights > 0)


def _fit_exponential(likelihood: Likelihood) -> _Fitted:
    """`a · exp(-b t)`: all else is concave for a given `b`, so search over that alone."""
    from scipy.optimize import minimize_scalar

    paths = likelihood.paths

    @functools.cache
    def solve(log_decay: float) -> Solution:
        return likelihood.maximise(*exponential_columns(paths, math.exp(log_decay)))

    def cost(log_decay: float) -> float:
        return -solve(log_decay).log_likelihood

    slowest, fastest = -math.log(100 * paths.ends.max()), math.log(2 / _gaps(paths).min())
    grid = np.linspace(slowest, fastest, math.ceil((fastest - slowest) / _DECAY_STEP) + 1)
    best = int(np.argmin([cost(log_decay) for log_decay in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(cost, bounds=around, method="bounded", options={"xatol": 1e-4}).x
    log_decay = min(refined, grid[best], key=cost)
    solution, decay = solve(log_decay), math.exp(log_decay)
    height = solution.weights[0]
    jacobian = np.array([[1 / decay, -height / decay**2], [0.0, -1 / decay**2]])
    free = np.array([height > 0, height > 0 and slowest + 1e-3 < log_decay < fastest - 1e-3])
    information = _exponential_information(likelihood, solution, decay)
    return _Fitted(solution, Exponential(height / decay, 1 / decay), information, jacobian, free)


def _exponential_information(likelihood: Likelihood, solution: Solution, decay: float) -> Floats:
    """Minus the Hessian. The `k`th derivative of `exp(-b t)` by `b` is `(-t)^k exp(-b t)`."""
    from scipy.special import gammainc

    paths, height = likelihood.paths, solution.weights[0]
    sums = exponential_sums(paths.times, paths.offsets, decay)
    intensities = likelihood.intensities(solution, sums[:1].T)
    information = likelihood.information(intensities, np.column_stack([sums[0], -height * sums[1]]))
    first, second = (
        (sums[k] / intensities).sum()
        - k * gammainc(k + 1, decay * paths.remaining).sum() / decay ** (k + 1)
        for k in (1, 2)
    )
    information[-2:, -2:] += [[0.0, first], [first, -height * second]]
    return information


def _covariance(likelihood: Likelihood, fitted: _Fitted) -> Floats:
    """The inverse observed information, given the working parameters that lie on a bound."""
    from scipy.linalg import block_diag, null_space

    moves, free = np.eye(likelihood.design.shape[1]), np.eye(len(fitted.free))[:, fitted.free]
    to_params = block_diag(likelihood.to_coefficients, fitted.jacobian)
    held = likelihood.design[likelihood.on_floor(fitted.solution)]
    # A category with no events leaves the information singular, but the floor then fixes its rate.
    for directions in [moves] + ([null_space(np.unique(held, axis=0))] if len(held) else []):
        basis = block_diag(directions, free)
        inverse = invert_information(basis.T @ fitted.information @ basis)
        if np.isfinite(inverse).all():
            break
    return to_params @ basis @ inverse @ basis.T @ to_params.T
