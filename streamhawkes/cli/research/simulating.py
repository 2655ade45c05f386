"""The work of `streamhawkes simulate`."""

from typing import Any, NamedTuple

import numpy as np

from streamhawkes.arrays import Floats, Integers
from streamhawkes.cli.console import progress_bar
from streamhawkes.cli.options.research import naming_flags
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.research.observation import Observation
from streamhawkes.process.multi import MultiModel


class Path(NamedTuple):
    lags: Floats  # wall time after the history
    types: Integers | None
    marks: Floats | None


def no_history(model: Any) -> Observation:
    names, nothing = tuple(getattr(model, "names", ())), np.empty(0)
    return Observation(
        *(nothing, 0.0, nothing, 0.0),
        start=0.0,
        unit="unit",
        event_kind="ticks",
        left_out={},
        types=np.empty(0, np.int64) if names else None,
        names=names,
    )


def simulate_paths(
    model: Any,
    history: Observation,
    span: float,
    count: int,
    seed: int,
    algorithm: str | None,
    max_events: int | None,
) -> list[Path]:
    options: dict[str, Any] = {"max_events": max_events}
    if len(history.times):
        options |= {"history": history.times, "start": history.end} | history.marked
    if not isinstance(model, MultiModel):
        options["method"] = algorithm
    elif algorithm not in (None, "inversion"):
        raise ParameterError("several event types are simulated by inversion only")
    elif len(history.times):
        options["types"] = history.types
    end, random = history.end + float(history.model_lags(span)), np.random.default_rng(seed)
    paths: list[Path] = []
    with progress_bar("Simulating") as advance, naming_flags():
        while len(paths) < count:
            drawn = model.simulate(end, random, **options)
            times, extra = drawn if isinstance(drawn, tuple) else (drawn, None)
            types, marks = (extra, None) if history.names else (None, extra)
            paths.append(Path(history.wall_lags(times - history.end), types, marks))
            advance(len(paths) / count)
    return paths


def path_columns(paths: list[Path], history: Observation) -> dict[str, Any]:
    lags, types, marks = (
        None if column[0] is None else np.concatenate(column) for column in zip(*paths, strict=True)
    )
    assert lags is not None
    columns = {"time": history.stamps(history.wall_end + lags)}
    if types is not None:
        columns["type"] = np.array(history.names)[types]
    if marks is not None:
        columns["mark"] = marks
    if len(paths) > 1:
        columns["path"] = np.repeat(np.arange(1, len(paths) + 1), [len(p.lags) for p in paths])
    return columns


def for_json(columns: dict[str, Any]) -> dict[str, Any]:
    """The same columns, with datetimes as ISO 8601 text."""
    if columns["time"].dtype.kind != "M":
        return columns
    return columns | {"time": np.datetime_as_string(columns["time"], timezone="UTC")}
