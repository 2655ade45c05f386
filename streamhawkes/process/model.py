"""The renewal Hawkes model of one event type."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Records
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process.clock import DailyClock
from streamhawkes.process.components.baselines import Baseline, Gamma, Poisson, Weibull
from streamhawkes.process.components.critical import NoImmigration
from streamhawkes.process.components.general_kernels import as_general
from streamhawkes.process.components.kernels import ExponentialSum, Kernel
from streamhawkes.process.components.marks import MarkovPareto
from streamhawkes.process.excitation.at_events import (
    excitation_by_gap,
    excitation_rates,
    weighted_sum,
)
from streamhawkes.process.excitation.curvature import exponential_rates
from streamhawkes.process.excitation.lagged import NO_TRUNCATION, Truncation
from streamhawkes.process.filtering.building import (
    DEFAULT_ACCURACY,
    DEFAULT_TOLERANCE,
    Accuracy,
)
from streamhawkes.process.filtering.grid import on_grid
from streamhawkes.process.filtering.hawkes import hawkes_pass, new_work
from streamhawkes.process.filtering.immigrant_chain import ImmigrantChain
from streamhawkes.process.filtering.passes import detailed_pass, log_likelihood_pass
from streamhawkes.process.filtering.step import advance
from streamhawkes.process.interface import PointProcess, uniform
from streamhawkes.process.observed import takes_events
from streamhawkes.process.prediction.counts import DEFAULT_PATHS, CountForecast, forecast_counts
from streamhawkes.process.prediction.mean_count import mean_count
from streamhawkes.process.prediction.next_event import GeneralNextEvent, NextEvent
from streamhawkes.process.sample import as_floats, checked_marks, checked_times
from streamhawkes.process.simulation.history import past_of
from streamhawkes.process.simulation.inversion import simulate_by_inversion
from streamhawkes.process.simulation.paths import Past, Seed, check_path, generator, simulate


class Filtered(NamedTuple):
    """What the filter knew at each event, from that event and earlier ones only.

    Attributes:
        log_survival: The log probability of no event in the gap before each event.
        intensity: The event rate just before each event.
        p_immigrant: The probability that each event is an immigrant.
    """

    log_survival: Floats
    intensity: Floats
    p_immigrant: Floats


@dataclass(frozen=True)
class Model(PointProcess):
    """Immigrants arrive as `baseline` says, and every event has children as `kernel` says.

    Times are strictly increasing numbers in any unit, observed from 0.

    Attributes:
        baseline: How immigrants, the events without a parent, arrive.
        kernel: How an event excites later ones.
        marks: The distribution of the events' sizes, if they have any.
        clock: The daily clock that the model was fitted on, if any. It is saved with the model, and
            the commands and the engine apply it. The methods here take `clock.adjust(times)`.
    """

    baseline: Baseline
    kernel: Kernel
    marks: MarkovPareto | None = None
    clock: DailyClock | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        for field, kind, example in (
            (self.baseline, Baseline, "baseline, such as Weibull(shape, scale)"),
            (self.kernel, Kernel, "kernel, such as Exponential(branching, mean)"),
            (self.marks, MarkovPareto | None, "MarkovPareto for the marks"),
            (self.clock, DailyClock | None, "clock from fit_daily_clock"),
        ):
            if not isinstance(field, kind):
                raise ParameterError(f"Model needs a {example}, not {field!r}")
        if self._has_ancestor and not isinstance(self.kernel, ExponentialSum):
            raise ParameterError("a model without immigrants needs a sum of exponentials")

    @property
    def names(self) -> tuple[str, ...]:
        """Empty, as the events have no types."""
        return ()

    @property
    def baselines(self) -> tuple[Baseline, ...]:
        """The one baseline, laid out as in a `MultiModel`."""
        return (self.baseline,)

    @property
    def kernels(self) -> tuple[tuple[Kernel, ...], ...]:
        """The one kernel, laid out as in a `MultiModel`."""
        return ((self.kernel,),)

    @property
    def branching_ratio(self) -> float:
        """The expected number of children of one event."""
        return self.kernel.branching_ratio

    @property
    def params(self) -> dict[str, float]:
        """The parameters of the baseline, the kernel and the marks, by name.

        One of a `CustomKernel` whose name another part has too is `kernel_` and that name.
        """
        own = dict(zip(self._kernel_names, self.kernel.params.values(), strict=True))
        return self.baseline.params | own | (self.marks.params if self.marks else {})

    @property
    def _kernel_names(self) -> list[str]:
        others = self.baseline.params | (self.marks.params if self.marks else {})
        taken, names = others | self.kernel.params, []
        for name in self.kernel.params:
            if name in others:
                while name in taken:
                    name = f"kernel_{name}"
            names.append(name)
        return names

    def with_params(self, params: Mapping[str, float]) -> "Model":
        """This model with some of its `params` changed.

        Args:
            params: New values, by name.

        Returns:
            A new model.
        """
        params = self._merged(params)
        own = zip(self.kernel.params, self._kernel_names, strict=True)
        kernel = self.kernel.with_params({name: params[known_as] for name, known_as in own})
        marks = self.marks.with_params(params) if self.marks else None
        return Model(self.baseline.with_params(params), kernel, marks, self.clock)

    @takes_events(sum)
    def log_likelihood(
        self,
        times: ArrayLike,
        end: float | None = None,
        *,
        marks: ArrayLike | None = None,
        types: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        candidates: int | None = None,
        pooling: bool = True,
        parents: int | None = None,
        tail_mass: float = 0.0,
    ) -> float:
        """The log-likelihood of the times, and of the marks too for a marked model.

        Args:
            times: Increasing event times, observed from 0.
            end: When observation ended; by default the last time.
            marks: Each event's size, for a marked model.
            types: Always None, as the model has one type.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.
            candidates: Keep this fixed number of candidates for the most recent immigrant instead.
            pooling: Whether candidates of nearly the same age merge, which keeps them to at most
                128.
            parents: How many of the most recent events may be an event's parent, by default all.
            tail_mass: The share of the kernel's mass, at its longest lags, that may be left out.

        Returns:
            The log-likelihood from 0 to `end`.
        """
        accuracy = Accuracy(tolerance, candidates, pooling)
        truncation = Truncation(parents, tail_mass)
        times, end, impacts = self._checked(times, end, marks, types)
        if truncation and self._has_ancestor:
            raise ParameterError("the excitation of a model without immigrants cannot be truncated")
        hawkes = isinstance(self.baseline, Poisson) and not (self.marks or truncation)
        if hawkes and isinstance(self.kernel, ExponentialSum):
            branching, means = self.kernel.terms()
            work, none = new_work(len(means)), np.empty(0)
            rate = self.baseline.params["rate"]
            return hawkes_pass(times, end, rate, branching, 1 / means, work, none, np.empty((0, 0)))
        log_likelihood = self._run(times, end, impacts, accuracy, truncation)[1]
        if self.marks:
            log_likelihood += self.marks.log_likelihood(np.asarray(marks, dtype=float))
        return log_likelihood

    @takes_events()
    def filter(
        self,
        times: ArrayLike,
        *,
        marks: ArrayLike | None = None,
        types: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> Filtered:
        """Run the filter over the events.

        Args:
            times: Increasing event times, observed from 0.
            marks: Each event's size, for a marked model.
            types: Always None, as the model has one type.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            What it knew at each event.
        """
        (times, _, impacts), accuracy = (
            self._checked(times, None, marks, types),
            Accuracy(tolerance),
        )
        filtered = Filtered(*np.zeros((3, len(times))))
        if isinstance(self.kernel, ExponentialSum):
            filters = self.filters(accuracy)
        else:
            filters, kernel, exact = (
                self._filters(accuracy, [[]]),
                as_general(self.kernel),
                not tolerance,
            )
            filtered.log_survival[:] = -excitation_by_gap(kernel, times, impacts, exact)
            filtered.intensity[:] = excitation_rates(kernel, times, impacts, NO_TRUNCATION, exact)
        detailed_pass(filters[0], times, impacts, *filtered)
        return filtered

    @takes_events(np.concatenate)
    def residuals(
        self,
        times: ArrayLike,
        *,
        marks: ArrayLike | None = None,
        types: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> Floats:
        """Rosenblatt residuals of the times: independent and uniform if the model is right.

        Args:
            times: Increasing event times, observed from 0.
            marks: Each event's size, for a marked model.
            types: Always None, as the model has one type.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            A residual for each event.
        """
        return uniform(
            self.filter(times, marks=marks, types=types, tolerance=tolerance).log_survival
        )

    def mark_residuals(self, marks: ArrayLike) -> Floats:
        """Residuals of the marks: independent and uniform if the model is right.

        Args:
            marks: Each event's size.

        Returns:
            A residual for each mark.
        """
        if self.marks is None:
            raise InputError("the model has no distribution for marks")
        marks = as_floats(marks, "marks")
        return self.marks.residuals(checked_marks(marks, len(marks)))

    @takes_events(np.concatenate)
    def decluster(
        self,
        times: ArrayLike,
        end: float | None = None,
        *,
        marks: ArrayLike | None = None,
        types: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> Floats:
        """Each event's probability of being an immigrant, given all events, later ones too.

        Args:
            times: Increasing event times, observed from 0.
            end: When observation ended; by default the last time.
            marks: Each event's size, for a marked model.
            types: Always None, as the model has one type.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            A probability for each event.
        """
        times, end, impacts = self._checked(times, end, marks, types)
        if not isinstance(self.baseline, Weibull | Gamma) or not len(times):
            # Without a renewal clock, later events say nothing about earlier ones.
            return self.filter(times, marks=marks, tolerance=tolerance).p_immigrant
        if isinstance(self.kernel, ExponentialSum):
            rates = exponential_rates(self.kernel, times, impacts)
        else:
            kernel = as_general(self.kernel)
            rates = excitation_rates(kernel, times, impacts, NO_TRUNCATION, not tolerance)
        return ImmigrantChain(self.baseline, times, end, rates, tolerance).smooth().p_immigrant

    def mean_count(self, times: ArrayLike) -> Any:
        """The expected number of events from 0 to each time.

        Args:
            times: The times at which to evaluate it.

        Returns:
            The expected counts, in the shape of `times`.
        """
        if self.marks and self.marks.b and self.marks.delta:
            raise ParameterError(
                "the mean count has no equation when marks excite and depend on each other: "
                "use forecast_counts([], 0, horizons=times)"
            )
        return mean_count(self.baseline, as_general(self.kernel), times)

    @takes_events()
    def next_event(
        self,
        times: ArrayLike,
        end: float | None = None,
        *,
        marks: ArrayLike | None = None,
        types: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> NextEvent:
        """The wait from `end` to the next event, given these events and the quiet since.

        Args:
            times: Increasing event times, observed from 0.
            end: When observation ended; by default the last time.
            marks: Each event's size, for a marked model.
            types: Always None, as the model has one type.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            The distribution of the wait.
        """
        times, end, impacts = self._checked(times, end, marks, types)
        filters = self._run(times, end, impacts, Accuracy(tolerance), NO_TRUNCATION)[0]
        if isinstance(self.kernel, ExponentialSum):
            return NextEvent(filters)
        return GeneralNextEvent(filters, as_general(self.kernel), end - times, impacts)

    @takes_events()
    def forecast_counts(
        self,
        times: ArrayLike,
        end: float | None = None,
        *,
        horizons: ArrayLike,
        marks: ArrayLike | None = None,
        types: None = None,
        paths: int = DEFAULT_PATHS,
        seed: Seed = None,
        max_events: int | None = None,
    ) -> CountForecast:
        """The number of events within each horizon after `end`, by simulating `paths` futures.

        Args:
            times: Increasing event times, observed from 0.
            end: When observation ended; by default the last time.
            horizons: Positive lags from `end`.
            marks: Each event's size, for a marked model.
            types: Always None, as the model has one type.
            paths: How many futures to simulate.
            seed: A whole number or a NumPy generator, which fixes the random draws.
            max_events: The most events of a path. Without it, an explosive model is refused.

        Returns:
            The counts on each path, with their mean and quantiles.
        """
        self._refuse(types=types)
        parts, past = (self.baseline, self.kernel, self.marks), self._past(times, end, marks)
        return forecast_counts(parts, past, horizons, paths, generator(seed), max_events)

    def simulate(
        self,
        end: float,
        seed: Seed = None,
        *,
        history: ArrayLike | None = None,
        start: float | None = None,
        marks: ArrayLike | None = None,
        types: None = None,
        method: str | None = None,
        max_events: int | None = None,
    ) -> Any:
        """Draw a path, from time 0 or after a history.

        Args:
            end: When the path ends.
            seed: A whole number or a NumPy generator, which fixes the random draws.
            history: The times of events that have been seen.
            start: When the observation of `history` ended; by default its last time, or 0.
            marks: The sizes of the events of `history`, for a marked model.
            types: Always None, as the model has one type.
            method: "clusters", the fastest, "sequential", which marks need, or "inversion" of the
                compensator.
            max_events: The most events of a path. Without it, an explosive model is refused.

        Returns:
            The event times after `start` or, for a marked model, a pair of times and marks.
        """
        self._refuse(types=types)
        if method == "inversion":
            return self._invert(float(end), generator(seed), history, start, marks, max_events)
        past = None
        if self._has_ancestor or any(given is not None for given in (history, start, marks)):
            past = self._past([] if history is None else history, start, marks)
        parts = self.baseline, self.kernel, self.marks
        path = simulate(parts, past, float(end), generator(seed), method, max_events)
        return path if self.marks else path[0]

    def filters(self, accuracy: Accuracy) -> Records:
        """Build the state that the compiled filter steps.

        Args:
            accuracy: The filter's tolerance, candidates and pooling.

        Returns:
            An array of this model's one filter, at time 0.
        """
        if not isinstance(self.kernel, ExponentialSum):
            raise ParameterError(
                f"{self.kernel!r} is not a sum of exponentials: stream streamable(model)[0]"
            )
        return self._filters(accuracy, [[self.kernel]])

    @property
    def _has_ancestor(self) -> bool:
        """Whether all descends from an unobserved event at time 0."""
        return isinstance(self.baseline, NoImmigration)

    def _on_grid(self, times: Any, at: Any, marks: Any, types: Any) -> Floats:
        times, _, impacts = self._checked(times, None, marks, types)
        if isinstance(self.kernel, ExponentialSum):
            return on_grid(self.filters(DEFAULT_ACCURACY), times, None, impacts, at)[..., 0]
        filters, kernel = self._filters(DEFAULT_ACCURACY, [[]]), as_general(self.kernel)
        return on_grid(filters, times, None, impacts, at, kernel)[..., 0]

    def _run(
        self, times: Floats, end: float, impacts: Floats, accuracy: Accuracy, truncation: Truncation
    ) -> tuple[Records, float]:
        """The filter at `end`, and the log-likelihood of the times."""
        if isinstance(self.kernel, ExponentialSum) and not truncation:
            filters = self.filters(accuracy)
            value = log_likelihood_pass(filters[0], times, impacts)
        else:
            filters, kernel = self._filters(accuracy, [[]]), as_general(self.kernel)
            intensity = excitation_rates(kernel, times, impacts, truncation, not accuracy.tolerance)
            log_quiet, p_immigrant = np.zeros((2, len(times)))
            detailed_pass(filters[0], times, impacts, log_quiet, intensity, p_immigrant)
            with np.errstate(divide="ignore"):
                value = np.sum(log_quiet + np.log(intensity))
            value -= float(weighted_sum(kernel.integral(end - times), impacts))
        if quiet := end - (times[-1] if len(times) else 0.0):
            advance(filters[0], quiet)
        return filters, float(value + filters[0]["log_quiet"])

    def _invert(
        self,
        end: float,
        random: np.random.Generator,
        history: ArrayLike | None,
        start: float | None,
        marks: ArrayLike | None,
        max_events: int | None,
    ) -> Floats:
        if self.marks or not isinstance(self.kernel, ExponentialSum):
            raise ParameterError("inversion needs a sum of exponentials, and no marks")
        history, start = checked_times([] if history is None else history, start)
        check_path(self.kernel, start, end, max_events)
        filters = self.next_event(history, start, marks=marks).filters
        return simulate_by_inversion(filters, start, end, random, max_events)[0]

    def _past(self, times: ArrayLike, end: float | None, marks: ArrayLike | None) -> Past:
        times, end = checked_times(times, end)
        upcoming = self.next_event(times, end, marks=marks)
        last_mark = float(np.asarray(marks)[-1]) if self.marks and len(times) else None
        return past_of(upcoming, end, last_mark)

    def _checked(
        self, times: ArrayLike, end: float | None, marks: ArrayLike | None, types: None
    ) -> tuple[Floats, float, Floats]:
        """The times, their end, and what each mark scales its excitation by."""
        times, end = checked_times(times, end)
        self._refuse(types=types, marks=None if self.marks else marks)
        if self.marks is None or (marks is None and not len(times)):
            return times, end, np.empty(0)
        if marks is None:
            raise InputError("this model is marked: pass marks= with the times")
        return times, end, self.marks.impacts(checked_marks(marks, len(times)))
