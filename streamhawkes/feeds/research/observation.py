"""Events on a model's clock, and the way back to the file's."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamhawkes.arrays import Floats, Integers
from streamhawkes.engine.ticks import NANOSECONDS
from streamhawkes.errors import InputError
from streamhawkes.estimation.censoring.imputation import Imputation
from streamhawkes.estimation.fit import fit
from streamhawkes.estimation.preprocessing.samples import censored
from streamhawkes.estimation.result import FitResult
from streamhawkes.process.clock import DailyClock
from streamhawkes.process.sample import Sample

_LATEST = 9.2e18  # nanoseconds since 1970; the year 2261


@dataclass(frozen=True, eq=False)
class Observation:
    """Events, as `to_events` finds them in ticks.

    Attributes:
        times: On the model's clock, with no closures and perhaps no daily pattern. Days that are
            paths lie end to end here, and apart in `paths`.
        end: When observation ended, on that clock.
        wall_times: The events in wall time from `start`.
        wall_end: The end likewise.
        start: Nanoseconds since 1970, or a bare number.
        unit: "second", "bar" or "unit".
        event_kind: "ticks", "moves" or "exceedances".
        left_out: How many rows are not events, by reason.
        types: Each event's type as a place in `names`, if there are several.
        names: The types' names.
        marks: Each event's size, if asked for.
        clock: The daily clock, if the time of day was taken out.
        closures: How many were cut out of the clock.
        ties_spread: How many ties were spread.
        threshold: The log loss above which a bar is an exceedance.
        steps: If ties are censored, how long before its time each event may have come.
        breaks: If days are paths, the time at which each but the first starts.
        doubts: What may distort a fit to these events.
        is_drawn: Whether the times were censored, and have been `drawn`.
    """

    times: Floats
    end: float
    wall_times: Floats
    wall_end: float
    start: int | float
    unit: str  # "second", "bar" or "unit"
    event_kind: str
    left_out: dict[str, int]  # rows that are not events, by reason
    types: Integers | None = None
    names: tuple[str, ...] = ()
    marks: Floats | None = None
    clock: DailyClock | None = None
    closures: int = 0
    ties_spread: int = 0
    threshold: float | None = None
    steps: Floats | None = None
    breaks: Floats = field(default_factory=lambda: np.empty(0))
    doubts: tuple[str, ...] = ()
    is_drawn: bool = False

    def __repr__(self) -> str:
        paths = f" on {len(self.breaks) + 1:,} paths" * bool(len(self.breaks))
        return f"<Observation: {len(self.times):,} events{paths}, in {self.units}>"

    @property
    def paths(self) -> list[Sample]:
        """Each day that is a path, or else the whole: its `times`, `end`, `marks` and `types`."""
        edges, paths = np.concatenate([[0.0], self.breaks, [self.end]]), []
        for start, stop, rows in zip(edges, edges[1:], self._rows, strict=False):
            marks = None if self.marks is None else self.marks[rows]
            types = None if self.types is None else self.types[rows]
            paths.append(Sample(self.times[rows] - start, stop - start, marks, types, self.names))
        return paths

    @property
    def arguments(self) -> dict[str, Any]:
        """These events as the keywords of `fit` and `compare`."""
        paths = self.paths
        given = {name: [getattr(path, name) for path in paths] for name in Sample._fields[:4]}
        if self.steps is not None:
            given["step"] = [self.steps[rows] for rows in self._rows]
        several = len(paths) > 1
        given = {k: own if several else own[0] for k, own in given.items() if own[0] is not None}
        # The start is known here, however long the first wait.
        return given | {"origin": 0.0} | ({} if self.steps is None else {"ties": "censor"})

    def fit(self, **options: Any) -> FitResult:
        """Fit a model to these events.

        Args:
            **options: Those of `streamhawkes.fit` that choose the model and the method.

        Returns:
            The fit, whose model has the daily `clock` if there is one.
        """
        names: dict[str, Any] = {"names": self.names} if self.names else {}
        return self.own(fit(**self.arguments | names | options))

    def own(self, result: FitResult) -> FitResult:
        """Add these events' doubts and clock to a fit of them.

        Args:
            result: A fit to `arguments`.

        Returns:
            A new result.
        """
        model = replace(result.model, clock=self.clock)
        return replace(result, model=model, doubts=(*self.doubts, *result.doubts))

    def drawn(self, model: Any = None) -> "Observation":
        """Replace censored times by exact ones, which residuals and forecasts need.

        Args:
            model: The model under which they are drawn; without one, they are uniform.

        Returns:
            The same events with a random time within each step, or these if none is censored.
        """
        if self.steps is None:
            return self
        pairs = zip(self.paths, self._rows, strict=True)
        sample = Sample.of([censored(path, self.steps[rows]) for path, rows in pairs])
        if model is not None:
            chain = Imputation(sample)
            chain.use(model)
            sample = chain.draw()
        end = max(self.end, float(sample.times[-1]))
        exact: Any = {
            "times": sample.times,
            "marks": sample.marks,
            "types": sample.types,
            "end": end,
        }
        return replace(self, steps=None, is_drawn=True, **exact)

    @property
    def last_path(self) -> "Observation":
        """The last day alone, which is all that its future depends on."""
        (times, end, marks, types), rows = self.paths[-1][:4], self._rows[-1]
        return replace(
            self,
            times=times,
            end=end,
            marks=marks,
            types=types,
            breaks=np.empty(0),
            wall_times=self.wall_times[rows],
            steps=None if self.steps is None else self.steps[rows],
        )

    @property
    def _rows(self) -> list[slice]:
        stops = [0, *np.searchsorted(self.times, self.breaks, "right"), len(self.times)]
        return [slice(*pair) for pair in itertools.pairwise(stops)]

    @property
    def events(self) -> tuple[Any, ...]:
        """The first arguments of a `Model`'s or `MultiModel`'s methods."""
        given = self.arguments
        return tuple(given[name] for name in ("times", "types") if name in given)

    @property
    def marked(self) -> dict[str, Any]:
        """Their keyword for marks, if there are any."""
        return {} if self.marks is None else {"marks": self.arguments["marks"]}

    @property
    def in_seconds(self) -> bool:
        return self.unit == "second"

    @property
    def units(self) -> str:
        return {"second": "seconds", "bar": "bars", "unit": "the data's unit"}[self.unit]

    @property
    def offset(self) -> float:
        """Time 0 in the data's unit; for timestamps, in seconds since 1970."""
        return self.start / NANOSECONDS if self.in_seconds else self.start

    def stamps(self, wall_times: ArrayLike) -> np.ndarray:
        """Wall times as the input has them.

        Args:
            wall_times: Times from `start`.

        Returns:
            Datetimes, or bare numbers.
        """
        if not self.in_seconds:
            return self.start + np.asarray(wall_times, float)
        nanoseconds = np.rint(np.asarray(wall_times, float) * NANOSECONDS)
        if np.any(nanoseconds + float(self.start) > _LATEST):
            raise InputError("a time falls after the year 2261")
        return (self.start + nanoseconds.astype(np.int64)).astype("datetime64[ns]")

    def model_lags(self, lags: ArrayLike) -> Floats:
        """Wall time after the end, on the model's clock."""
        lags = np.asarray(lags, float)
        if self.clock is None:
            return lags
        return self.clock.adjust(self.wall_end + lags) - self.clock.adjust(self.wall_end)

    def wall_lags(self, lags: ArrayLike) -> Floats:
        """The reverse. Infinite lags stay so."""
        lags = np.asarray(lags, float)
        if self.clock is None:
            return lags
        finite = np.where(np.isfinite(lags), lags, 0.0)
        restored = self.clock.restore(self.clock.adjust(self.wall_end) + finite) - self.wall_end
        return np.where(np.isfinite(lags), np.maximum(restored, 0.0), lags)

    def activity(self, lags: ArrayLike) -> Any:
        """What turns a rate on the model's clock into one on the wall, at lags after the end."""
        return self.clock.pace(self.wall_end + np.asarray(lags)) if self.clock else 1.0
