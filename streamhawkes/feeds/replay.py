"""Run stored ticks through the engine."""

import logging
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from streamhawkes.engine.config import Config
from streamhawkes.engine.core import Engine
from streamhawkes.engine.records import ForecastBatch
from streamhawkes.engine.ticks import TickBatch
from streamhawkes.errors import InputError
from streamhawkes.feeds.arguments import checked_arguments
from streamhawkes.feeds.files.conversion.convert import SKIP_HINT
from streamhawkes.feeds.output.frames import empty_frame, to_frame
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.source import describe_skipped, open_ticks

_log = logging.getLogger("streamhawkes")


def replay(
    source: Any, config: Config | None = None, *, model: Any = None, **reading: Any
) -> pl.DataFrame:
    """Forecast at every tick of stored data.

    The logger `streamhawkes` gets how each file was read (info), and what was sorted, skipped,
    adjusted or left without a model (warning).

    Args:
        source: A path, a glob, a sample's name, a pandas or polars frame, or a list of these.
        config: The engine's settings. None takes the defaults.
        model: A model, or the path of a saved one, to take the place of the warm-up.
        **reading: The input flags, such as `price_column="Close"` or `on_error="skip"`.

    Returns:
        A polars frame with one record for each tick, in time order.
    """
    config, model, options = checked_arguments(config, model, reading)
    engine = Engine(config, model)
    limit = engine.config.max_symbols
    with open_ticks(
        source, options, _log.info, warn=_log.warning, max_symbols=limit, loss=config.loss
    ) as ticks:
        frames = [to_frame(batch) for batch in forecast_batches(engine, ticks, options)]
    if ticks.skipped:
        _log.info("rows left out: %s", describe_skipped(ticks.skipped))
    if engine.refused:
        _log.warning("ticks refused: %s", describe_skipped(engine.refused))
    for line in explain_nulls(engine, expected=False):
        _log.warning(line)
    return pl.concat(frames or [empty_frame(engine.fields)], rechunk=True)


def forecast_batches(
    engine: Engine, batches: Iterable[TickBatch], options: ReadOptions
) -> Iterator[ForecastBatch]:
    """The records of each batch. A refused tick is an error, unless errors are to be skipped."""
    taken = 0
    for ticks in batches:
        forecasts = engine.update_batch(ticks)
        if forecasts.refused and options.on_error == "stop":
            row, error = next(iter(forecasts.refused.items()))
            raise InputError(f"tick {taken + row + 1} in time order: {error} {SKIP_HINT}")
        taken += len(ticks)
        yield forecasts


def explain_nulls(engine: Engine, expected: bool = True, most: int = 8) -> list[str]:
    """Why symbols end without a model. `expected` includes those that cannot have a tail model."""
    symbols: dict[str, list[str]] = {}
    for symbol in engine.symbols:
        status = engine.status(symbol)
        if status.why_no_model:
            why = f"intensity and hazard are null: {status.why_no_model}"
            symbols.setdefault(why, []).append(symbol)
        if status.why_no_tail and (expected or status.horizon is not None):
            symbols.setdefault(f"VaR and ES are null: {status.why_no_tail}", []).append(symbol)
    lines = [
        names[0] + (f" and {len(names) - 1:,} more" if len(names) > 1 else "") + f": {why}"
        for why, names in symbols.items()
    ]
    others = {name for names in list(symbols.values())[most:] for name in names}
    return lines[:most] + ([f"{len(others):,} more symbols lack a model"] if others else [])
