"""Tell the trades in a table of order events from its adds and cancels."""

from typing import NamedTuple

import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.cells.time_numbers import as_digits

_COLUMNS = vocab.split_words("""
    type action event eventtype msgtype messagetype updatetype updateaction exectype ticktype
    recordtype orderevent orderaction operation kind status orderstatus
""")
_TRADES = vocab.split_words("trade trades traded match matched print")
_FILLS = vocab.split_words("""
    fill fills filled partialfill partiallyfilled fullfill execute executed execution exec
    executehidden executevisible hiddenexecution visibleexecution
""")
_ORDERS = vocab.split_words("""
    add added new submit submitted submission insert place placed create created open received
    cancel canceled cancelled cancellation partialcancel delete deleted deletion remove removed done
    modify modified change changed amend amended replace replaced update updated reduce clear
    reject rejected expire expired
""")
_QUOTES = vocab.split_words("quote bid ask bestbid bestask")
_ORDER_LETTERS = tuple("acdmrux")


class TradeRows(NamedTuple):
    """The rows whose `column` has one of `values`; or, if `others`, none of them."""

    column: str
    values: tuple[str, ...]
    others: bool = False

    def among(self, frame: pl.DataFrame) -> pl.Series:
        cells = frame[self.column].cast(pl.String).fill_null("")
        distinct = cells.unique()
        wanted = distinct.filter(_words(distinct).is_in(self.values) != self.others)
        return cells.is_in(wanted.to_list())


def _words(cells: pl.Series) -> pl.Series:
    words = as_digits(cells).str.normalize("NFKC").str.strip_chars("\0").str.to_lowercase()
    words = words.str.replace_all(r"[\s_-]+(\D)", "${1}")
    return words.str.replace(r"^order(.)|(.)order$", "${1}${2}")


def holds_order_events(column: pl.Series) -> bool:
    """Whether a column of any name has nothing but such words as add, cancel and fill."""
    first = str(column[0] if len(column) else "").lower()
    if not any(word in first for word in (*_ORDERS, *_FILLS, *_TRADES)):
        return False
    seen = set(_words(column.drop_nulls().cast(pl.String).unique()))
    return len(seen & set(_ORDERS)) > 1 and seen <= {*_ORDERS, *_FILLS, *_TRADES}


def asked_trade_rows(head: pl.DataFrame, text: str) -> TradeRows | None:
    if text.lower() == "none":
        return None
    column, _, values = text.partition("=")
    words = tuple(_words(pl.Series(values.split(","))))
    return TradeRows(vocab.find_column(head.columns, column, "--trade-rows"), words)


def find_trade_rows(head: pl.DataFrame, taken: list[str], doubts: list[str]) -> TradeRows | None:
    """By the words in a column such as `type`. Codes that are not known add to `doubts`."""
    keys = {name: vocab.key(name) for name in head.columns if name not in taken}
    has_orders = not {"orderid", "order", "orderref", "orderno", "oid"}.isdisjoint(keys.values())
    only_trades = None
    others = [name for name in list(keys)[:40] if holds_order_events(head[name])]
    for name in [name for name, key in keys.items() if key in _COLUMNS] + others:
        cells = head[name].drop_nulls().cast(pl.String).unique(maintain_order=True)
        seen = set(_words(cells)) - {""}
        trades, fills, orders = set(_TRADES), set(_FILLS), {*_ORDERS, *_QUOTES}
        by_letter = "a" in seen and not seen.isdisjoint("cdmx") and max(map(len, seen)) == 1
        if by_letter:
            trades, fills, orders = {"t"}, {"f", "e", "p"}, set(_ORDER_LETTERS)
        question = (
            f"{vocab.shown(name)} has {vocab.listed(cells.to_list(), 8)}, like order events: say "
            f"which are trades with --trade-rows {name}=VALUE, or give --trade-rows none"
        )
        has_trades = not seen.isdisjoint(trades | fills)
        if by_letter or len(seen & set(_ORDERS)) > 1 or (has_trades and seen & orders):
            if seen - trades - fills - orders:
                raise InputError(question)
            # A feed with both reports each trade again as the fills of its resting orders.
            return TradeRows(name, tuple(trades if seen & trades else trades | fills))
        if has_trades:
            only_trades = only_trades or TradeRows(name, tuple(orders), others=True)
        elif len(seen) > 2 and max(map(len, seen)) < 3 and (has_orders or seen >= set("134")):
            doubts.append(question)
    return only_trades
