"""Names for the columns of files without a header, and what vendors leave unsaid."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import time_numbers as numeric
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.cells.numbers import is_counter, rough_numbers
from streamhawkes.feeds.files.cells.time_text import find_date_order, read_text_times
from streamhawkes.feeds.files.formats.tables import RenamedTable, Table
from streamhawkes.feeds.files.schema.bars import find_bar, name_numbers
from streamhawkes.feeds.files.schema.order_events import TradeRows, holds_order_events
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
    trade_rows: TradeRows | None = None
    side_is_resting: bool = False  # the side is that of the order that was hit
    negative_is_quote: bool = False  # a minus marks the middle of a quote, and 0 no price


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
        trade_rows=TradeRows("type", ("4", "5")),
        side_is_resting=True,
    ),
    Layout("TrueFX", "st##", "symbol time bid ask", first_time=r"\d{8} \d\d:.*"),
    Layout("HistData ticks", "t###", "time bid ask volume", r"\d{8} \d{9}", zone="UTC-5"),
    Layout(
        "HistData bars", "t#####", "time open high low close volume", r"\d{8} \d{6}", zone="UTC-5"
    ),
)
_DATABENTO = Layout("Databento", trade_rows=TradeRows("action", ("t",)))
_COINBASE = Layout("Coinbase matches", side_is_resting=True)
_CRSP = Layout("CRSP", negative_is_quote=True)
_ROLES = ((*vocab.PRICE, *vocab.CLOSE, *vocab.LAST), vocab.BID, vocab.ASK, vocab.HIGH, vocab.LOW)
_SHORT_KEYS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume", "p": "price"}
_BINANCE_KEYS = {"T": "trade_time", "E": "event_time", "s": "symbol", "q": "qty"}
_BINANCE_KEYS |= {"t": "trade_id", "m": "is_buyer_maker"}
_LATEST_LIKELY_EPOCH = 3e18  # 2065


def apply_layout(table: Table, options: ReadOptions) -> tuple[Table, Layout]:
    """The table with meaningful column names, and its vendor's conventions if it has any."""
    names = table.head.columns
    if options.column_names:
        return rename_as_asked(table, options), Layout()
    if known := _known_by_values(table, options):
        return known
    if not table.has_header:
        letters = "".join(map(_letter, table.head)).rstrip("_")
        return RenamedTable(table, _name_by_content(table.head, letters, options)), Layout()
    keys = set(map(vocab.key, names))
    if "prc" in keys and keys & {"permno", "permco", "cfacpr", "shrout"}:
        return table, _CRSP
    usual = _COINBASE if "maker_order_id" in names else Layout()
    return _spell_out_keys(table, options), _databento(table.head) or usual


def _known_by_values(table: Table, options: ReadOptions) -> tuple[Table, Layout] | None:
    """A vendor's layout, even under a header or beside row numbers that its owner added."""
    names = table.head.columns
    start = int(table.has_header and vocab.is_index(names[0]))
    if table.has_header and not 4 <= len(names) - start <= 12:
        return None
    head = table.head[:, start:]
    letters = "".join(map(_letter, head)).rstrip("_")
    layout = next((known for known in _HEADERLESS if _matches(known, letters, head)), None)
    if layout is None:
        return None
    new = dict(zip(head.columns, layout.columns.split()[: len(letters)], strict=False))
    if table.has_header:
        pairs = [(vocab.key(old), name) for old, name in new.items()]
        if any(old in role and name not in role for old, name in pairs for role in _ROLES):
            return None
        # The user's flags go by the header's names.
        asked = (text for flag, text in options if flag.endswith("_column") and text)
        asked_keys = {vocab.key(part) for text in asked for part in text.split(",")}
        new = {old: old if vocab.key(old) in asked_keys else name for old, name in new.items()}
        new |= {old: old for old, name in new.items() if name == "participant"}
    if layout.trade_rows:
        times, codes, prices = (numeric.finite_values(head[:, place]) for place in (0, 1, 4))
        scaled = np.mean((prices % 50 == 0) & (prices >= 10_000)) > 0.9
        is_book = times.max() < 90_000 and (scaled or {1, 4} <= set(codes))
        if table.has_header and not (is_book and new[head.columns[1]] == "type"):
            return None
        layout = replace(layout, price_scale=1.0) if np.any(prices % 1) else layout
    return RenamedTable(table, [new.get(name, name) for name in names]), layout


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
    trade_rows = _DATABENTO.trade_rows if "action" in head.columns else None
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
        role = "event" if holds_order_events(cells) else role
        # Text after the prices is more often a venue or a condition than a symbol.
        if role not in names and (role != "symbol" or "n" not in letters[:place]):
            names[place] = role
    numbers = [n for n, letter in enumerate(letters) if letter in "in" and n not in times]
    chosen = options.price_column or options.bid_column or options.kind == "events"
    if numbers and not chosen:
        columns = [rough_numbers(head.to_series(place)) for place in numbers]
        roles = name_numbers(columns, _direction(head[:, times[0]]) if len(numbers) > 3 else 0)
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
        if epochs:
            return [epochs[int(np.argmax(digits))]]
        numbered = re.match("i[in]", letters) and is_counter(rough_numbers(head[:, 0]))
        return [1] if numbered and np.all(np.diff(rough_numbers(head[:, 1])) >= 0) else [0]
    if found[0] == "di":  # 20240102,093000,... unless that is an opening price
        rest = head[:, found.end() - 1 :]
        if find_bar(list(map(rough_numbers, rest))) or not numeric.compact_clock_width(
            rest.to_series()
        ):
            return [found.start()]
    return list(range(*found.span()))


def _direction(column: pl.Series) -> int:
    """1 if these times mostly rise, -1 if they fall, and 0 if that cannot be told yet."""
    if vocab.column_shape(column) == "number":
        times = numeric.finite_values(column)
    else:
        text = column.cast(pl.String)
        try:
            order = find_date_order([text])
        except InputError:
            return 0
        found = read_text_times(text, order, dateless=vocab.column_shape(column) == "clock")
        times = found.values[found.valid].astype(float)
    trend = np.sign(np.diff(times)).sum() / max(len(times) - 1, 1)
    return int(np.sign(trend)) if abs(trend) > 0.8 else 0
