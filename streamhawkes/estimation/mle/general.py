"""A renewal baseline with Omori's law, a user's kernel, or a truncated excitation."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.mle.objective import scored_likelihood
from streamhawkes.estimation.mle.problem import Effort, Problem, Specification
from streamhawkes.estimation.mle.renewal import RenewalProblem
from streamhawkes.estimation.optimize.coordinates import Limits
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.jit.lanes import padded
from streamhawkes.process.components.baselines import Baseline, Poisson, Renewal
from streamhawkes.process.components.general_kernels import GeneralKernel, Omori, as_general
from streamhawkes.process.components.kernels import ExponentialSum, Kernel
from streamhawkes.process.excitation.at_events import excitation_slopes, slopes_by_gap
from streamhawkes.process.filtering.scores import BASELINE_COLUMNS
from streamhawkes.process.model import Model
from streamhawkes.process.sample import Sample

_LOG_RANGE = 15.0  # how far a parameter of unknown meaning may move from its start


class LogChart:
    """Coordinates for any kernel: the logarithms of its parameters, about those of `start`."""

    def __init__(self, start: Kernel) -> None:
        self.start = start

    def bounds(self) -> list[tuple[float, float]]:
        return [(log - _LOG_RANGE, log + _LOG_RANGE) for log in self.point(self.start)]

    def point(self, kernel: Kernel) -> Floats:
        return np.log(np.maximum(list(kernel.params.values()), 1e-300))

    def kernel(self, point: Floats) -> Kernel:
        return self.start.with_params(dict(zip(self.start.params, np.exp(point), strict=True)))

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


class GeneralProblem(RenewalProblem):
    """The kernel's coordinates are those of a chart."""

    effort = Effort(2000, ((8, 8), (3, 20)), 2, 1e-7, 300)

    @classmethod
    def of(cls, sample: Sample, spec: Specification, start: Any = None) -> Sequence[Problem]:
        kernel = spec.kernel
        if kernel != "omori" and not isinstance(kernel, GeneralKernel | ExponentialSum):
            raise ParameterError(
                f"kernel must be exponential, omori, critical or a kernel object, not {kernel!r}"
            )
        if spec.order != 1:
            raise ParameterError("order is for sums of exponentials only")
        problems = super().of(sample, spec)
        if isinstance(kernel, GeneralKernel):  # a faulty function should fail here, in its words
            kernel.density(np.diff(sample.times)), kernel.integral(sample.end - sample.times)
        return problems

    @staticmethod
    def kernel_size(spec: Specification) -> int:
        return 3 if isinstance(spec.kernel, str) else len(spec.kernel.params)

    @cached_property
    def chart(self) -> LogChart:
        kernel = self.spec.kernel
        return OmoriChart(self.limits) if isinstance(kernel, str | Omori) else LogChart(kernel)

    def unmarked_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = np.array([*self.coordinates.baseline_bounds(), *self.chart.bounds()]).T
        return lower, upper

    def parts(self, point: Floats) -> tuple[Baseline, Kernel]:
        return self.coordinates.baseline_at(point), self.chart.kernel(point[self._kernel_columns])

    def point(self, model: Model) -> Floats | None:
        names = self.chart.starts()[0].params.keys()
        if not isinstance(model.baseline, Renewal) or model.kernel.params.keys() != names:
            return None
        return self._point(*self.coordinates.shape_and_scale(model.baseline), model)

    def starts(self) -> Iterator[Floats]:
        """Points across shapes and the chart's kernels, with half the events immigrants."""
        shapes, wait = self.coordinates.shapes(0.35, 0.7, 1.5), 2 * self.limits.unit
        for shape, kernel in itertools.product(shapes, self.chart.starts()):
            yield self._point(shape, self.coordinates.scale(shape, wait), Model(Poisson(1), kernel))

    def rough(self, count: int) -> Self:
        return replace(self, sample=self.head(count))

    def notes(self, model: Model) -> list[str]:
        ratio = model.branching_ratio
        size = f"{ratio:.4g}" if ratio < np.inf else "infinite"
        verdict = ", so the model is not stationary" if ratio >= 1 else ""
        return [f"The branching ratio is {size}{verdict}."]

    def evaluate(self, point: Floats) -> Evaluation:
        try:
            with np.errstate(all="ignore"):  # the optimiser steps back from what is not finite
                return self._evaluate(point)
        except (ParameterError, OverflowError):  # outside the kernel's own domain
            return Evaluation(-math.inf, np.zeros(len(point)), np.eye(len(point)))

    @property
    def _kernel_columns(self) -> slice:
        return slice(BASELINE_COLUMNS, -1 if self.pareto else None)

    def _point(self, shape: float, scale: float, model: Model) -> Floats:
        waits = np.log([shape, scale / self.limits.unit])
        return self.marked_like(np.append(waits, self.chart.point(model.kernel)), model)

    def _evaluate(self, point: Floats) -> Evaluation:
        (baseline, kernel), impacts = self.parts(point), self.impacts(point)
        rates, integrals = self._excitation(kernel, impacts[0] if impacts else np.empty(0))
        if impacts:  # the excitation is linear in the impacts
            moved = self._excitation(kernel, impacts[1])
            rates, integrals = np.vstack([rates, moved[0][0]]), np.vstack([integrals, moved[1][0]])
        jacobian, own = np.eye(len(point)), self._kernel_columns
        jacobian[own, own] = self.chart.jacobian(point[own])
        return self._scored(baseline, rates, integrals, len(point)).through(jacobian)

    def _excitation(self, kernel: Kernel, impacts: Floats) -> tuple[Floats, Floats]:
        """`φ` at each event and a part of `Φ(end)` for it, each followed by its derivatives."""
        times, general, exact = (
            self.sample.times,
            as_general(kernel),
            not self.spec.accuracy.tolerance,
        )
        if not len(times):
            empty = np.empty((1 + len(kernel.params), 0))
            return empty, empty
        rates = excitation_slopes(general, times, impacts, self.spec.truncation, exact)
        integrals = general.integral_slopes(self.sample.end - times)
        integrals = integrals * impacts if len(impacts) else integrals
        if self.spec.keep_scores:  # a block's score needs what was spent within it
            by_gap = slopes_by_gap(general, times, impacts, self.spec.truncation, integrals)
            by_gap[:, -1] += integrals.sum(axis=1) - by_gap.sum(axis=1)
            return rates, by_gap
        return rates, integrals

    def _scored(
        self, baseline: Baseline, rates: Floats, integrals: Floats, columns: int
    ) -> Evaluation:
        times = self.sample.times
        count, own = len(times), slice(BASELINE_COLUMNS, columns)
        slopes, scores = np.zeros((count, padded(columns))), np.zeros((count + 1, padded(columns)))
        slopes[:, own] = rates[1:].T
        # A rough integral over each gap will do for the information; the gradient is then mended.
        scores[:-1] = -slopes * np.diff(times, prepend=0.0)[:, None]
        if self.spec.keep_scores:
            scores[:-1, own] = -integrals[1:].T
        mending = -integrals[1:].sum(axis=1) - scores[:, own].sum(axis=0)
        excitation = np.ascontiguousarray(rates[0]), slopes, scores, float(integrals[0].sum())
        how = columns, self.spec.accuracy, self.spec.keep_scores
        found = scored_likelihood(baseline, times, self.sample.end, excitation, *how)
        found.gradient[own] += mending
        return found
