"""Maximise the likelihood of stamps, by Newton's method on Monte Carlo scores.

The score of the stamps is the mean score of the exact times, over draws of those given the stamps
(Fisher's identity). Its outer products over short blocks give the stamps' information. So every
family is fitted by its own `Problem`, and a step does not slow down as EM's does when the stamps
hide most of what the times would tell.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamhawkes.arrays import Floats
from streamhawkes.errors import FitError
from streamhawkes.estimation.censoring.imputation import Imputation
from streamhawkes.estimation.mle.maximum_likelihood import Estimate
from streamhawkes.estimation.mle.pareto import marks_log_likelihood
from streamhawkes.estimation.mle.problem import Problem
from streamhawkes.estimation.mle.solve import Solution
from streamhawkes.estimation.optimize.optimiser import bounded_step
from streamhawkes.process.filtering.building import Accuracy
from streamhawkes.process.sample import Sample

_SWEEPS = 2  # between draws
_FEWEST_DRAWS, _MOST_DRAWS = 4, 256  # in a round
_MOST_ROUNDS = 40
_MOST_EVENTS_DRAWN = 40_000_000  # in all, which bounds the time
_RADIUS = 0.5
_NOISE = 0.15  # the Monte Carlo variance to stop at, as a share of the sampling variance
_FINEST = 0.02  # the shortest time scale that stamps can show, in steps
_ACCURACY = Accuracy(1e-6)


class _Round:
    """One problem's mean scores by block, over the earlier and over the later draws."""

    def __init__(self, problem: Problem, point: Floats) -> None:
        self.problem, self.point = problem, point
        rows = len(problem.own_times) + len(problem.sample.each)
        blocks = max(min(rows // 4, 100), rows // 50, 1)
        self._starts = np.arange(blocks) * rows // blocks
        self._halves = np.zeros((2, blocks, len(point)))

    def add(self, sample: Sample, half: int, weight: float) -> None:
        scores = replace(self.problem, sample=sample).scores(self.point)
        if not np.isfinite(scores).all():
            raise FitError("the likelihood of the censored times is not finite")
        self._halves[half] += weight * np.add.reduceat(scores, self._starts)

    def conclude(self) -> tuple[Solution, float]:
        """The next point, and how much of the scores' variance is Monte Carlo noise at most."""
        early, late = self._halves
        scores, noise = (early + late) / 2, (early - late) / 2
        gradient, scores = scores.sum(axis=0), scores - scores.mean(axis=0)
        outer, noise = scores.T @ scores, noise.T @ noise
        outer += 0.1 * np.eye(len(outer))  # where the data are silent, a point drifts slowly
        step = bounded_step(self.point, gradient, outer, *self.problem.bounds, _RADIUS)
        # In these axes `outer` is the identity, and noise makes up `shares` of it.
        root = np.linalg.cholesky(outer)
        shares, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, noise).T))
        # The estimates err by sampling and by noise: a sandwich of the true information.
        information = (root @ axes * (1 - np.minimum(shares, 0.8)) ** 2) @ (root @ axes).T
        is_near = bool(gradient @ step < 0.5 + 3 * shares.sum())
        point = np.clip(self.point + step, *self.problem.bounds)
        return Solution(self.problem, point, 0.0, is_near, 0, 0.0, information), shares.max()


def fit_censored(rough: Estimate) -> tuple[Estimate, float]:
    """Go on from a fit to the sample's first guesses. Also gives the log-likelihood's error."""
    sample = rough.solutions[0].problem.sample
    step = np.median(np.concatenate([np.diff(p.spans) for p in sample.each if p.spans is not None]))
    found = [own._replace(problem=_coarsened(own.problem, step)) for own in rough.solutions]
    chain, draws, drawn = Imputation(sample), _FEWEST_DRAWS, 0
    most = min(_MOST_DRAWS, max(16, _MOST_EVENTS_DRAWN // 10 // len(sample.times) // 2 * 2))
    for _ in range(_MOST_ROUNDS):
        rounds = [_Round(own.problem, np.clip(own.point, *own.problem.bounds)) for own in found]
        chain.use(_model(rounds))
        chain.draw(max(6, draws // 2))
        for number in range(draws):
            sample = chain.draw(_SWEEPS)
            for each in rounds:
                each.add(sample, 2 * number // draws, 2 / draws)
        concluded, drawn = [each.conclude() for each in rounds], drawn + draws
        found, noise = [own for own, _ in concluded], max(share for _, share in concluded)
        is_near = all(own.converged for own in found)
        is_sharp = draws >= 16 and (noise < _NOISE or draws == most)
        if (is_near and is_sharp) or drawn * len(sample.times) > _MOST_EVENTS_DRAWN:
            break
        draws = min(2 * draws, most) if is_near else draws
    chain.use(_model(found))
    sample, (value, error) = chain.draw(10), chain.log_likelihood()
    found = [_finished(own, sample) for own in found]
    value += marks_log_likelihood(rough.solutions[0].problem)
    return Estimate(_model(found), value, is_near, rough.evaluations + drawn, found, None), error


def _model(parts: Sequence[Any]) -> Any:
    return parts[0].problem.combined([own.problem.model(own.point) for own in parts])


def _coarsened(problem: Problem, step: float) -> Problem:
    """Guessed times have no resolution of their own."""
    limits = replace(problem.limits, resolution=_FINEST * min(step, problem.limits.unit))
    return replace(problem, limits=limits, spec=replace(problem.spec, accuracy=_ACCURACY))


def _finished(solution: Solution, sample: Sample) -> Solution:
    """With its terms in their usual order."""
    problem, point, information = solution.problem, solution.point, solution.information
    assert information is not None
    labelled = point + 1e-9 * np.arange(len(point))  # so that no two coordinates are equal
    ranks = (problem.canonical(labelled)[:, None] == labelled).argmax(axis=1)
    problem = replace(problem, sample=sample)
    return solution._replace(
        problem=problem, point=point[ranks], information=information[ranks][:, ranks]
    )
