"""What columns are called, and what their cells look like."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import polars as pl

from streamhawkes.errors import InputError

# Joins a field to its ticker where a header has a row for each, as in "Close|XYZ".
TICKER_MARK = "|"


def split_words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Best first: the end of a bar before its start, the exchange's clock before the recorder's.
TIME = split_words("""
    closetime tsevent transacttime tradetime exchangetimestamp exchangetime eventtime timestamp
    datetime time ts epoch unix unixtime unixtimestamp gmttime utctime timemsc siptimestamp t
    times opentime zeitstempel zeit uhrzeit heure hora 时间 時刻 время date tradedate
    observationdate day datum fecha data 日期 日付 дата utc month year period
""")
SECONDS = split_words("sec secs second seconds")
TIME_WORDS = {"time", "timestamp", "datetime", "date", "ts", "epoch", "unix"}
RECEIPT_WORDS = {"local", "recv", "receive", "received", "receipt", "arrival", "updated"}
ADJUSTED = split_words("adjclose adjustedclose closeadj adjusted adjprice adjustedprice")
CLOSE = split_words("""
    close closelast closeprice closingprice schluss schlusskurs cloture cierre 收盘 收盘价 終値
    收盤 收盤價 закрытие
""")
PRICE = split_words(
    "price tradeprice px prc preis kurs prix cours precio preco prezzo 价格 成交价 цена"
)
LAST = split_words("last lastprice lastpx pxlast ltp zuletzt dernier ultimo")
MID = split_words("mid midprice midquote midpoint")
WEAK_PRICE = split_words("settle settlement nav value rate level p")
PRICE_WORDS = {"price", "px", "close", "last", "adjusted", "mid"}
HIGH = split_words("high highprice pxhigh hoch haut maximo 最高 最高价 最高價 高値 максимум")
LOW = split_words("low lowprice pxlow tief bas minimo 最低 最低价 最低價 安値 минимум")
_OPEN = split_words(
    "open eroffnung erster ouverture apertura 开盘 开盘价 開盤 開盤價 始値 открытие"
)
RANGE = (*_OPEN, *HIGH, *LOW)
SIZE = split_words("""
    size tradesize lastsize qty quantity lastqty tradeqty volume vol tradevolume basevolume pxvolume
    amount shares lots volumen menge 成交量 出来高 объем tickvol tickvolume
""")
SPLIT = split_words("stocksplits stocksplit splitfactor splitratio splitcoefficient splits split")
BID = split_words("bid bidprice bidpx bestbid bestbidprice bidpx00 bidprice1 bid1 bids0price bp")
ASK = split_words("""
    ask askprice askpx bestask bestaskprice askpx00 askprice1 ask1 asks0price ap ofr offer
    offerprice
""")
LOG_RETURN = split_words("logreturn logreturns logret lnreturn lnret")
RETURN = split_words("return returns ret simplereturn dailyreturn pctchange returnpct pctreturn")
SYMBOL = split_words("""
    symbol ticker sym symroot instrument productid pair ric security contract asset stock
    tickersymbol stockcode tscode isin permno instrumentid securityid symbolid secid 代码
    股票代码 证券代码
""")
WEAK_SYMBOL = split_words("name code market product coin")
SIDE = split_words("side aggressor aggressorside takerside tradeside direction buysell")
BUYER_IS_MAKER = split_words("isbuyermaker buyermaker buyerismaker")
TRADE_ID = split_words("aggtradeid tradeid trdmatchid execid id")
SIZE_WORDS = set(split_words("""
    size volume vol qty quantity amount shares lots turnover notional umsatz volumen menge 成交量
"""))  # fmt: skip
# Words of numeric columns that hold something other than a price.
OTHER_WORDS = SIZE_WORDS | set(RANGE) | TIME_WORDS | set(SECONDS) | set(split_words("""
    id seq sequence count trades flags flag type status cond corr spread bid ask side change
    dividends dividend splits interest unnamed column row no nr hour minute day month year
    mag magnitude mark marks loss depth lat latitude lon longitude weight
"""))  # fmt: skip
KNOWN = {
    *TIME, *SECONDS, *ADJUSTED, *CLOSE, *PRICE, *LAST, *MID, *WEAK_PRICE, *RANGE, *BID, *ASK,
    *LOG_RETURN, *RETURN, *SYMBOL, *SIDE, *TRADE_ID, *SIZE_WORDS,
}  # fmt: skip

MISSING = ("", ".", "-", "--", "—", "null", "none", "na", "n/a", "#n/a", "n.a.", "nd", "\\n")

_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,:]\d+)?)?"
_ZONE = r"\s*(?:[ap]m)?\s*(?:[a-z/_]*\s*(?:[-+]\d\d?:?(?:\d\d)?)?)"
_REST = r"(?:[^,;|\t]|, (?=[a-z])){0,40}"  # a zone in any spelling, but not the next cells
_DAY = (
    r"(?:[a-z]{3,9},? )?(?:\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}日?|\d{4}-\d\d"
    r"|\d{1,4}[-/. ]*[^\W\d]{3,9}[-/., ]*\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
)
_SHAPES = {
    "clock": _CLOCK + _ZONE,
    "date": _DAY,
    "stamp": rf"(?:{_DAY}|\d{{8}})[td_,\s-]+{_CLOCK}{_REST}"
    rf"|\d{{8}}[t _-]\d{{4,}}[.\d]*{_ZONE}",
    "number": r"[-+−(]?(?:[a-z]{0,2}[$€£¥₹₩₽]|[a-z]{3}\s)?\s?-?"
    r"(?:\d[\d.,'’ \xa0\u202f\u2009]*|[.,]\d+)"
    r"(?:e[-+]?\d+)?(?:\s?[-$€£¥₹₩₽%)]|\s[a-z]{1,3})?",
    "flag": "true|false",
}
_SHAPE = re.compile("|".join(f"(?P<{name}>{rule})" for name, rule in _SHAPES.items()), re.I)
TIME_SHAPES = ("clock", "date", "stamp")


@functools.lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    """The lower-case words of a column name, without accents, ticker or bracketed unit."""
    name = name.partition(TICKER_MARK)[0]
    name = re.sub(r"(?<=\w)\s*(\([^)]*\)|\[[^\]\d]*\])", " ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    letters = unicodedata.normalize("NFKD", name.casefold())
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W_]+", letters))


def key(name: str) -> str:
    """What is left of a name when spelling habits are set aside: `<Adj Close>` is `adjclose`."""
    return "".join(words(name))


def names_a_time(name: str) -> bool:
    return key(name) in TIME or not TIME_WORDS.isdisjoint(words(name))


def is_index(name: str) -> bool:
    return bool(re.fullmatch(r"column 1|[Uu]nnamed: \d+|[Ii]ndex|row|rownames", name))


def cell_shape(cell: str) -> str:
    """One of clock, date, stamp, number, flag, missing and text."""
    cell = cell.strip()
    if cell.replace(".", "", 1).isdecimal():
        return "number"
    if cell.lower() in MISSING or cell.lower() == "nan":
        return "missing"
    match = _SHAPE.fullmatch(cell) if len(cell) < 80 else None
    return (match and match.lastgroup) or "text"


def is_value(cell: str) -> bool:
    return cell_shape(cell) in (*TIME_SHAPES, "number")


def column_shape(column: pl.Series) -> str:
    """The shape that most of a column's first cells have."""
    column = column.drop_nulls()
    if column.is_empty():
        return "missing"
    if column.dtype.is_numeric():
        return "number"
    if column.dtype != pl.String:
        typed = {pl.Datetime: "stamp", pl.Date: "date", pl.Time: "clock", pl.Duration: "clock"}
        return {**typed, pl.Boolean: "flag"}.get(column.dtype.base_type(), "text")
    shapes = Counter(map(cell_shape, column.unique(maintain_order=True).head(25)))
    del shapes["missing"]
    if shapes["stamp"]:  # some writers leave the clock out at midnight
        shapes["stamp"] += shapes.pop("date", 0)
    return max(shapes, key=lambda shape: (shapes[shape], shape != "text"), default="missing")


def clean_symbol(cell: str) -> str:
    name = unicodedata.normalize("NFC", cell.strip().strip("\0"))
    return name[1:] if name[:2] in ("'=", "'+", "'-", "'@") else name  # as CSV output guards it


def find_column(names: Sequence[str], wanted: str, flag: str) -> str:
    """The column that the user means by a name in any letter case, or a number from 1."""
    wanted = wanted.strip()
    for same in (str, str.casefold, key):
        found = [name for name in names if same(name) == same(wanted)]
        if len(found) == 1:
            return found[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"no column {wanted!r} for {flag}; the columns are {listed(names)}")


def find_columns(names: Sequence[str], wanted: str, flag: str) -> list[str]:
    parts = [wanted] if wanted in names else wanted.split(",")
    return list(dict.fromkeys(find_column(names, part, flag) for part in parts))


def shown(cell: object) -> str:
    """A cell in quotes, short enough for a one-line message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def and_more(names: Sequence[str], most: int = 1) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def listed(names: Sequence[str], most: int = 12) -> str:
    return and_more(list(map(shown, names)), most)
