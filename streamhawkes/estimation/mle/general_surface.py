"""The likelihood of a renewal baseline with any kernel, or with a truncated one."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.mle.objective import scored_likelihood
from streamhawkes.estimation.optimize.coordinates import BASELINES, Limits
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.jit.lanes import padded
from streamhawkes.process.components.baselines import Baseline, Poisson, Renewal
from streamhawkes.process.components.general_kernels import Omori, as_general
from streamhawkes.process.components.kernels import Kernel
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.components.rebuilding import with_params
from streamhawkes.process.excitation.at_events import excitation_slopes, weighted_sum
from streamhawkes.process.excitation.lagged import Truncation
from streamhawkes.process.filtering.building import Accuracy
from streamhawkes.process.filtering.scores import BASELINE_COLUMNS
from streamhawkes.process.model import Model

_LOG_RANGE = 15.0  # how far a parameter of unknown meaning may move from its start
_LOG_IMPACT_BOUNDS = (-9.0, 9.0)


class LogChart:
    """Coordinates for any kernel: the logarithms of its parameters, about those of `start`."""

    def __init__(self, start: Kernel) -> None:
        self.start = start

    def bounds(self) -> list[tuple[float, float]]:
        return [(log - _LOG_RANGE, log + _LOG_RANGE) for log in self.point(self.start)]

    def point(self, kernel: Kernel) -> Floats:
        return np.log(np.maximum(list(kernel.params.values()), 1e-300))

    def kernel(self, point: Floats) -> Kernel:
        return with_params(self.start, dict(zip(self.start.params, np.exp(point), strict=True)))

    def jacobian(self, point: Floats) -> Floats:
        """The derivatives of the parameters' logarithms by the coordinates."""
        return np.eye(len(point))

    def starts(self) -> list[Kernel]:
        return [self.start]


class OmoriChart(LogChart):
    """The logarithms of `amplitude · offset^(1 - power)`, which has no unit, offset and power."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits

    def bounds(self) -> list[tuple[float, float]]:
        return [(-20.0, 4.0), self.limits.log_means, (math.log(0.1), math.log(10.0))]

    def point(self, kernel: Kernel) -> Floats:
        amplitude, offset, power = kernel.params.values()
        return np.log([amplitude * offset ** (1 - power), offset / self.limits.unit, power])

    def kernel(self, point: Floats) -> Kernel:
        offset, power = math.exp(point[1]) * self.limits.unit, math.exp(point[2])
        return Omori(math.exp(point[0]) * offset ** (power - 1), offset, power)

    def jacobian(self, point: Floats) -> Floats:
        jacobian, power = np.eye(3), math.exp(point[2])
        jacobian[0, 1:] = power - 1, power * (point[1] + math.log(self.limits.unit))
        return jacobian

    def starts(self) -> list[Kernel]:
        offsets = self.limits.unit * np.array([1e-3, 0.03, 1.0, 30.0])
        return [Omori.with_branching(0.5, c, p) for c in offsets for p in (1.2, 2.5)]


@dataclasses.dataclass
class GeneralSurface:
    """A point is laid out as for `Surface`, with the chart's coordinates for the kernel's."""

    baseline: str
    chart: LogChart
    limits: Limits
    times: Floats
    end: float
    accuracy: Accuracy
    truncation: Truncation
    marks: tuple[MarkovPareto, Floats] | None = None

    def __call__(self, point: Floats) -> Evaluation:
        try:
            with np.errstate(all="ignore"):  # the optimiser steps back from what is not finite
                return self._evaluate(point)
        except (ParameterError, OverflowError):  # outside the kernel's own domain
            return Evaluation(-math.inf, np.zeros(len(point)), np.eye(len(point)))

    def bounds(self) -> tuple[Floats, Floats]:
        shapes = (0.0, 0.0) if self.baseline == "poisson" else self.limits.log_shapes
        rows = [shapes, self.limits.log_scales, *self.chart.bounds()]
        lower, upper = np.array(rows + [_LOG_IMPACT_BOUNDS] * bool(self.marks)).T
        return lower, upper

    def head(self, count: int) -> "GeneralSurface":
        """The likelihood of the first `count` events."""
        if count >= len(self.times):
            return self
        times, marks = self.times[:count], self.marks and (self.marks[0], self.marks[1][:count])
        return dataclasses.replace(self, times=times, end=float(times[-1]), marks=marks)

    def model(self, point: Floats) -> Model:
        pareto = self.marks[0] if self.marks else None
        if pareto:
            pareto = dataclasses.replace(pareto, delta=math.exp(point[-1]) / pareto.mean)
        baseline = self._baseline(math.exp(point[0]), math.exp(point[1]) * self.limits.unit)
        return Model(baseline, self.chart.kernel(point[self._kernel_columns]), pareto)

    def point(self, model: Model) -> Floats:
        """Where a model with this family of kernel lies, keeping its immigrants' mean wait."""
        assert isinstance(model.baseline, Renewal)
        shape = 1.0 if self.baseline == "poisson" else model.baseline.params.get("shape", 1.0)
        scale = model.baseline.mean_wait / self._baseline(shape, 1.0).mean_wait
        impact = model.marks.delta * model.marks.mean if model.marks else 0.5
        ends = np.log([shape, scale / self.limits.unit, max(impact, 0.01)])
        return np.concatenate(
            [ends[:2], self.chart.point(model.kernel), ends[2:][: bool(self.marks)]]
        )

    def starts(self) -> Iterator[Floats]:
        """Points across shapes and the chart's kernels, with half the events immigrants."""
        shapes = [1.0] if self.baseline == "poisson" else [0.35, 0.7, 1.5]
        for shape, kernel in itertools.product(shapes, self.chart.starts()):
            scale = 2 * self.limits.unit / self._baseline(shape, 1.0).mean_wait
            yield self.point(Model(self._baseline(shape, scale), kernel))

    @property
    def _kernel_columns(self) -> slice:
        return slice(BASELINE_COLUMNS, -1 if self.marks else None)

    def _baseline(self, shape: float, scale: float) -> Renewal:
        kind = BASELINES[self.baseline]
        return Poisson(1 / scale) if kind is Poisson else kind(shape, scale)

    def _evaluate(self, point: Floats) -> Evaluation:
        model, columns = self.model(point), len(point)
        impacts = np.empty(0)
        if self.marks:
            share, excess = 1 / (1 + math.exp(-point[-1])), self.marks[1] / self.marks[0].mean - 1
            impacts = 1 + share * excess
        rates, integrals = self._excitation(model.kernel, impacts)
        if self.marks:  # the excitation is linear in the impacts
            moved = self._excitation(model.kernel, share * (1 - share) * excess)
            rates, integrals = np.vstack([rates, moved[0][0]]), np.append(integrals, moved[1][0])
        value, gradient, information = self._scored(model.baseline, rates, integrals, columns)
        jacobian, own = np.eye(columns), self._kernel_columns
        jacobian[own, own] = self.chart.jacobian(point[own])
        return Evaluation(value, gradient @ jacobian, jacobian.T @ information @ jacobian)

    def _excitation(self, kernel: Kernel, impacts: Floats) -> tuple[Floats, Floats]:
        """`φ` at each event and `Φ(end)`, each followed by its derivatives."""
        general, exact = as_general(kernel), not self.accuracy.tolerance
        rates = excitation_slopes(general, self.times, impacts, self.truncation, exact)
        return rates, weighted_sum(general.integral_slopes(self.end - self.times), impacts)

    def _scored(
        self, baseline: Baseline, rates: Floats, integrals: Floats, columns: int
    ) -> Evaluation:
        count, own = len(self.times), slice(BASELINE_COLUMNS, columns)
        slopes, scores = np.zeros((count, padded(columns))), np.zeros((count + 1, padded(columns)))
        slopes[:, own] = rates[1:].T
        # A rough integral over each gap will do for the information; the gradient is then mended.
        scores[:-1] = -slopes * np.diff(self.times, prepend=0.0)[:, None]
        mending = -integrals[1:] - scores[:, own].sum(axis=0)
        excitation = np.ascontiguousarray(rates[0]), slopes, scores, float(integrals[0])
        found = scored_likelihood(baseline, self.times, self.end, excitation, self.accuracy)
        found.gradient[own] += mending
        used = slice(columns)
        return Evaluation(found.value, found.gradient[used], found.information[used, used])
