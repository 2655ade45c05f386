"""What a family of models tells `solve` and `covariance`, which do the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from streamhawkes.arrays import Flags, Floats
from streamhawkes.errors import FitError, ParameterError
from streamhawkes.estimation.optimize.coordinates import Limits
from streamhawkes.estimation.optimize.differences import central_differences
from streamhawkes.estimation.optimize.optimiser import Evaluation
from streamhawkes.process.components.kernels import Kernel
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.excitation.lagged import NO_TRUNCATION, Truncation
from streamhawkes.process.filtering.building import DEFAULT_ACCURACY, Accuracy
from streamhawkes.process.sample import Sample

MIN_EVENTS = 5
MAX_ORDER = 15

_ROUGH = Accuracy(1e-7)


class Effort(NamedTuple):
    """How hard to search. Starts are screened on the first events, and only the best go on."""

    sample: int  # events on which starts are screened
    rounds: tuple[tuple[int, int], ...]  # (starts that climb, evaluations each)
    kept: int  # starts that then climb to the top
    tolerance: float  # in log-likelihood
    max_evaluations: int
    challenge: int | None = None  # the evaluations that a fresh start gets, to beat a warm one


THOROUGH = Effort(10_000, ((30, 7), (8, 15)), 3, 1e-7, 400)
# Sampling noise is half a unit per parameter, so a rolling refit gains nothing from more.
QUICK = Effort(1_000, ((8, 4), (3, 8)), 1, 1.0, 25)

Screen = Callable[["Problem", Iterable[Floats], Sequence[tuple[int, int]]], list[Floats]]


@dataclass(frozen=True)
class Specification:
    """Which model to fit, and how closely to compute its likelihood; see `fit`."""

    baseline: str = "weibull"
    kernel: str | Kernel = "exponential"
    order: int = 1
    accuracy: Accuracy = DEFAULT_ACCURACY
    truncation: Truncation = NO_TRUNCATION
    knots: Any = None
    period: float | None = None
    shared_means: bool = False
    keep_scores: bool = False  # in each `Evaluation`
    few_starts: bool = False  # for exponentials: only two, whose terms span all time scales


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """A log-likelihood as a function of a point, whose coordinates have no unit.

    What a point means never depends on `sample`. So `replace(problem, sample=other)` scores the
    same models on other events: another path, or the first part of this one.
    """

    title: ClassVar[str]  # for messages
    options: ClassVar[tuple[str, ...]] = ()  # of `fit`, beyond those that all families take
    methods: ClassVar[tuple[str, ...]] = ("quasi-newton",)
    signed: ClassVar[tuple[str, ...]] = ()  # parameters that may be negative
    effort: ClassVar[Effort] = THOROUGH

    sample: Sample
    spec: Specification
    limits: Limits
    pareto: MarkovPareto | None  # the marks' distribution, which is fitted first

    @classmethod
    @abstractmethod
    def of(cls, sample: Sample, spec: Specification, start: Any = None) -> Sequence["Problem"]:
        """Check the request, and pose it as problems that share no parameter."""

    @abstractmethod
    def evaluate(self, point: Floats) -> Evaluation:
        """One path's log-likelihood, its gradient, and the summed outer products of its scores."""

    def __call__(self, point: Floats) -> Evaluation:
        """The same for the whole sample."""
        if not self.sample.paths:
            return self.evaluate(point)
        return Evaluation.total([path.evaluate(point) for path in self.by_path])

    @property
    def by_path(self) -> Sequence[Self]:
        """This problem on each of the sample's paths."""
        return self._on_paths or [self]

    @cached_property
    def _on_paths(self) -> list[Self]:
        return [replace(self, sample=path) for path in self.sample.paths]

    def scores(self, point: Floats) -> Floats:
        """The gradient by parts: for each path, a row for each own event and one for the end."""
        scores = replace(self, spec=replace(self.spec, keep_scores=True))(point).scores
        assert scores is not None
        return scores

    @property
    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each coordinate."""

    @abstractmethod
    def model(self, point: Floats) -> Any:
        """The model at a point, or this problem's part of it."""

    @abstractmethod
    def point(self, model: Any) -> Floats | None:
        """A start at or near a model, or None if that is of another family."""

    @abstractmethod
    def starts(self) -> Iterable[Floats]:
        """Points to try when there is no model to start from."""

    def best_starts(self, screen: Screen, effort: Effort) -> list[Floats]:
        """The few of `starts` worth a full climb. Real ticks have modes a thousand units apart."""
        if self.spec.few_starts and len(self.own_times) < 2 * effort.sample:
            return screen(self, self.starts(), [(1, 1)])  # the likelier one, as it is
        rough = self.rough(effort.sample)
        return screen(rough, rough.starts(), effort.rounds)

    def rough(self, count: int) -> Self:
        """A cheap likelihood of the first `count` events."""
        accuracy = self.spec.accuracy if self.spec.few_starts else _ROUGH
        return replace(self, sample=self.head(count), spec=replace(self.spec, accuracy=accuracy))

    def head(self, count: int) -> Sample:
        """The sample up to this problem's event number `count`."""
        times = self.own_times
        return self.sample.until(float(times[count - 1])) if count < len(times) else self.sample

    @property
    def own_times(self) -> Floats:
        """The events whose likelihood this is."""
        return self.sample.times

    def canonical(self, point: Floats) -> Floats:
        """The same model, with its terms in the order in which they are reported."""
        return point

    def params(self, point: Floats) -> dict[str, float]:
        return self.model(point).params

    def columns(self, point: Floats) -> dict[str, int]:
        """The coordinate that stands for each parameter. Leading ones may stand for none."""
        return last_columns(list(self.params(point)), point)

    def pinned(self, point: Floats) -> Flags:
        """The coordinates that are on a bound."""
        return (point < self.bounds[0] + 1e-3) | (point > self.bounds[1] - 1e-3)

    def idle(self, point: Floats) -> Flags:
        """The coordinates that have no effect here, such as the mean of an absent term."""
        return np.zeros(len(point), bool)

    def dependent(self, point: Floats) -> list[int]:
        """The coordinates that the others fix."""
        return []

    def information(self, point: Floats, free: Flags) -> Floats:
        """Minus the Hessian, among the `free` coordinates at least."""
        # A twentieth of a standard error: clear of the roughness that pooling leaves.
        steps = 0.05 / np.sqrt(np.maximum(np.diag(self(point).information), 25.0))
        return -central_differences(lambda near: self(near).gradient, point, steps * free)

    def combined(self, parts: Sequence[Any]) -> Any:
        """The whole model, from the `model` of each of the problems that `of` gave."""
        return parts[0]

    def notes(self, model: Any) -> list[str]:
        """What a reader of the whole model's estimates should know."""
        return []


def last_columns(names: Sequence[str], point: Floats) -> dict[str, int]:
    return {name: column for column, name in enumerate(names, len(point) - len(names))}


def check_order(order: int, least: int = 1) -> None:
    if not least <= order <= MAX_ORDER:
        raise ParameterError(f"order must be from {least} to {MAX_ORDER}, not {order}")


def require_events(sample: Sample, needed: int) -> None:
    if (count := len(sample.times)) < (needed := max(needed, MIN_EVENTS)):
        raise FitError(f"this fit needs at least {needed} events, and there are {count}")


def smooth_information(problem: Problem, point: Floats, free: Flags) -> Floats:
    """Minus the Hessian from short steps, at an accuracy where pooling leaves no roughness."""
    accuracy = Accuracy(problem.spec.accuracy.tolerance / 100)
    smooth = replace(problem, spec=replace(problem.spec, accuracy=accuracy))
    return -central_differences(
        lambda near: smooth(near).gradient, point, np.where(free, 1e-4, 0.0)
    )
