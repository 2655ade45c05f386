"""The renewal Hawkes model of several event types that excite each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Integers, Records
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process.clock import DailyClock
from streamhawkes.process.components.baselines import Baseline, Gamma, Poisson, Weibull
from streamhawkes.process.components.kernels import ExponentialSum
from streamhawkes.process.filtering.building import (
    DEFAULT_TOLERANCE,
    Accuracy,
)
from streamhawkes.process.filtering.grid import on_grid
from streamhawkes.process.filtering.immigrant_chain import ImmigrantChain
from streamhawkes.process.filtering.multi_passes import detailed_multi_pass, multi_pass
from streamhawkes.process.interface import PointProcess, uniform
from streamhawkes.process.observed import by_name, takes_events
from streamhawkes.process.prediction.counts import DEFAULT_PATHS
from streamhawkes.process.prediction.multi_next_event import (
    MultiCountForecast,
    MultiNextEvent,
    forecast_counts_by_type,
)
from streamhawkes.process.simulation.inversion import simulate_by_inversion
from streamhawkes.process.simulation.paths import Seed, generator
from streamhawkes.process.typed_sample import checked_events, checked_names, type_numbers


class MultiFiltered(NamedTuple):
    """What the filters knew at each event, from that event and earlier ones only.

    Attributes:
        intensities: The event rates just before each event, with a column per type.
        log_survival: The log probability of no event since the previous one of any type.
        own_log_survival: The same for the event's own type alone.
        p_immigrant: The probability that each event is an immigrant.
    """

    intensities: Floats
    log_survival: Floats
    own_log_survival: Floats
    p_immigrant: Floats


@dataclass(frozen=True, init=False)
class MultiModel(PointProcess):
    """Several event types that excite each other.

    Events of different types may share a time, and then do not excite each other.

    Args:
        baselines: How each type's immigrants arrive.
        kernels: Sums of exponentials, where `kernels[child][parent]` is how one type excites
            another.
        names: A distinct name for each type, by default its number.
        clock: The daily clock that the model was fitted on, if any. It is saved with the model, and
            the commands and the engine apply it. The methods here take `clock.adjust(times)`.
    """

    baselines: tuple[Baseline, ...]
    kernels: tuple[tuple[ExponentialSum, ...], ...]
    names: tuple[str, ...]
    clock: DailyClock | None = field(default=None, repr=False)

    def __init__(
        self,
        baselines: Sequence[Baseline],
        kernels: Sequence[Sequence[ExponentialSum]],
        names: Sequence[str] | None = None,
        clock: DailyClock | None = None,
    ) -> None:
        try:
            baselines, kernels = tuple(baselines), tuple(map(tuple, kernels))
        except TypeError:
            raise ParameterError(
                "MultiModel needs a list of baselines, and a list of kernels for each"
            ) from None
        _check_parts(baselines, kernels)
        object.__setattr__(self, "baselines", baselines)
        object.__setattr__(self, "kernels", kernels)
        object.__setattr__(self, "names", checked_names(names, len(baselines)))
        object.__setattr__(self, "clock", clock)

    @property
    def branching_ratio(self) -> float:
        """The spectral radius, which is to several types what this ratio is to one."""
        return self.spectral_radius

    @property
    def params(self) -> dict[str, float]:
        """Named like `shape[buy]` and `branching[buy<-sell]`, one child type after another."""
        rows = enumerate(zip(self.baselines, self.kernels, strict=True))
        named = [type_params(self.names, child, *row) for child, row in rows]
        return {name: value for own in named for name, value in own.items()}

    def with_params(self, params: Mapping[str, float]) -> "MultiModel":
        """This model with some of its `params` changed.

        Args:
            params: New values, by name.

        Returns:
            A new model.
        """
        params = self._merged(params)

        def changed(part: Any, suffix: str) -> Any:
            values = {name: params[name + suffix] for name in part.params}
            return part.with_params(values)

        baselines, kernels = [], []
        for child, baseline, row in zip(self.names, self.baselines, self.kernels, strict=True):
            baselines.append(changed(baseline, f"[{child}]"))
            pairs = zip(self.names, row, strict=True)
            kernels.append([changed(kernel, f"[{child}<-{parent}]") for parent, kernel in pairs])
        return MultiModel(baselines, kernels, self.names, self.clock)

    @takes_events(sum)
    def log_likelihood(
        self,
        times: ArrayLike,
        types: ArrayLike,
        end: float | None = None,
        *,
        marks: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        candidates: int | None = None,
        pooling: bool = True,
    ) -> float:
        """The log-likelihood of the times and their types.

        Args:
            times: Sorted event times, observed from 0.
            types: Each event's type, as a number from 0 or a name.
            end: When observation ended; by default the last time.
            marks: Always None, as the model has no marks.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.
            candidates: Keep this fixed number of candidates for the most recent immigrant instead.
            pooling: Whether candidates of nearly the same age merge, which keeps them to at most
                128.

        Returns:
            The log-likelihood from 0 to `end`.
        """
        self._refuse(marks=marks)
        filters = self.filters(Accuracy(tolerance, candidates, pooling))
        return multi_pass(filters, *checked_events(times, types, end, self.names))

    @takes_events()
    def filter(
        self,
        times: ArrayLike,
        types: ArrayLike,
        *,
        marks: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> MultiFiltered:
        """Run each type's filter over the events.

        Args:
            times: Sorted event times, observed from 0.
            types: Each event's type, as a number from 0 or a name.
            marks: Always None, as the model has no marks.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            What they knew at each event.
        """
        self._refuse(marks=marks)
        times, types, _ = checked_events(times, types, None, self.names)
        count = len(times)
        filtered = MultiFiltered(np.zeros((count, len(self.names))), *np.zeros((3, count)))
        detailed_multi_pass(self.filters(Accuracy(tolerance)), times, types, *filtered)
        return filtered

    @takes_events(np.concatenate)
    def residuals(
        self,
        times: ArrayLike,
        types: ArrayLike,
        *,
        marks: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> Floats:
        """Rosenblatt residuals of the times: independent and uniform if the model is right.

        Args:
            times: Sorted event times, observed from 0.
            types: Each event's type, as a number from 0 or a name.
            marks: Always None, as the model has no marks.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            A residual for each distinct time.
        """
        self._refuse(marks=marks)
        log_survival = self.filter(times, types, tolerance=tolerance).log_survival
        return uniform(log_survival[np.diff(np.asarray(times, float), prepend=0.0) > 0])

    @takes_events(by_name)
    def own_residuals(
        self, times: ArrayLike, types: ArrayLike, *, tolerance: float = DEFAULT_TOLERANCE
    ) -> dict[str, Floats]:
        """Residuals of each type's own gaps, which show the type that a model fails on.

        Args:
            times: Sorted event times, observed from 0.
            types: Each event's type, as a number from 0 or a name.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            The residuals of each type, by name.
        """
        uniforms = uniform(self.filter(times, types, tolerance=tolerance).own_log_survival)
        numbers = type_numbers(types, self.names)
        return {name: uniforms[numbers == kind] for kind, name in enumerate(self.names)}

    @takes_events(np.concatenate)
    def type_residuals(
        self,
        times: ArrayLike,
        types: ArrayLike,
        seed: Seed = None,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> Floats:
        """Brockwell's universal residuals of the types, also independent and uniform.

        Each is drawn from the step that its type makes in the types' distribution function.

        Args:
            times: Sorted event times, observed from 0.
            types: Each event's type, as a number from 0 or a name.
            seed: A whole number or a NumPy generator, which fixes the random draws.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            A residual for each event.
        """
        intensities = self.filter(times, types, tolerance=tolerance).intensities
        own = np.arange(len(intensities)), type_numbers(types, self.names)
        drop = intensities[own] * generator(seed).random(len(intensities))
        cumulative = intensities.cumsum(axis=1)
        return (cumulative[own] - drop) / np.maximum(cumulative[:, -1], np.finfo(float).tiny)

    @takes_events(np.concatenate)
    def decluster(
        self,
        times: ArrayLike,
        types: ArrayLike,
        end: float | None = None,
        *,
        marks: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> Floats:
        """Each event's probability of being an immigrant, given all events, later ones too.

        Args:
            times: Sorted event times, observed from 0.
            types: Each event's type, as a number from 0 or a name.
            end: When observation ended; by default the last time.
            marks: Always None, as the model has no marks.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            A probability for each event.
        """
        self._refuse(marks=marks)
        times, types, end = checked_events(times, types, end, self.names)
        p_immigrant = self.filter(times, types, tolerance=tolerance).p_immigrant
        offspring_only = MultiModel([Poisson(1e-300)] * len(self.names), self.kernels)
        rates = offspring_only.filter(times, types).intensities
        for kind, baseline in enumerate(self.baselines):
            if isinstance(baseline, Weibull | Gamma) and (own := types == kind).any():
                chain = ImmigrantChain(baseline, times[own], end, rates[own, kind], tolerance)
                p_immigrant[own] = chain.smooth().p_immigrant
        return p_immigrant

    @takes_events()
    def next_event(
        self,
        times: ArrayLike,
        types: ArrayLike,
        end: float | None = None,
        *,
        marks: None = None,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> MultiNextEvent:
        """The wait from `end` to the next event, and its type.

        Args:
            times: Sorted event times, observed from 0.
            types: Each event's type, as a number from 0 or a name.
            end: When observation ended; by default the last time.
            marks: Always None, as the model has no marks.
            tolerance: The probability mass of oldest immigrants that the filter may drop at a time.
                0 is exact, at a cost that grows with the square of the events.

        Returns:
            Their joint distribution.
        """
        self._refuse(marks=marks)
        filters = self.filters(Accuracy(tolerance))
        multi_pass(filters, *checked_events(times, types, end, self.names))
        return MultiNextEvent(filters, self.names)

    @takes_events()
    def forecast_counts(
        self,
        times: ArrayLike,
        types: ArrayLike,
        end: float | None = None,
        *,
        marks: None = None,
        horizons: ArrayLike,
        paths: int = DEFAULT_PATHS,
        seed: Seed = None,
        max_events: int | None = None,
    ) -> MultiCountForecast:
        """The numbers of events within each horizon after `end`, by simulating `paths` futures.

        Args:
            times: Sorted event times, observed from 0.
            types: Each event's type, as a number from 0 or a name.
            end: When observation ended; by default the last time.
            marks: Always None, as the model has no marks.
            horizons: Positive lags from `end`.
            paths: How many futures to simulate.
            seed: A whole number or a NumPy generator, which fixes the random draws.
            max_events: The most events of a path. Without it, an explosive model is refused.

        Returns:
            The counts of all events, and of each type.
        """
        self._refuse(marks=marks)
        self._check_stable(max_events)
        upcoming = self.next_event(times, types, end)
        return forecast_counts_by_type(upcoming, horizons, paths, generator(seed), max_events)

    def simulate(
        self,
        end: float,
        seed: Seed = None,
        *,
        marks: None = None,
        history: ArrayLike | None = (),
        types: ArrayLike | None = (),
        start: float | None = None,
        max_events: int | None = None,
    ) -> tuple[Floats, Integers]:
        """Draw a path, from time 0 or after a history.

        Args:
            end: When the path ends.
            seed: A whole number or a NumPy generator, which fixes the random draws.
            marks: Always None, as the model has no marks.
            history: The times of events that have been seen.
            types: The types of the events of `history`.
            start: When the observation of `history` ended; by default its last time, or 0.
            max_events: The most events of a path. Without it, an explosive model is refused.

        Returns:
            The event times after `start`, and the numbers of their types.
        """
        self._refuse(marks=marks)
        self._check_stable(max_events)
        past = [() if given is None else given for given in (history, types)]
        history, types, start = checked_events(past[0], past[1], start, self.names)
        filters = self.next_event(history, types, start).filters
        return simulate_by_inversion(filters, start, float(end), generator(seed), max_events)

    def filters(self, accuracy: Accuracy) -> Records:
        """Build the state that the compiled filter steps.

        Args:
            accuracy: The filter's tolerance, candidates and pooling.

        Returns:
            An array of one filter per type, at time 0.
        """
        return self._filters(accuracy, self.kernels)

    def _check_stable(self, max_events: int | None) -> None:
        if max_events is None and self.spectral_radius > 1 - 1e-12:
            raise ParameterError(
                f"the branching matrix has spectral radius {self.spectral_radius:.4g}, and at 1 or "
                "more activity grows without bound: pass max_events to simulate the first events"
            )

    def _on_grid(self, times: Any, at: Any, marks: Any, types: Any) -> Floats:
        self._refuse(marks=marks)
        if types is None:
            raise InputError("this model has several types: pass types= with the times")
        times, types, _ = checked_events(times, types, None, self.names)
        return on_grid(self.filters(Accuracy()), times, types, np.empty(0), at)


def type_params(
    names: Sequence[str], child: int, baseline: Baseline, kernels: Sequence[ExponentialSum]
) -> dict[str, float]:
    """One type's part of `MultiModel.params`."""
    named = {f"{name}[{names[child]}]": value for name, value in baseline.params.items()}
    for parent, kernel in zip(names, kernels, strict=True):
        named |= {f"{name}[{names[child]}<-{parent}]": v for name, v in kernel.params.items()}
    return named


def _check_parts(baselines: Sequence[object], kernels: Sequence[Sequence[object]]) -> None:
    count = len(baselines)
    if not count or len(kernels) != count or any(len(row) != count for row in kernels):
        raise ParameterError(
            f"MultiModel needs a baseline per type and a kernel per pair, as kernels[child][parent]"
            f", but got {count} baselines and rows of {[len(row) for row in kernels]} kernels"
        )
    for baseline in baselines:
        if not isinstance(baseline, Baseline):
            raise ParameterError(f"MultiModel needs baselines, such as Poisson, not {baseline!r}")
    for kernel in (kernel for row in kernels for kernel in row):
        if not isinstance(kernel, ExponentialSum):
            raise ParameterError(f"MultiModel needs sums of exponentials, not {kernel!r}")
