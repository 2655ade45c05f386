import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamhawkes.errors import InputError, ParameterError
from streamhawkes.feeds.research.market_paths import market_paths
from streamhawkes.feeds.research.paths import read_paths

FORMS = {
    "start and stop": "id,start,stop,status,arm,age\nA,2,5,1,x,30\nB,0,4,0,y,41\nA,0,2,1,x,30\n"
    "A,5,9,2,x,30\nC,10,13,1,y,52\n",
    "an end column": "path,time,end,arm,age\nA,5,9,x,30\nB,,4,y,41\nA,2,9,x,30\nC,3,3,y,52\n",
    "censoring rows": "Subject,Time,Event,arm,age\nA,2,TRUE,x,30\nA,5,TRUE,x,30\nA,9,FALSE,x,30\n"
    "B,4,FALSE,y,41\nC,3,TRUE,y,52\n",
}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("load", [str, pd.read_csv, pl.read_csv])
def test_every_form_gives_the_same_paths(file, form, load):
    paths = read_paths(load(file(FORMS[form])), ["arm", "Age"])
    assert paths.labels == ["A", "B", "C"]
    assert [list(times) for times in paths] == [[2, 5], [], [3]]
    assert list(paths.ends) == [9, 4, 3]
    assert paths.coding.names == ["intercept", "arm=y", "age"]
    assert paths.design.tolist() == [[1, 0, 30], [1, 1, 41], [1, 1, 52]]


def test_an_accent_is_the_same_however_it_is_encoded(file):
    text = "id,time,end,x\n\u00e9,1,4,\u00e9\ne\u0301,2,4,e\u0301\nb,1,4,b\n"
    paths = read_paths(file(text), ["x"])
    assert list(paths.counts) == [2, 1]


def test_named_columns_a_common_end_padding_and_ties(file):
    text = "who,when,what\na,1,buy\na,1,buy\na,2,sell\nb,5,buy\n"
    paths = read_paths(
        file(text), path="who", time="when", status="what", event="buy", end=5, pad=1
    )
    assert ([list(times) for times in paths], list(paths.ends)) == ([[1], [5]], [5, 6])
    assert paths.ties == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,time,end,x\n7,5,4,1\n", "path 7 has an event at 5, after its censoring time 4"),
        ("id,time,status,x\n7,2,0,1\n7,3,1,1\n", "event at 3, after its censoring time 2"),
        ("id,time,end,x\n7,1,4,1\n7,2,5,1\n", "path 7 has both '4.0' and '5.0' for end"),
        ("id,time,end,x\n7,1,4,1\n7,2,4,2\n", "path 7 has both '1.0' and '2.0' for x"),
        ("id,time,end,x\n7,1,4,1\n8,2,4,\n", "path 8 has no value for x"),
        ("id,time,end,x\n7,1,4,1\n8,2,4,2\n9,2,4,?\n", "x is mostly numbers, but also has '\\?'"),
        ("id,time,end,x\n7,1,4,1\n8,soon,4,1\n", "path 8 has 'soon' for time"),
        ("id,time,end,x\n7,1,4,1\n8,1,,1\n", "path 8 has a row with no end"),
        ("id,time,end,x\n7,1,4,1\n7,,4,1\n", "path 7 has a row with no time"),
        ("id,time,end,x\n7,1,4,none\n8,1,4,NA\n9,1,4,b\n", "path 8 has no value for x"),
        ("id,time,end,x\n7,1,4,1\n,1,4,1\n", "data row 2 has no id"),
        ("id,start,stop,status,x\n7,0,2,1,1\n7,3,4,0,1\n", "leave a gap: one stops at 2"),
        ("id,start,stop,status,x\n7,0,2,1,1\n7,1,4,0,1\n", "overlap"),
        ("id,start,stop,status,x\n7,3,2,1,1\n", "stops at 2, before its start at 3"),
        ("id,start,stop,status,x\n7,0,2,2,1\n", "status is never 1, only '2'"),
        ("id,time,x\n7,1,1\n", "no end column .* --end"),
        ("time,price,x\n7,1,1\n", "no path column .* --by"),
        ("id,time,end\n7,1,2\n", "no column 'x' for --covariates"),
    ],
)
def test_a_bad_table_names_its_fault(file, text, message):
    with pytest.raises(InputError, match=message):
        read_paths(file(text), ["x"])


@pytest.fixture
def ticks():
    start = datetime.datetime(2024, 1, 2, 9, 30)
    seconds = [0, 1, 1, 3, 86_400, 86_402, 86_404]
    rows = [
        (symbol, start + datetime.timedelta(seconds=second * pace), 100.0 * 1.01 ** (i * pace))
        for symbol, pace in (("A", 1), ("B", 2))
        for i, second in enumerate(seconds)
    ]
    return pl.DataFrame(rows, ["symbol", "time", "price"], orient="row").sort("time")


def test_a_path_per_symbol_and_day(ticks):
    days = pl.DataFrame({"date": ["2024-01-02", "2024-01-03", "2024-01-04"], "news": [0, 1, 2]})
    paths = market_paths(ticks, "day", ["symbol", "weekday", "news"], table=days)
    assert paths.labels == ["A 2024-01-02", "A 2024-01-03", "B 2024-01-02", "B 2024-01-04"]
    assert [list(times) for times in paths] == [[0, 1, 3], [0, 2, 4], [0, 2, 6], [0, 4, 8]]
    assert (list(paths.ends), paths.ties) == ([3, 4, 6, 8], 2)
    assert list(paths.covariates["weekday"]) == ["Tue", "Wed", "Tue", "Thu"]
    assert list(paths.covariates["news"]) == [0, 1, 0, 2]
    with pytest.raises(InputError, match="no row for 2024-01-04"):
        market_paths(ticks, "day", ["news"], table=days.head(2))
    with pytest.raises(InputError, match="two rows for 2024-01-02"):
        market_paths(ticks, "day", ["news"], table=pl.concat([days, days]))


def test_previous_range_knows_only_the_past(ticks):
    notices = []
    paths = market_paths(ticks, "1h", ["previous_range"], notify=notices.append)
    assert paths.labels == ["A 2024-01-03 09:00:00", "B 2024-01-04 09:00:00"]
    assert paths.design[:, 1] == pytest.approx(100 * np.log(1.01) * np.array([3, 6]))
    assert "paths left out for having no previous range: 2" in notices


def test_a_path_per_symbol_has_its_nights_cut_out(ticks):
    paths = market_paths(ticks, "symbol")
    assert list(paths[0]) == [0, 1, 3, 4.75, 6.75, 8.75]
    with pytest.raises(ParameterError, match="by day, by symbol"):
        market_paths(ticks, "fortnight")
    with pytest.raises(InputError, match="regular bars"):
        market_paths("sp500", "symbol")
