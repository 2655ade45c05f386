"""One made-up series, written as each source writes it, gives the forecasts of its clean form."""
# ruff: noqa: E501 (each shape is one line)

import itertools
import json
import math
from typing import NamedTuple

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import streamhawkes as sh
from tests.feeds.reading import columns, ns, read, save, stamp

CONFIG = sh.Config(warmup=20, refit_every=0, order=1, risk_warmup=60, risk_refit_every=0)
DAY = 86_400 * 10**9
ISO = "%Y-%m-%d"


class Row(NamedTuple):
    n: int
    t: int
    p: float
    buy: bool

    ms = property(lambda self: self.t // 10**6)
    us = property(lambda self: self.t // 10**3)
    bid = property(lambda self: self.p - 0.25)
    ask = property(lambda self: self.p + 0.25)
    bar = property(lambda self: f"{self.p + 1},{self.p + 2},{self.p - 2},{self.p}")

    def at(self, pattern="%Y-%m-%dT%H:%M:%S.%fZ", hours=0):
        return stamp(self.t, pattern, hours)


def series(times, step):
    random = np.random.default_rng(1)
    prices = 1200 + 0.25 * np.cumsum(np.rint(step * random.standard_t(4, len(times))))
    buys = random.random(len(times)) < 0.5
    columns = zip(times.tolist(), prices.tolist(), buys.tolist(), strict=True)
    return [Row(n, *cells) for n, cells in enumerate(columns, 1)]


GAPS = np.rint(np.random.default_rng(2).weibull(0.5, 700) * 5000).astype(np.int64) * 10**6
TICKS = series(ns("2024-01-15T15:00:00.001Z") + np.cumsum(GAPS), 1.5)
MINUTES = series(ns("2024-01-15T15:00:59.999Z") + np.arange(700) * 60 * 10**9, 6)
DAYS = series(np.busday_offset("2021-01-04", np.arange(700)).astype(np.int64) * DAY, 20)


def rows(header, line, of=TICKS):
    return ([header] if header else []) + [line(row) for row in of]


def german(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def metatrader():
    """Each row gives the sides that changed; here both do, or the bid is repeated alone."""
    lines, last = ["<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>"], None
    for r in TICKS:
        ask = "" if r.ask == last else r.ask
        lines.append(f"{r.at('%Y.%m.%d')}\t{r.at('%H:%M:%S.%3')}\t{r.bid}\t{ask}\t\t\t6")
        last = r.ask
    return "\r\n".join(lines).encode("utf-16")


def lobster(r):
    seconds = f"{(r.t - ns('2024-01-15T05:00:00Z')) / 1e9:.9f}"
    trade = f"{seconds},{4 + r.n % 2},{7000 + r.n},100,{round(r.p * 1e4)},{-1 if r.buy else 1}"
    return f"{seconds},1,{9000 + r.n},50,11000000,1\n{trade}"


def holiday_after(r, line):
    is_friday = r.at("%a") == "Fri"
    return f"\n{stamp(r.t + DAY, ISO)},{line}" if is_friday and r.n % 4 == 0 else ""


DATABENTO = "ts_recv,ts_event,rtype,publisher_id,instrument_id,action,side,depth,price,size"
AGG = "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker"
KLINES = (
    "open_time,open,high,low,close,volume,close_time,quote_volume,count,taker_buy_volume,"
    "taker_buy_quote_volume,ignore"
)

# fmt: off
TRADES = {
    "binance ms": rows("", lambda r: f"{r.n},{r.p},2,201,{r.ms},{not r.buy},True"),
    "binance us": rows("", lambda r: f"{3_400_000_000 + r.n},{r.p},0.2,2.5,{r.us},{not r.buy},True"),
    "binance futures": rows("id,price,qty,quote_qty,time,is_buyer_maker", lambda r: f"{r.n},{r.p},2,201,{r.ms},{str(not r.buy).lower()}"),
    "aggTrades": rows("", lambda r: f"{r.n},{r.p},2,11,12,{r.ms},{not r.buy},True"),
    "aggTrades doubled": rows(AGG, lambda r: "\n".join([f"{r.n},{r.p},2,11,12,{r.ms},{not r.buy}"] * 2)),
    "aggTrades twice over": rows(AGG, lambda r: f"{r.n},{r.p},2,11,12,{r.ms},{not r.buy}", TICKS * 2),
    "binance messages": rows("", lambda r: json.dumps({"stream": "x", "data": {"e": "trade", "E": r.ms + 7, "s": "x", "t": r.n, "p": str(r.p), "q": "2", "T": r.ms, "m": not r.buy}})),
    "tardis": rows("exchange,symbol,timestamp,local_timestamp,id,side,price,amount", lambda r: f"deribit,x,{r.us},{r.us + 900},{r.n},{'buy' if r.buy else 'sell'},{r.p},3"),
    "databento raw": rows(DATABENTO, lambda r: f"{r.t + 55},{r.t},0,1,42,T,{'AB'[r.buy]},0,{round(r.p * 1e9)},1"),
    "databento pretty": rows(DATABENTO + ",symbol", lambda r: f"{stamp(r.t + 9000)},{r.at()[:-1]}000Z,0,1,42,T,{'AB'[r.buy]},0,{r.p:.9f},1,x"),
    "lobster": rows("", lobster),
    "epoch seconds": rows("ts,px", lambda r: f"{r.ms // 1000}.{r.ms % 1000:03d},{r.p}"),
    "epoch floats": rows("ts,px", lambda r: f"{r.t / 1e9:.17g},{r.p}"),
    "offsets": rows("Time,Price", lambda r: f"{r.at('%Y-%m-%d %H:%M:%S.%3', 5.5)}+05:30,{r.p}"),
    "twelve hours": rows("Date,Time,Last", lambda r: f"{r.at('%-m/%-d/%Y')},{r.at('%-I:%M:%S.%3 %p')},{r.p}"),
    "taq": rows("DATE,TIME_M,EX,SYM_ROOT,SIZE,PRICE", lambda r: f"{r.at('%Y%m%d,%H:%M:%S.%f')}000,N,x,100,{r.p}"),
    "compact clock": rows("date,time,price", lambda r: f"{r.at('%Y%m%d,%H%M%S%3')},{r.p}"),
    "serial days": rows("Date,Price", lambda r: f"{r.t / DAY + 25569!r},{r.p}"),
    "german": rows("Datum;Uhrzeit;Kurs;Stück", lambda r: f"{r.at('%d.%m.%Y;%H:%M:%S,%3')};{german(r.p)};5"),
    "no header": rows("", lambda r: f"{r.at()},{r.p},{r.n % 7 + 1}"),
    "trimmed zeros": rows("time,price", lambda r: f"{r.at()[:-1].rstrip('0').rstrip('.')}Z,{r.p}"),
    "milliseconds apart": rows("date,time,ms,price", lambda r: f"{r.at('%Y-%m-%d,%H:%M:%S')},{r.ms % 1000},{r.p}"),
    "binance, cheap coin": rows("", lambda r: f"{r.n},{r.p},{200_000_000 + r.n}.0,2.5,{r.us},True,True"),
    "trades among quotes": rows("#RIC,Date-Time,Price,Bid Price,Ask Price", lambda r: f"x,{r.at()},,1,2\nx,{r.at()},{r.p},,"),
    "short keys": rows("", lambda r: json.dumps({"T": "t", "S": "x", "i": r.n, "p": r.p, "s": 5, "t": r.at()})),
    "no header, with quotes": rows("", lambda r: f"{r.at()},{r.p},{r.bid},{r.ask},100"),
    "json by column": json.dumps({"time": {r.n: r.ms for r in TICKS}, "price": {r.n: r.p for r in TICKS}}),
    "no header, date apart": rows("", lambda r: f"{r.at('%m/%d/%Y,%H:%M:%S.%3')},{r.p},{r.n % 7 + 1}"),
    "spaces": rows("time  price", lambda r: f"{r.at('%Y-%m-%d %H:%M:%S.%3')}   {r.p}"),
    "pandas index": rows(",time,price", lambda r: f"{r.n},{r.at('%Y-%m-%d %H:%M:%S.%f+00:00')},{r.p}"),
    "newest first": rows("time,price", lambda r: f"{r.at()},{r.p}", TICKS[::-1]),
    "json array": json.dumps([{"time": r.at(), "price": r.p} for r in TICKS], indent=1),
}
QUOTES = {
    "truefx": rows("", lambda r: f"EUR/USD,{r.at('%Y%m%d %H:%M:%S.%3')},{r.bid},{r.ask}"),
    "histdata": rows("", lambda r: f"{r.at('%Y%m%d %H%M%S%3', -5)},{r.bid},{r.ask},0"),
    "dukascopy": rows("Gmt time,Ask,Bid,AskVolume,BidVolume", lambda r: f"{r.at('%d.%m.%Y %H:%M:%S.%3')},{r.ask},{r.bid},1,2"),
    "dukascopy local": rows("Local time,Ask,Bid", lambda r: f"{r.at('%d.%m.%Y %H:%M:%S.%3', 2)} GMT+0200,{r.ask},{r.bid}"),
    "metatrader": metatrader(),
    "databento book": rows(DATABENTO + ",bid_px_00,ask_px_00", lambda r: f"{r.t},{r.t},1,1,42,A,B,0,{10**12},1,{round(r.bid * 1e9)},{round(r.ask * 1e9)}"),
    "tardis": rows("exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount", lambda r: f"a,x,{r.us},{r.us + 5},1,{r.ask},{r.bid},2"),
    "no header": rows("", lambda r: f"{r.at()},{r.bid},{r.ask}"),
}
MINUTE_BARS = {
    "klines": rows("", lambda r: f"{r.ms - 59_999},{r.bar},5,{r.ms},50,3,2,20,0", MINUTES),
    "klines with header": rows(KLINES, lambda r: f"{r.ms - 59_999},{r.bar},5,{r.ms},50,3,2,20,0", MINUTES),
    "klines json": json.dumps([[r.ms - 59_999, *r.bar.split(","), "5", r.ms, "50", 3, "2", "20", "0"] for r in MINUTES]),
}
DAILY = {
    "yahoo": rows("Date,Open,High,Low,Close,Adj Close,Volume", lambda r: f"{r.at(ISO)},1,3000,1,{r.p + r.n},{r.p},9" + holiday_after(r, ",".join(["null"] * 6)), DAYS),
    "yfinance": rows("Price,Close,High,Low,Open,Volume\nTicker,x,x,x,x,x\nDate,,,,,", lambda r: f"{r.at(ISO)},{r.p},3000,1,2,9", DAYS),
    "yfinance by ticker": rows("Ticker,x,x,x,x\nPrice,Open,High,Low,Close\nDate,,,,", lambda r: f"{r.at(ISO)},{r.bar}", DAYS),
    "stooq": rows("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>", lambda r: f"x,D,{r.at('%Y%m%d')},000000,{r.bar},5,0", DAYS),
    "fred": rows("observation_date,SP500", lambda r: f"{r.at(ISO)},{r.p}" + holiday_after(r, ". "[r.n % 8 == 0]), DAYS),
    "nasdaq.com": rows("Date,Close/Last,Volume", lambda r: f'{r.at("%m/%d/%Y")},"${r.p:,.2f}",9', DAYS[::-1]),
    "investing.com": rows('"Date","Price","Open","High","Low","Vol.","Change %"', lambda r: f'"{r.at("%b %d, %Y")}","{r.p:,}","1","3","1","1.2M","-0.1%"', DAYS[::-1]),
    "spreadsheet": [*rows("Kurse 2021;\n;\nDatum;Schluss", lambda r: f"{r.at('%d.%m.%y')};{german(r.p)} €", DAYS), "Summe;1.234,00", "Alle Angaben ohne Gewähr"],
    "short years": rows("Date,Close", lambda r: f"{r.at('%d/%m/%y')},{r.p}", DAYS),
    "year first, short": rows("Date,Close", lambda r: f"{r.at('%y-%m-%d')},{r.p}", DAYS),
    "month names": rows("Date,Close", lambda r: f"{r.at('%d-%b-%y')},{r.p}", DAYS),
    "serial days": rows("Date,Close", lambda r: f"{r.t // DAY + 25569},{r.p}", DAYS),
    "year, month, day": rows("Year,Month,Day,Close", lambda r: f"{r.at('%Y,%-m,%-d')},{r.p}", DAYS),
    "quantmod": rows('"x.Open","x.High","x.Low","x.Close"', lambda r: f'"{r.at(ISO)}",{r.bar}', DAYS),
    "details above": rows("Name,Index\nExported,2024-02-01\nRows,700\n\nDate,Value", lambda r: f"{r.at(ISO)},{r.p}", DAYS),
    "terminal export": rows("Security,X Index\nStart Date,1/4/2021\nPeriod,D\nCurrency,USD\n\nDate,PX_LAST", lambda r: f"{r.at('%-m/%-d/%Y')},{r.p}", DAYS[::-1]),
    "short keys": json.dumps({"bars": [{"t": r.ms, "o": 1, "h": 3000, "l": 1, "c": r.p, "v": 5} for r in DAYS]}),
    "units row": rows("Date,Close\n,(USD)", lambda r: f"{r.at(ISO)},{r.p}", DAYS),
    "no header": rows("", lambda r: f"{r.at('%Y%m%d')},{r.bar},77", DAYS),
    "epochs": rows("time,open,high,low,close", lambda r: f"{r.ms // 1000},{r.bar}", DAYS),
}
# fmt: on
FAMILIES = {
    "trades": (TRADES, rows("time,price", lambda r: f"{r.at()},{r.p}")),
    "quotes": (QUOTES, rows("time,bid,ask", lambda r: f"{r.at()},{r.bid},{r.ask}")),
    "minutes": (MINUTE_BARS, rows("time,price", lambda r: f"{r.at()},{r.p}", MINUTES)),
    "daily": (DAILY, rows("time,price", lambda r: f"{r.at(ISO)},{r.p}", DAYS)),
}


def forecasts(source):
    """From prices alone: only some shapes have sizes and ranges, which have a test below."""
    alone = dict.fromkeys(("size_column", "high_column", "low_column"), "none")
    return sh.replay(source, CONFIG, **alone).drop("symbol")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    frames = {name: forecasts(save(folder, lines)) for name, (_, lines) in FAMILIES.items()}
    for frame in frames.values():  # or the comparisons would be of nulls
        assert frame.height == 700
        assert frame.tail(1).null_count().sum_horizontal().item() == 0
    return frames


@pytest.mark.parametrize(
    ("family", "shape"), [(f, shape) for f, (shapes, _) in FAMILIES.items() for shape in shapes]
)
def test_each_shape_gives_the_clean_forecasts(tmp_path, clean, family, shape):
    path = save(tmp_path, FAMILIES[family][0][shape], "x_2024-01-15.csv")
    assert_frame_equal(forecasts(path), clean[family], check_exact=True)


@pytest.mark.parametrize("family", ["minutes", "daily"])
def test_each_shape_of_bars_gives_its_range(tmp_path, family):
    for shape, lines in FAMILIES[family][0].items():
        price, high, low, _ = columns(save(tmp_path, lines), "price", "high", "low")
        if any(high) or str(price[0] + 2) in "".join(lines[:6]):
            assert (high, low) == ([p + 2 for p in price], [p - 2 for p in price]), shape


@pytest.mark.parametrize(
    "shape", ["binance ms", "binance futures", "tardis", "databento raw", "lobster"]
)
def test_the_aggressor_is_read_in_each_convention(tmp_path, shape):
    assert read(save(tmp_path, TRADES[shape])).sides == [1 if r.buy else -1 for r in TICKS]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("log_return", lambda ratio: repr(math.log(ratio))),
        ("return", lambda ratio: repr(ratio - 1)),
        ("Return", lambda ratio: f"{100 * (ratio - 1)!r}%"),
    ],
)
def test_returns_give_the_forecasts_of_their_prices(tmp_path, clean, name, write):
    lines = [f"date,{name}", f"{DAYS[0].at(ISO)},"]
    lines += [f"{b.at(ISO)},{write(b.p / a.p)}" for a, b in itertools.pairwise(DAYS)]
    found = forecasts(save(tmp_path, lines))
    np.testing.assert_allclose(found["price"] / 100, [r.p / DAYS[0].p for r in DAYS], rtol=1e-12)
    assert_frame_equal(found.drop("price"), clean["daily"].drop("price"), rel_tol=1e-4)


@pytest.mark.parametrize("header", ["Date,AAA,BBB", "Price,Close,Close\nTicker,AAA,BBB\nDate,,"])
def test_one_column_for_each_symbol(tmp_path, clean, header):
    lines = rows(header, lambda r: f"{r.at(ISO)},{r.p if r.n > 100 else ''},{r.p}", DAYS)
    found = sh.replay(save(tmp_path, lines), CONFIG)
    assert_frame_equal(found.filter(symbol="BBB").drop("symbol"), clean["daily"])
    assert found.filter(symbol="AAA")["price"].to_list() == [r.p for r in DAYS[100:]]
