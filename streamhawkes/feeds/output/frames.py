"""Forecasts as polars frames."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from streamhawkes.engine.records import INTEGER_FIELDS, ForecastBatch

TIMESTAMP = pl.Datetime("ns", "UTC")


def to_frame(batch: ForecastBatch) -> pl.DataFrame:
    """One row for each record, with null for what is not available."""
    ticks = batch.ticks
    time = pl.Series(ticks.time)
    columns = {
        "symbol": pl.Series(ticks.symbols, dtype=pl.String).gather(ticks.codes),
        "time": time.cast(TIMESTAMP) if time.dtype.is_integer() else time,
        "price": np.full(len(ticks), np.nan) if ticks.price is None else ticks.price,
    }
    return pl.DataFrame(columns | batch.columns, nan_to_null=True)


def empty_frame(fields: Sequence[str]) -> pl.DataFrame:
    types = {"symbol": pl.String(), "time": TIMESTAMP} | dict.fromkeys(INTEGER_FIELDS, pl.Int64())
    return pl.DataFrame(schema={name: types.get(name, pl.Float64()) for name in fields})
