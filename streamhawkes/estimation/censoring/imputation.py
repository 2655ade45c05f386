"""Draw the times behind a sample's stamps, and measure the stamps' likelihood."""

import math
from typing import Any

import numpy as np

from streamhawkes.arrays import Floats, Integers, Records
from streamhawkes.errors import FitError
from streamhawkes.estimation.censoring.gibbs import UNIFORMS, WORK_ROWS, sweep
from streamhawkes.estimation.censoring.particles import stamp_likelihood
from streamhawkes.estimation.preprocessing.samples import in_order
from streamhawkes.process.approximation import streamable
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY
from streamhawkes.process.sample import Sample

_WORST_APPROXIMATION = 0.02
_SETTLING_SWEEPS = 60
_PARTICLE_STEPS, _FEWEST_PARTICLES, _MOST_PARTICLES = 10_000_000, 32, 4096


class Imputation:
    """A Markov chain over the times of a sample that has `spans`. Its seed is fixed."""

    def __init__(self, sample: Sample) -> None:
        self._paths, self._random = list(sample.each), np.random.default_rng(1)
        self._parents = [np.full(len(path.times), -1) for path in self._paths]
        self._model: Any = None
        self._filters: Records = None

    def use(self, model: Any) -> None:
        """Draw under this model from now on."""
        if not model.names:
            model, error = streamable(model, Sample.of(self._paths).longest)
            if error > _WORST_APPROXIMATION:
                raise FitError("censored times need a kernel that a sum of exponentials can follow")
        self._model, self._filters = model, model.filters(DEFAULT_ACCURACY)

    def draw(self, sweeps: int = _SETTLING_SWEEPS) -> Sample:
        """The sample, so many sweeps on."""
        terms = int(self._filters["excitation"]["terms"].max())
        for number, (path, parents) in enumerate(zip(self._paths, self._parents, strict=True)):
            count, moved = len(path.times), path
            pending = np.empty((count, terms))
            for _ in range(sweeps):
                moved = moved._replace(times=moved.times.copy())
                uniforms, work = (
                    self._random.random((count, UNIFORMS)),
                    np.zeros((WORK_ROWS, count)),
                )
                assert moved.spans is not None
                sweep(
                    self._filters,
                    self._events(moved),
                    moved.spans,
                    uniforms,
                    parents,
                    work,
                    pending,
                )
                moved, ranks = in_order(moved)
                parents[:] = parents[ranks]  # the next sweep reads only their signs
            self._paths[number] = moved
        return Sample.of(self._paths)

    def log_likelihood(self) -> tuple[float, float]:
        """That of the stamps, and its Monte Carlo error."""
        work = sum(len(path.times) for path in self._paths) * len(self._filters)
        work *= 1 + int(self._filters["excitation"]["terms"].max()) // 4
        count = min(max(_PARTICLE_STEPS // work, _FEWEST_PARTICLES), _MOST_PARTICLES)
        value = variance = 0.0
        for path in self._paths:
            assert path.spans is not None
            own = stamp_likelihood(
                self._filters, self._events(path), path.spans, count, self._random
            )
            value, variance = value + own[0], variance + own[1]
        return value, math.sqrt(variance)

    def _events(self, path: Sample) -> tuple[Floats, Integers, Floats, float]:
        types = np.zeros(len(path.times), np.int64) if path.types is None else path.types
        impacts = (
            np.ones(len(types)) if path.marks is None else self._model.marks.impacts(path.marks)
        )
        return path.times, types, impacts, float(path.end)
