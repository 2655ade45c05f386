"""Read sizes, highs, lows and splits. A bad one costs no row: it is unknown, and is counted."""

from collections import Counter

import numpy as np
import polars as pl

from streamhawkes.arrays import Flags, Floats
from streamhawkes.feeds.files.cells.numbers import read_numbers, read_ratios, read_sizes
from streamhawkes.feeds.files.conversion.spool import Rows
from streamhawkes.feeds.files.schema.roles import Schema

_WIDEST = 10.0  # a high or low this many times from its close is in another unit, or a stub
_ROUNDING = 1e-6  # as between columns that went through single precision


def read_companions(
    cells: dict[str, pl.Series], prices: Floats, kept: Flags, schema: Schema, unknown: Counter[str]
) -> Rows:
    """The columns for the roles in `cells`. `unknown` counts the gaps among the `kept` rows."""
    rows: Rows = {}
    if "size" in cells:
        sizes = read_sizes(cells["size"], schema.decimal)
        known = (sizes > 0) & (sizes < np.inf)
        rows["size"] = sizes if known.all() else np.where(known, sizes, np.nan)

    def read(role: str) -> Floats:
        return read_numbers(cells[role], schema.decimal).to_numpy() / schema.scale

    closes = read("close") if "close" in cells else prices
    for role, sign in (("high", 1), ("low", -1)):
        if role not in cells:
            continue
        with np.errstate(all="ignore"):
            ends = read(role)
            known = np.isfinite(ends) & (sign * (ends - closes) >= -_ROUNDING * np.abs(closes))
            if not schema.signed:
                known &= (ends < _WIDEST * closes) & (ends > closes / _WIDEST)
            elif sign < 0:  # among prices far above it, a low of zero stands for none
                known &= (ends != 0) | ~(closes > _WIDEST * (rows.get("high", np.inf) - closes))
            ends = np.where(closes == prices, ends, ends * (prices / closes))
            ends = sign * np.maximum(sign * ends, sign * prices)
        rows[role] = np.where(known & np.isfinite(ends), ends, np.nan)
    unknown.update({role: int(np.count_nonzero(np.isnan(v) & kept)) for role, v in rows.items()})
    if "split" in cells:
        ratios = read_ratios(cells["split"], schema.decimal)
        rows["split"] = np.where((ratios > 0) & (ratios < np.inf) & (ratios != 1), ratios, 0.0)
    return rows
