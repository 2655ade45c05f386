"""Names for the columns of files without a header, and what vendors leave unsaid."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from streamhawkes.arrays import Floats
from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import time_numbers as numeric
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.cells.numbers import rough_numbers
from streamhawkes.feeds.files.formats.tables import RenamedTable, Table
from streamhawkes.feeds.reading import ReadOptions


@dataclass(frozen=True)
class Layout:
    """`signature` matches one letter per column: see `_letter`. `first_time` matches a cell."""

    name: str = ""
    signature: str = ""
    columns: str = ""
    first_time: str = ""
    zone: str | None = None
    price_scale: float = 1.0
    trade_rows: tuple[str, ...] = ()  # a column, then the values that it has for a trade
    side_is_resting: bool = False  # the side is that of the order that was hit


_HEADERLESS = (
    Layout(
        "Binance trades",
        "####eb{1,2}",
        "id price qty quote_qty time is_buyer_maker is_best_match",
    ),
    Layout(
        "Binance aggTrades",
        "#####eb{1,2}",
        "agg_trade_id price qty first_trade_id last_trade_id time is_buyer_maker is_best_match",
    ),
    Layout(
        "Binance klines",
        "e#####e#####?",
        "open_time open high low close volume close_time quote_volume count buy_volume "
        "buy_quote_volume ignore",
    ),
    Layout(
        "LOBSTER messages",
        "[ni]k###u[s_]?",
        "seconds type order size price direction participant",
        zone="America/New_York",
        price_scale=10_000,
        trade_rows=("type", "4", "5"),
        side_is_resting=True,
    ),
    Layout("TrueFX", "st##", "symbol time bid ask", first_time=r"\d{8} \d\d:.*"),
    Layout("HistData ticks", "t###", "time bid ask volume", r"\d{8} \d{9}", zone="UTC-5"),
    Layout(
        "HistData bars", "t#####", "time open high low close volume", r"\d{8} \d{6}", zone="UTC-5"
    ),
)
_DATABENTO = Layout("Databento", trade_rows=("action", "T"))
_COINBASE = Layout("Coinbase matches", side_is_resting=True)
_SHORT_KEYS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume", "p": "price"}
_BINANCE_KEYS = {"T": "trade_time", "E": "event_time", "s": "symbol", "q": "qty"}
_BINANCE_KEYS |= {"t": "trade_id", "m": "is_buyer_maker"}
_LATEST_LIKELY_EPOCH = 3e18  # 2065


def apply_layout(table: Table, options: ReadOptions) -> tuple[Table, Layout]:
    """The table with meaningful column names, and its vendor's conventions if it has any."""
    names = table.head.columns
    if options.column_names:
        return rename_as_asked(table, options), Layout()
    if table.has_header:
        usual = _COINBASE if "maker_order_id" in names else Layout()
        return _spell_out_keys(table, options), _databento(table.head) or usual
    letters = "".join(map(_letter, table.head)).rstrip("_")
    for layout in _HEADERLESS:
        if _matches(layout, letters, table.head):
            known = layout.columns.split()[: len(letters)]
            return RenamedTable(table, known + names[len(known) :]), layout
    return RenamedTable(table, _name_by_content(table.head, letters, options)), Layout()


def rename_as_asked(table: Table, options: ReadOptions) -> Table:
    names = options.column_names
    if names and len(names) != table.head.width:
        raise InputError(f"--column-names has {len(names)} names for {table.head.width} columns")
    return RenamedTable(table, names) if names else table


def _spell_out_keys(table: Table, options: ReadOptions) -> Table:
    """Recorded API messages name their fields with single letters."""
    names = table.head.columns
    if options.time_column or options.price_column or options.symbol_column:
        return table
    if {"T", "p", "q"} <= set(names):
        keys = _BINANCE_KEYS | {"p": "price"}
    elif set("ohlc") <= set(names) or set("tp") <= set(names):
        keys = _SHORT_KEYS if "p" not in names else {"p": "price"}
        texts = [n for n in "Ss" if n in names and vocab.column_shape(table.head[n]) == "text"]
        keys = keys | dict.fromkeys(texts[:1], "symbol")
        if "T" in names and vocab.column_shape(table.head["T"]) == "number":
            keys = keys | {"T": "close_time"}
    else:
        return table
    return RenamedTable(table, [keys.get(name, name) for name in names])


def _databento(head: pl.DataFrame) -> Layout | None:
    if not {"ts_event", "instrument_id"} <= set(head.columns):
        return None
    prices = [head[name] for name in ("price", "close", "bid_px_00") if name in head.columns]
    fixed_point = all(_are_digits(column) for column in prices)
    trade_rows = _DATABENTO.trade_rows if "action" in head.columns else ()
    return replace(_DATABENTO, price_scale=1e9 if fixed_point else 1.0, trade_rows=trade_rows)


def _are_digits(column: pl.Series) -> bool:
    digits = column.drop_nulls().cast(pl.String).str.contains(r"^\s*-?\d{6,}(\.0)?\s*$")
    return bool(digits.any())


def _letter(column: pl.Series) -> str:
    """t timestamp, d date, c clock, e epoch, i integer, n number, b flag, s text, _ empty."""
    shape = vocab.column_shape(column)
    if shape != "number":
        return {"stamp": "t", "date": "d", "clock": "c", "flag": "b", "text": "s"}.get(shape, "_")
    values = rough_numbers(column)
    values = values[np.isfinite(values)]
    if numeric.are_compact_dates(column, ""):
        return "d" if np.median(values) < 1e8 else "t"
    unit = numeric.epoch_unit(values)
    if unit and np.median(values) * numeric.UNITS[unit] < _LATEST_LIKELY_EPOCH:
        return "e"
    return "i" if np.all(values % 1 == 0) else "n"


def _matches(layout: Layout, letters: str, head: pl.DataFrame) -> bool:
    """In a signature, # is any number, k a column of the codes 1 to 7 and u one of 1 and -1."""
    pattern = re.sub("[ku]", "i", layout.signature).replace("#", "[nied]")
    if not re.fullmatch(pattern, letters):
        return False
    places = re.findall(r"\[\w+\]|[a-z#]", layout.signature)
    for letter, allowed in (("k", range(1, 8)), ("u", (-1, 1))):
        if letter in places:
            codes = rough_numbers(head.to_series(places.index(letter)))
            if np.isin(codes, allowed).mean() < 0.9:
                return False
    if not layout.first_time:
        return True
    first = str(head.to_series(letters.index("t")).drop_nulls()[0]).strip()
    return bool(re.fullmatch(layout.first_time, first))


def _name_by_content(head: pl.DataFrame, letters: str, options: ReadOptions) -> list[str]:
    """Name what is plain to see: a time, a symbol, and a price, a quote or a bar."""
    names = list(head.columns)
    given = [
        names.index(name)
        for name in vocab.find_columns(names, options.time_column or "1", "--time-column")
    ]
    times = given if options.time_column else _find_times(head, letters)
    for place, name in zip(reversed(times), ("time", "date"), strict=False):
        names[place] = name
    for place in (place for place, letter in enumerate(letters) if letter == "s"):
        cells = head.to_series(place).drop_nulls().cast(pl.String).str.strip_chars()
        role = "side" if cells.str.contains("(?i)^(b|s|buy|sell)$").all() else "symbol"
        # Text after the prices is more often a venue or a condition than a symbol.
        if role not in names and (role == "side" or "n" not in letters[:place]):
            names[place] = role
    numbers = [n for n, letter in enumerate(letters) if letter in "in" and n not in times]
    chosen = options.price_column or options.bid_column or options.kind == "events"
    if numbers and not chosen:
        roles = _price_roles([rough_numbers(head.to_series(place)) for place in numbers], options)
        for place, role in zip(numbers, roles, strict=False):
            names[place] = role or names[place]
    return names


def _find_times(head: pl.DataFrame, letters: str) -> list[int]:
    found = re.search("di(?=[ni]{4})|dc|[tdc]", letters)
    if not found:  # a large id or volume can look like an epoch, but seldom like the finest
        epochs = [place for place, letter in enumerate(letters) if letter == "e"]
        digits = [
            np.floor(np.log10(np.nanmedian(np.abs(rough_numbers(head[:, n]))))) for n in epochs
        ]
        return [epochs[int(np.argmax(digits))]] if epochs else [0]
    if found[0] == "di":  # 20240102,093000,... unless that is an opening price
        rest = head[:, found.end() - 1 :]
        if _is_bar(list(map(rough_numbers, rest))) or not numeric.compact_clock_width(
            rest.to_series()
        ):
            return [found.start()]
    return list(range(*found.span()))


def _price_roles(columns: list[Floats], options: ReadOptions) -> list[str]:
    if len(columns) == 1:
        return ["price"]
    if _is_bar(columns):
        return ["open", "high", "low", "close"]
    likely = [place for place, values in enumerate(columns) if _moves_like_a_price(values)]
    roles = [""] * len(columns)
    if len(likely) == 1:
        roles[likely[0]] = "price"
        return roles
    if len(likely) in (2, 3):
        low, high = sorted(likely[-2:], key=lambda place: np.nanmean(columns[place]))
        with np.errstate(all="ignore"):
            spread = columns[high] / columns[low] - 1
        if np.mean(spread > 0.05) < 0.02 and np.mean(spread < 0) < 0.02:
            roles[likely[0]] = "price"  # of three, a trade with the quote of its moment
            roles[low], roles[high] = "bid", "ask"
            return roles
    raise InputError(
        "it has no header, and several columns could be the price: give --price-column with a "
        "column's number, or name them all with --column-names"
    )


def _is_bar(columns: list[Floats]) -> bool:
    if len(columns) < 4:
        return False
    first, high, low, last = columns[:4]
    return bool(np.mean((high >= np.fmax(first, last)) & (low <= np.fmin(first, last))) > 0.95)


def _moves_like_a_price(values: Floats) -> bool:
    """Positive, with small steps: unlike a size, a counter or a constant code."""
    values = values[np.isfinite(values)]
    if not len(values) or np.mean(values > 0) < 0.98:
        return False
    steps = np.diff(np.log(values[values > 0]))
    whole = bool(np.all(values % 1 == 0))
    if whole and (len(steps) > 5 or values.max() < 10) and (np.all(steps > 0) or not steps.any()):
        return False
    return not len(steps) or bool(np.mean(np.abs(steps) > 0.2) < 0.05)
