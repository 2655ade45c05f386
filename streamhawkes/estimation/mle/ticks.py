"""Events as a feed has them: with sizes, fills and price moves, and stamped by a coarse clock."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamhawkes.arrays import Floats, Integers
from streamhawkes.estimation.mle.maximum_likelihood import family_of
from streamhawkes.estimation.mle.objective import (
    ExponentialLikelihood,
    new_scoring,
    scored_likelihood,
    summed,
)
from streamhawkes.estimation.mle.problem import Effort, Problem, Screen, Specification
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.components.baselines import Baseline
from streamhawkes.process.components.kernels import ExponentialSum
from streamhawkes.process.excitation.scores import impact_slopes
from streamhawkes.process.filtering.building import new_excitation
from streamhawkes.process.filtering.scores import BASELINE_COLUMNS
from streamhawkes.process.filtering.stamped import stamped_score_pass
from streamhawkes.process.sample import Sample

_MAX_SLOPE = 2.0
_PRIOR = 0.5  # the spread of a log impact's change over one standard deviation of a feature
_LEAST_SPREAD = 0.1
_NEIGHBOURS = 20


class Ticks(NamedTuple):
    """What a feed adds to a sample, with a row for each of its events."""

    features: Floats  # those of `Impacts`, or no columns
    steps: Floats | None  # how long before its stamp each event may have come


class _Rows(NamedTuple):
    """The events, and with a coarse clock one without impact where each own event's step opens."""

    likelihood: ExponentialLikelihood
    features: Floats
    parents: Floats  # for each row and term, 1 if the one excites the other


@dataclass(frozen=True, eq=False)
class TickProblem(Problem):
    """A point is one of `plain`, and then slopes of the log impacts, in units of their prior.

    With one type each term has its own slopes. With several, those that the type itself excites
    share one set, and the rest another. Impacts average 1, or on a coarse clock the number of
    events that a stamp stands for, so branching keeps its meaning.
    """

    title = "a fit to ticks"

    plain: Any  # an ExponentialProblem or a TypeProblem
    ticks: Ticks

    @classmethod
    def of(
        cls, sample: Sample, spec: Specification, start: Any = None, ticks: Ticks | None = None
    ) -> Sequence["TickProblem"]:
        ticks = ticks or Ticks(np.empty((len(sample.times), 0)), None)
        problems = family_of(spec, sample.types is not None).of(sample, spec)
        return [cls(sample, spec, plain.limits, None, plain, ticks) for plain in problems]

    def evaluate(self, point: Floats) -> Evaluation:
        own, scaled = np.split(point, [self._size])
        baseline, kernels, by_own = self.plain.terms(own)
        found = self.scored(baseline, kernels, self._slopes(point))
        jacobian = np.zeros((len(found.gradient), len(point)))
        jacobian[: len(by_own), : len(own)] = by_own
        jacobian[len(by_own) :, len(own) :] = np.diag(self._units)
        found, slopes = found.through(jacobian), np.arange(len(own), len(point))
        found.gradient[slopes] -= scaled / _PRIOR**2
        found.information[slopes, slopes] += 1 / _PRIOR**2
        return found._replace(value=found.value - 0.5 * float(scaled @ scaled) / _PRIOR**2)

    def scored(
        self, baseline: Baseline, kernels: Sequence[ExponentialSum], slopes: Floats
    ) -> Evaluation:
        """The log-likelihood, with derivatives by the terms' logarithms and then by the slopes."""
        (likelihood, features, _), first = self._rows, BASELINE_COLUMNS + 2 * len(slopes)
        used, (impacts, centres, _) = first + len(self._units), self._impacts(slopes)
        excitation = rates, rate_slopes, rows, _ = likelihood.excitation(
            baseline, kernels, used, impacts
        )
        if count := features.shape[1]:
            impact_slopes(
                new_excitation(baseline, kernels),
                *(likelihood.times, likelihood.types, likelihood.child, impacts, features, centres),
                *(first + count * self._sets, np.zeros((len(slopes), 2 * count)), likelihood.end),
                *(rate_slopes, rows),
            )
        times, end, accuracy = likelihood.own_times, likelihood.end, self.spec.accuracy
        if self.ticks.steps is None:
            return scored_likelihood(baseline, times, end, excitation, used, accuracy)
        integrals = -rows[:, BASELINE_COLUMNS:][:, : len(slopes)] @ np.ones(len(slopes))
        scores = np.zeros((len(times) // 2 + 1, rows.shape[1]))
        scoring, edges = new_scoring(baseline, accuracy, rows.shape[1]), np.append(times, end)
        value = stamped_score_pass(*scoring, edges, rates, rate_slopes, integrals, rows, scores)
        return summed(value, scores, used)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        (lower, upper), most = self.plain.bounds, _MAX_SLOPE / self._units
        return np.append(lower, -most), np.append(upper, most)

    def model(self, point: Floats) -> Any:
        return self.plain.model(point[: self._size])

    def impact_terms(self, point: Floats) -> Floats:
        """This type's part of `Impacts.terms`."""
        slopes = self._slopes(point)
        padding = np.zeros((len(slopes), 3 - self._count))
        return np.column_stack([self._impacts(slopes)[2], slopes, padding])

    def point(self, model: Any) -> Floats | None:
        """`model` is a pair: the model, and its `Impacts` or None."""
        (model, impacts), slopes = model, np.zeros((self._sets.max() + 1, self._count))
        if (own := self.plain.point(model)) is None:
            return None
        if impacts and self._count:
            slopes[self._sets] = np.array(impacts.terms[self._child])[:, 1:]
        return np.append(own, slopes.ravel() / self._units)

    def starts(self) -> Iterable[Floats]:
        return (np.append(own, np.zeros(len(self._units))) for own in self.plain.starts())

    def best_starts(self, screen: Screen, effort: Effort) -> list[Floats]:
        """Modes are sought without marks, which hardly move them."""
        if self.ticks.steps is None:
            points = self.plain.best_starts(screen, effort)
        else:
            rough = self.plain.rough(effort.sample)
            head = Ticks(
                np.empty((len(rough.sample.times), 0)), self.ticks.steps[: len(rough.sample.times)]
            )
            stamps = replace(self, sample=rough.sample, plain=rough, ticks=head)
            points = screen(stamps, stamps.starts(), effort.rounds)
        return [np.append(own, np.zeros(len(self._units))) for own in points]

    def canonical(self, point: Floats) -> Floats:
        own, scaled = np.split(point, [self._size])
        if self._count and self.sample.types is None:  # the slopes follow their terms
            ranks = np.argsort(own[self.plain.coordinates.log_means], kind="stable")
            scaled = scaled.reshape(-1, self._count)[ranks].ravel()
        return np.append(self.plain.canonical(own), scaled)

    @cached_property
    def _size(self) -> int:
        return len(self.plain.bounds[0])

    @property
    def _count(self) -> int:
        return self.ticks.features.shape[1]

    @property
    def _child(self) -> int:
        return self.plain.likelihood.child

    @cached_property
    def _parents(self) -> Integers:
        """The type that excites each term."""
        return np.repeat(np.arange(len(self.sample.names) or 1), self.spec.order)

    @cached_property
    def _sets(self) -> Integers:
        """Which set of slopes each term has."""
        if self.sample.types is None:
            return np.arange(self.spec.order)
        return (self._parents != self._child).astype(np.int64)

    @cached_property
    def _units(self) -> Floats:
        """Each slope, per unit of its coordinate."""
        spreads = np.maximum(self.ticks.features.std(axis=0), _LEAST_SPREAD)
        return np.tile(1 / spreads, self._sets.max() + 1)

    def _slopes(self, point: Floats) -> Floats:
        """A row for each term."""
        slopes = point[self._size :] * self._units
        return slopes.reshape(self._sets.max() + 1, self._count)[self._sets]

    def _impacts(self, slopes: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's impact on each term; and for each term, its weighted features and offset."""
        _, features, parents = self._rows
        impacts = np.exp(features @ slopes.T) * parents
        totals = np.ones(len(impacts)) @ impacts
        centres, factors = impacts.T @ features / totals[:, None], self._total_impacts / totals
        impacts *= factors
        return impacts, centres, np.log(factors)

    @cached_property
    def _types(self) -> Integers:
        types = self.sample.types
        return np.zeros(len(self.sample.times), np.int64) if types is None else types

    @cached_property
    def _total_impacts(self) -> Floats:
        """For each term, how many events its parents stand for."""
        steps, totals = self.ticks.steps, np.bincount(self._types).astype(float)
        for kind in range(len(totals) if steps is not None else 0):
            assert steps is not None
            own = self._types == kind
            totals[kind] = _hidden_events(self.sample.times[own], steps[own])
        return totals[self._parents]

    @cached_property
    def _rows(self) -> _Rows:
        times, types, (features, steps) = self.sample.times, self._types, self.ticks
        parents = (types[:, None] == self._parents).astype(float)
        if steps is None:
            return _Rows(self.plain.likelihood, np.ascontiguousarray(features), parents)
        own = np.flatnonzero(types == self._child)
        places = np.searchsorted(times, times[own])
        earlier = np.append(0.0, times)[places]
        opens = times[own] - steps[own]
        opens = np.where(opens - earlier < 1e-3 * steps[own], earlier, opens)
        times, types = np.insert(times, places, opens), np.insert(types, places, self._child)
        likelihood = ExponentialLikelihood(times, self.sample.end, types, self._child)
        return _Rows(likelihood, *(np.insert(rows, places, 0.0, 0) for rows in (features, parents)))


def _hidden_events(times: Floats, steps: Floats) -> float:
    """About how many events are behind these stamps, were they Poisson over each short run."""
    edges, total = np.append(0.0, times), 0.0
    for first, last in itertools.pairwise([*range(0, len(times), _NEIGHBOURS), len(times)]):
        slots = max((edges[last] - edges[first]) / steps[first], last - first)
        total -= slots * np.log1p(-(last - first) / (slots + 0.5))
    return max(total, len(times))
