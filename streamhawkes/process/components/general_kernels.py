"""Kernels of any form. They need the past events themselves, so do not stream as they are."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.process.components.kernels import ExponentialSum, Kernel

_LOG_STEP = 1e-5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# Panels 2% wide over sixty decades, so that a function needs no hint of its time scale.
_PANELS = np.append(0.0, np.geomspace(1e-30, 1e30, 7000))


class GeneralKernel(Kernel):
    """An excitation `g(lag)`, the rate of children at `lag` after their parent."""

    @abstractmethod
    def density(self, lags: Floats) -> Floats:
        """`g`, which integrates to the branching ratio.

        Args:
            lags: Times since the parent.

        Returns:
            The rate of children at each lag.
        """

    @abstractmethod
    def integral(self, lags: Floats) -> Floats:
        """`G`, the expected number of children within each lag.

        Args:
            lags: Times since the parent.

        Returns:
            The integral of `g` from 0 to each lag.
        """

    def inverse_integral(self, masses: Floats) -> Floats:
        """The lags at which `G` reaches `masses`.

        Args:
            masses: Expected numbers of children, below the branching ratio.

        Returns:
            A lag for each mass.
        """
        panel = np.clip(np.searchsorted(self._panel_integrals, masses), 1, len(_PANELS) - 1)
        low, high = _PANELS[panel - 1], _PANELS[panel]
        lags = (low + high) / 2
        for _ in range(5):
            miss = self.integral(lags) - masses
            low, high = np.where(miss < 0, lags, low), np.where(miss < 0, high, lags)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                proposed = lags - miss / self.density(lags)
            lags = np.where((low <= proposed) & (proposed <= high), proposed, (low + high) / 2)
        return lags

    def with_values(self, values: Sequence[float]) -> "GeneralKernel":
        """The same family at other parameters.

        Args:
            values: The parameters, in the order of `params`.

        Returns:
            A new kernel.
        """
        return self.with_params(dict(zip(self.params, values, strict=True)))

    def density_slopes(self, lags: Floats) -> Floats:
        """`g` with its derivatives.

        Args:
            lags: Times since the parent.

        Returns:
            A row for `g`, then one for its derivative by the logarithm of each parameter.
        """
        return self._differenced(lambda kernel: kernel.density(lags))

    def integral_slopes(self, lags: Floats) -> Floats:
        """`G` with its derivatives.

        Args:
            lags: Times since the parent.

        Returns:
            A row for `G`, then one for its derivative by the logarithm of each parameter.
        """
        return self._differenced(lambda kernel: kernel.integral(lags))

    def _differenced(self, function: Callable[["GeneralKernel"], Floats]) -> Floats:
        slopes = [(function(up) - function(down)) / (2 * _LOG_STEP) for up, down in self._nearby]
        return np.array([function(self), *slopes])

    @cached_property
    def _nearby(self) -> list[tuple["GeneralKernel", "GeneralKernel"]]:
        values = np.array(list(self.params.values()))
        factors = np.exp(_LOG_STEP * np.eye(len(values)))
        return [(self.with_values(values * by), self.with_values(values / by)) for by in factors]

    @cached_property
    def _panel_integrals(self) -> Floats:
        return np.maximum.accumulate(self.integral(_PANELS))


@dataclass(frozen=True)
class Omori(GeneralKernel):
    """The power law `amplitude · (t + offset)^-power`.

    Its branching ratio is infinite for a power of 1 or less, as aftershocks often have.

    Attributes:
        amplitude: The factor of the power law.
        offset: The lag within which it levels off.
        power: How fast it decays, at most 20.
    """

    name: ClassVar[str] = "omori"
    amplitude: float
    offset: float
    power: float

    def __post_init__(self) -> None:
        self._check("amplitude")
        self._check("offset")
        self._check("power", most=20.0)

    @classmethod
    def with_branching(cls, branching: float, offset: float, power: float) -> "Omori":
        """The power law with this branching ratio.

        Args:
            branching: The expected number of children of one event.
            offset: The lag within which the law levels off.
            power: How fast it decays, above 1.

        Returns:
            The kernel with the amplitude that this needs.
        """
        if not power > 1:
            raise ParameterError(f"a finite branching ratio needs a power above 1, not {power:g}")
        return cls(branching / cls(1.0, offset, power).branching_ratio, offset, power)

    @property
    def branching_ratio(self) -> float:
        """The expected number of children of one event."""
        return self._mass_scale / (self.power - 1) if self.power > 1 else math.inf

    def density(self, lags: Floats) -> Floats:
        """`g`, which integrates to the branching ratio.

        Args:
            lags: Times since the parent.

        Returns:
            The rate of children at each lag.
        """
        return self.amplitude * (lags + self.offset) ** -self.power

    def integral(self, lags: Floats) -> Floats:
        """`G`, the expected number of children within each lag.

        Args:
            lags: Times since the parent.

        Returns:
            The integral of `g` from 0 to each lag.
        """
        logs, rise = np.log1p(lags / self.offset), 1 - self.power
        return self._mass_scale * (np.expm1(rise * logs) / rise if rise else logs)

    def inverse_integral(self, masses: Floats) -> Floats:
        """The lags at which `G` reaches `masses`.

        Args:
            masses: Expected numbers of children, below the branching ratio.

        Returns:
            A lag for each mass.
        """
        relative, rise = masses / self._mass_scale, 1 - self.power
        with np.errstate(divide="ignore"):
            logs = np.log1p(np.maximum(rise * relative, -1.0)) / rise if rise else relative
        return self.offset * np.expm1(logs)

    def density_slopes(self, lags: Floats) -> Floats:
        """`g` with its derivatives.

        Args:
            lags: Times since the parent.

        Returns:
            A row for `g`, then one for its derivative by the logarithm of each parameter.
        """
        shifted = lags + self.offset
        logs = -self.power * np.log(shifted)
        rates = self.amplitude * np.exp(logs)
        return np.array([rates, rates, rates * (-self.power * self.offset / shifted), rates * logs])

    @property
    def _mass_scale(self) -> float:
        return self.amplitude * self.offset ** (1 - self.power)


@dataclass(frozen=True)
class CustomKernel(GeneralKernel):
    """Your own excitation.

    Attributes:
        function: The rate of children, called as `function(lags, **parameters)` with an array of
            lags.
        parameters: Positive values, by name.
        antiderivative: The integral from 0, with the same arguments. Without it the integral is by
            quadrature, which assumes a continuous function.
    """

    name: ClassVar[str] = "custom"
    function: Callable[..., Any]
    parameters: Mapping[str, float] = field(default_factory=dict)
    antiderivative: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ParameterError(f"CustomKernel needs a function of lags, not {self.function!r}")
        checked = {key: self._number(key, value, False) for key, value in self.parameters.items()}
        object.__setattr__(self, "parameters", checked)

    @property
    def params(self) -> dict[str, float]:
        """The parameters, by name."""
        return dict(self.parameters)

    @property
    def branching_ratio(self) -> float:
        """The expected number of children of one event."""
        return float(self._panel_integrals[-1])

    def with_params(self, params: Mapping[str, float]) -> "CustomKernel":
        """This part with some of its `params` changed.

        Args:
            params: New values, by name.

        Returns:
            A new part.
        """
        return dataclasses.replace(
            self, parameters={key: params.get(key, old) for key, old in self.params.items()}
        )

    def to_dict(self) -> dict[str, Any]:
        """Refuse, as code cannot be saved.

        Returns:
            Nothing, as it raises `ParameterError`.
        """
        raise ParameterError(
            "a CustomKernel is code, so cannot be saved: save streamable(model)[0], "
            "its sum of exponentials"
        )

    def density(self, lags: Floats) -> Floats:
        """`g`, which integrates to the branching ratio.

        Args:
            lags: Times since the parent.

        Returns:
            The rate of children at each lag.
        """
        return self._called(self.function, lags)

    def integral(self, lags: Floats) -> Floats:
        """`G`, the expected number of children within each lag.

        Args:
            lags: Times since the parent.

        Returns:
            The integral of `g` from 0 to each lag.
        """
        if self.antiderivative:
            return self._called(self.antiderivative, lags)
        panel = np.searchsorted(_PANELS, lags, side="right") - 1
        return self._quadrature_table[panel] + self._quadrature(_PANELS[panel], lags)

    @cached_property
    def _quadrature_table(self) -> Floats:
        return np.append(0.0, np.cumsum(self._quadrature(_PANELS[:-1], _PANELS[1:])))

    def _quadrature(self, starts: Floats, stops: Floats) -> Floats:
        half = (stops - starts) / 2
        nodes = np.maximum((starts + half)[..., None] + half[..., None] * _NODES, 1e-100)
        return half * (self.density(nodes) @ _WEIGHTS)

    def _called(self, function: Callable[..., Any], lags: Floats) -> Floats:
        flat = np.ravel(lags)
        with np.errstate(all="ignore"):
            values = np.asarray(function(flat, **self.parameters), dtype=float)
        if values.shape != flat.shape:
            raise ParameterError("a kernel's function must return one value for each lag")
        if not np.all(values >= 0):
            bad = np.argmin(values >= 0)
            raise ParameterError(
                f"a kernel must not be negative or NaN, but is {values[bad]:g} at lag {flat[bad]:g}"
            )
        return values.reshape(np.shape(lags))


@dataclass(frozen=True)
class _Exponentials(GeneralKernel):
    kernel: ExponentialSum

    @property
    def params(self) -> dict[str, float]:
        return self.kernel.params

    @property
    def branching_ratio(self) -> float:
        return self.kernel.branching_ratio

    def with_params(self, params: Mapping[str, float]) -> "_Exponentials":
        return _Exponentials(self.kernel.with_params(params))

    def density(self, lags: Floats) -> Floats:
        branching, means = self.kernel.terms()
        return np.exp(np.multiply.outer(lags, -1 / means)) @ (branching / means)

    def integral(self, lags: Floats) -> Floats:
        branching, means = self.kernel.terms()
        return -np.expm1(np.multiply.outer(lags, -1 / means)) @ branching


def as_general(kernel: Kernel) -> GeneralKernel:
    """Any kernel, with `density` and `integral`."""
    if isinstance(kernel, ExponentialSum):
        return _Exponentials(kernel)
    if not isinstance(kernel, GeneralKernel):
        raise ParameterError(f"{kernel!r} is neither a sum of exponentials nor a GeneralKernel")
    return kernel
