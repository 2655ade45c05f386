"""The role of each column of a table, decided from its first rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.cells.numbers import find_decimal
from streamhawkes.feeds.files.cells.time_numbers import as_digits, finite_values
from streamhawkes.feeds.files.formats.tables import Table
from streamhawkes.feeds.files.schema.columns import Columns, Prices
from streamhawkes.feeds.files.schema.layouts import Layout, apply_layout
from streamhawkes.feeds.files.schema.time_columns import choose_time_columns
from streamhawkes.feeds.reading import ReadOptions


@dataclass(frozen=True)
class Schema:
    table: Table
    layout: Layout
    times: list[str]
    prices: Prices
    decimal: str
    scale: float
    symbol: str | None
    side: str | None
    identity: list[str]  # with the time and the price, these tell one trade from another
    trade_rows: tuple[str, ...]
    mark: str | None

    @property
    def columns(self) -> list[str]:
        optional = [self.symbol, self.side, self.mark, *self.trade_rows[:1]]
        used = [*self.times, *self.prices.columns, *self.identity, *filter(None, optional)]
        return list(dict.fromkeys(used))

    def describe_prices(self) -> str | None:
        prices = self.prices
        if not prices.columns:
            return None
        text = ", ".join(prices.columns)
        if prices.quoted:
            text = f"the middle of {' and '.join(prices.columns)}"
        elif len(prices.columns) > 1:
            text = f"{len(prices.columns)} columns, one for each symbol"
        notes = [f"{prices.returns} returns, as an index from 100"] if prices.returns else []
        notes += [f"divided by {self.scale:,.10g}"] if self.scale != 1 else []
        notes += ["decimal comma"] if self.decimal == "comma" else []
        return text + (f" ({'; '.join(notes)})" if notes else "")


class Purpose(NamedTuple):
    """What the caller wants beyond the user's options."""

    mark_column: str | None = None
    need_prices: bool = True  # False: a table with no price column is a list of events


def find_schema(table: Table, options: ReadOptions, purpose: Purpose) -> Schema:
    table, layout = apply_layout(table, options)
    head = table.head
    columns = Columns(head, options)
    mark = purpose.mark_column and vocab.find_column(head.columns, purpose.mark_column, "the marks")
    trade_rows = layout.trade_rows
    only_trades = bool(trade_rows) and bool(is_trade(head, trade_rows).all())
    prices = columns.named_prices(only_trades)
    priced = bool(prices and prices.columns)
    times = choose_time_columns(head, options, priced)
    symbol, side = columns.symbol(), columns.side()
    taken = [*times, *filter(None, (symbol, side, mark))]
    symbol = symbol or columns.unnamed_symbol(taken)
    if prices is None:
        bare = not purpose.need_prices or any(_are_small_numbers(head[n]) for n in times[-1:])
        prices = columns.unnamed_prices([*taken, symbol or ""], bool(symbol), bare)
    if not symbol and len(prices.columns) == 1 and not (prices.returns or prices.owners):
        symbol = columns.symbol_behind_jumps(prices.columns[0], [*taken, *prices.columns])
    if prices.owners and symbol and len(prices.owners) > 1:
        raise InputError(
            f"it has both a symbol column, {vocab.shown(symbol)}, and several price columns: "
            "choose one with --price-column"
        )
    numeric = [name for name in (*prices.columns, *times, mark) if name]
    numeric = [name for name in numeric if vocab.column_shape(head[name]) == "number"]
    others = (
        c for c in head[:, :20] if c.name not in numeric and vocab.column_shape(c) == "number"
    )
    decimal = options.decimal or find_decimal([head[name] for name in numeric], others)
    trade_id = columns.trade_id() if len(prices.columns) == 1 else None
    trade_id = None if trade_id == symbol else trade_id
    return Schema(
        table,
        layout,
        times,
        prices,
        decimal,
        scale=options.price_scale or layout.price_scale,
        symbol=symbol,
        side=None if prices.quoted or len(prices.columns) > 1 else side,
        identity=list(filter(None, (trade_id, trade_id and columns.size()))),
        trade_rows=() if prices.quoted else trade_rows,
        mark=mark or None,
    )


def is_trade(frame: pl.DataFrame, trade_rows: tuple[str, ...]) -> pl.Series:
    column, *values = trade_rows
    return as_digits(frame[column]).is_in(values).fill_null(False)


def _are_small_numbers(column: pl.Series) -> bool:
    if vocab.column_shape(column) != "number":
        return False
    values = finite_values(column)
    return bool(len(values)) and bool(np.median(values) < 1e7)
