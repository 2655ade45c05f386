"""Maximum likelihood for Omori's law, a user's kernel, or a truncated excitation."""

import math

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError
from streamhawkes.estimation.mle.general_surface import GeneralSurface
from streamhawkes.estimation.mle.maximum_likelihood import Estimate
from streamhawkes.estimation.optimize.multistart import race
from streamhawkes.estimation.optimize.optimiser import maximise
from streamhawkes.process.model import Model

_RACE_SAMPLE = 2000
_HEATS = ((8, 8), (3, 20))
_FINALISTS = 2


def estimate_general(surface: GeneralSurface, start: Model | None) -> Estimate:
    """Climb from `start`, or from the best of the surface's own starting points."""
    bounds = lower, upper = surface.bounds()
    if start:
        points = [surface.point(start)]
    else:
        points = race(surface.head(_RACE_SAMPLE), list(surface.starts()), bounds, _HEATS)
    optima = [maximise(surface, point, *bounds) for point in points[:_FINALISTS]]
    best = max(optima, key=lambda optimum: optimum.evaluation.value, default=None)
    if best is None or not math.isfinite(best.evaluation.value):
        raise FitError("the likelihood is not finite at any starting point")
    model, value = surface.model(best.point), best.evaluation.value
    if model.marks and surface.marks:
        value += model.marks.log_likelihood(surface.marks[1])
    pinned = (best.point < lower + 1e-3) | (best.point > upper - 1e-3)
    if surface.marks:  # the impact only nears its bounds, as its gradient fades
        pinned[-1] = abs(best.point[-1]) > 7
    names = coordinate_names(model)
    at_bounds = tuple(name for i in np.flatnonzero(pinned) if (name := names[i]))
    evaluations = sum(optimum.evaluations for optimum in optima)
    return Estimate(model, value, best.converged, at_bounds, evaluations)


def coordinate_names(model: Model) -> list[str | None]:
    """The parameter that each coordinate stands for; Poisson's shape stands for none."""
    baseline: list[str | None] = [None, *model.baseline.params]
    return [*baseline[-2:], *model.kernel.params, *(["delta"] if model.marks else [])]


def impact_coordinate(model: Model) -> Floats:
    """The last coordinate of a marked model's point; empty without marks."""
    return np.log([model.marks.delta * model.marks.mean] if model.marks else [])
