"""The steps that need rows in time order: dropping repeats, and compounding returns."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from streamhawkes.arrays import Flags
from streamhawkes.errors import InputError
from streamhawkes.feeds.files.conversion.spool import BATCH_ROWS, Rows, join, rows_by_code, take

INDEX_START = 100.0
_IDENTIFYING = ("time", "code", "price", "identity")


def without_duplicates(batches: Iterable[Rows], skipped: Counter[str]) -> Iterator[Rows]:
    """Drop each row with the time, symbol, price, id and size of an earlier one."""
    latest: list[Rows] = []  # earlier rows that the next may be tied with
    for rows in batches:
        if "identity" not in rows:
            yield rows
            continue
        both = join([*latest, {name: rows[name] for name in _IDENTIFYING}])
        tied_from = int(np.searchsorted(both["time"], both["time"][-1]))
        latest = [take(both, slice(max(tied_from, len(both["time"]) - BATCH_ROWS), None))]
        repeats = _repeats(both)[-len(rows["time"]) :]
        if repeats.any():
            skipped["duplicate"] += int(np.count_nonzero(repeats))
            rows = take(rows, ~repeats)
        yield rows


def _repeats(rows: Rows) -> Flags:
    tied = np.append(rows["time"][1:] == rows["time"][:-1], False)
    tied[1:] |= tied[:-1].copy()
    tied &= rows["identity"] != 0
    repeats = np.zeros(len(tied), bool)
    ids = np.sort(rows["identity"][tied])
    if np.any(ids[1:] == ids[:-1]):
        first = pl.DataFrame(take(rows, tied)).select(pl.struct(pl.all()).is_first_distinct())
        repeats[tied] = ~first.to_series().to_numpy()
    return repeats


def compounded(batches: Iterable[Rows], of_returns: Flags, skipped: Counter[str]) -> Iterator[Rows]:
    """Turn the log returns of the symbols `of_returns` into an index.

    A blank return is the index's starting point if it comes first, and a holiday otherwise.
    """
    levels = np.full(len(of_returns), np.nan)
    for rows in batches:
        prices, keep = rows["price"].copy(), np.ones(len(rows["time"]), bool)
        for own in rows_by_code(rows["code"]):
            if not of_returns[code := rows["code"][own[0]]]:
                continue
            keep[own] = ~np.isnan(prices[own])
            keep[own[0]] |= np.isnan(levels[code])
            # Summing on from the last level rounds alike wherever the batches are cut.
            logs = np.cumsum(np.nan_to_num(np.append(levels[code], prices[own])))[1:]
            if np.abs(logs).max() > 600:
                raise InputError("the returns compound beyond any price: check --returns")
            levels[code], prices[own] = logs[-1], INDEX_START * np.exp(logs)
        if not keep.all():
            skipped["no_price"] += int(np.count_nonzero(~keep))
        yield take(rows | {"price": prices}, keep)
