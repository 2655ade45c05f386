"""Tables that could pass for something else."""

import numpy as np
import pandas as pd
import pytest

from streamhawkes.errors import InputError
from tests.feeds.reading import columns, ns, read, save

MESSAGES = [
    "34200.5,1,77,300,1005000,-1",
    "34201.12345,4,77,100,1005000,-1",
    "34202.25,3,77,200,1005000,-1",
    "34203.5,5,0,50,1004900,1",
]


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Time,Type,OrderId,Size,Price,Direction", {}),
        ("Time,Type,OrderId,Size,Price,Direction", {"time_column": "Time"}),
        ("a,b,c,d,e,f", {}),
        (",sec,what,ref,n,px,dir", {}),
    ],
)
def test_lobster_is_known_under_any_header(tmp_path, header, options):
    rows = [f"{n},{row}" for n, row in enumerate(MESSAGES)] if header[0] == "," else MESSAGES
    path = save(tmp_path, [header, *rows], "X_2012-06-21.csv")
    found = read(path, **options)
    assert found.times == [ns("2012-06-21T13:30:01.12345"), ns("2012-06-21T13:30:03.5")]
    assert (found.prices, found.sides) == ([100.5, 100.49], [1, -1])
    assert found.skipped == {"not_a_trade": 2}
    assert columns(path, "size")[0] == [100, 50]


def test_trades_with_a_venue_code_are_not_lobster(tmp_path):
    rows = [f"{34200.5 + n},{1 + n % 3},{n},100,{10.25 + n % 2},1" for n in range(6)]
    found = read(save(tmp_path, ["time,venue,id,size,price,side", *rows]))
    assert found.prices == [10.25, 11.25] * 3


def test_binance_is_known_under_any_header(tmp_path):
    rows = [f"{n},{10.5 + n % 2},2,21,{1_700_000_000_000 + n},True,True" for n in range(4)]
    assert read(save(tmp_path, ["a,b,c,d,e,f,g", *rows]))[:6] == read(save(tmp_path, rows))[:6]


def orders(folder, name, kinds):
    rows = (f"{1_700_000_000 + n}.5,{kind},{n},{100 + n}.5" for n, kind in enumerate(kinds))
    return save(folder, [f"time,{name},order_id,price", *rows])


@pytest.mark.parametrize(
    ("name", "kinds", "trades"),
    [
        ("type", ["add", "fill", "cancel", "Partial Fill"], [1, 3]),
        ("Event", ["ORDER_ADDED", "ORDER_EXECUTED", "ORDER_DELETED"], [1]),
        ("msg", ["add", "fill", "cancel"], [1]),
        ("action", ["A", "T", "F", "C", "M"], [1]),
        ("type", ["BID", "ASK", "TRADE"], [2]),
        ("type", ["limit", "market", "limit"], [0, 1, 2]),
        ("type", ["bid", "ask", "bid"], [0, 1, 2]),
        ("type", ["C", "P", "C"], [0, 1, 2]),
    ],
)
def test_only_trades_are_taken_from_order_events(tmp_path, name, kinds, trades):
    found = read(orders(tmp_path, name, kinds))
    assert found.prices == [100.5 + n for n in trades]
    assert found.skipped.get("not_a_trade", 0) == len(kinds) - len(trades)


def test_order_events_with_no_header_are_no_symbols(tmp_path):
    rows = ["1700000000.1,add,10.5", "1700000001.1,cancel,10.5", "1700000002.1,fill,10.25"]
    found = read(save(tmp_path, rows))
    assert (found.symbols, found.prices) == (["x"], [10.25])


def test_unknown_order_events_get_a_question(tmp_path):
    path = orders(tmp_path, "type", ["add", "hit", "cancel"])
    with pytest.raises(InputError, match=r"'add', 'hit', 'cancel'.*--trade-rows type=VALUE"):
        read(path)
    assert read(path, trade_rows="Type=Hit").prices == [101.5]
    assert len(read(path, trade_rows="none").prices) == 3
    assert "--trade-rows" in read(orders(tmp_path, "type", [10, 20, 30])).notices


@pytest.mark.parametrize("header", [[], [",time"], [",0"], ["n,time"], ['"","time"']])
@pytest.mark.parametrize(("first", "count"), [(0, 2), (1, 2), (1, 50), (700, 50)])
def test_a_counter_is_never_a_price(tmp_path, header, first, count):
    rows = [f"{first + n},{1_500_000_000.25 + 1.25 * n * n}" for n in range(count)]
    found = read(save(tmp_path, header + rows))
    assert found.kinds == {"events"}
    assert found.times == [1_500_000_000_250_000_000 + 1_250_000_000 * n * n for n in range(count)]


def test_small_times_after_a_row_number(tmp_path):
    assert read(save(tmp_path, ["1,0.25", "2,1.5", "3,4.75"])).times == [0.25, 1.5, 4.75]


def test_a_series_of_times_saved_by_pandas(tmp_path):
    pd.Series([1_500_000_000.25, 1_500_000_001.5], name="time").to_csv(tmp_path / "x.csv")
    assert read(tmp_path / "x.csv").times == [1_500_000_000_250_000_000, 1_500_000_001_500_000_000]


def test_a_named_price_that_only_counts_gets_a_notice(tmp_path):
    rows = [f"{1_500_000_000 + n * n},{n + 1}" for n in range(40)]
    assert "only counts, from 1 to 40" in read(save(tmp_path, ["time,price", *rows])).notices


@pytest.mark.parametrize("order", ["lhoc", "ochl", "cohl", "ohlc", "chlo"])
@pytest.mark.parametrize("step", [1, -1])
def test_the_close_is_what_the_next_open_follows(tmp_path, order, step):
    path = np.round(100 + np.cumsum(np.random.default_rng(0).normal(size=41)), 2)
    bar = {"o": path[:-1], "c": path[1:]}
    bar |= {"h": np.maximum(*bar.values()) + 0.25, "l": np.minimum(*bar.values()) - 0.25}
    volumes = [1 + n * n % 7 for n in range(40)]
    cells = zip(range(1_700_000_040, 2**31, 60), *map(bar.get, order), volumes, strict=False)
    rows = [",".join(map(str, row)) for row in cells][::step]
    found = columns(save(tmp_path, rows), "price", "high", "low", "size")
    assert found[:4] == (*(bar[name].tolist() for name in "chl"), volumes)


def test_a_negative_crsp_price_is_the_middle_of_a_quote(tmp_path):
    rows = [f"10001,2011010{n + 3},EGAS,{p},100,C" for n, p in enumerate([10.5, -10.25, 0, 10.75])]
    found = read(save(tmp_path, ["PERMNO,date,TICKER,PRC,VOL,RET", *rows]))
    assert (found.prices, found.skipped) == ([10.5, 10.25, 10.75], {"no_price": 1})
