"""Tell regular bars from trades by the spacing of their times."""

import numpy as np
import polars as pl

from streamhawkes.arrays import Integers
from streamhawkes.feeds.files.cells.time_text import SECOND
from streamhawkes.feeds.files.cells.zones import HOUR

# The shortest warm-up is ten events, so no forecast is made before the choice is final. Cutting
# the input short therefore cannot change a record.
DECIDING_ROWS = 9


def are_regular(times: Integers, symbols: pl.Series | None) -> bool:
    """Judge by the first symbol to have `DECIDING_ROWS` rows, and by those rows alone."""
    frame = pl.DataFrame({"time": times}).with_columns(symbol=0 if symbols is None else symbols)
    if not frame["time"].is_sorted():
        frame = frame.sort("time", maintain_order=True)
    for start in (frame.head(1000), frame):
        seen = start.select(pl.int_range(1, pl.len() + 1).over("symbol")).to_series()
        if (seen == DECIDING_ROWS).any():
            break
    if start.is_empty():
        return False
    leader = start["symbol"][int(np.argmax(seen.clip(upper_bound=DECIDING_ROWS).to_numpy()))]
    own = start.filter(pl.col("symbol").eq_missing(leader))["time"].head(DECIDING_ROWS)
    gaps = np.diff(own.to_numpy())
    if len(gaps) < 2 or gaps.min() < SECOND:
        return False
    if gaps.min() >= 20 * HOUR:
        return True
    usual = np.mean(gaps == gaps.min())
    # Trades stamped to the second are often a second apart, so short bars may miss none.
    return bool(usual == 1 or (usual >= 0.6 and gaps.min() >= 60 * SECOND))
