"""Sizes, highs and lows reach the engine, and a bad one costs no row."""

import pandas as pd
import pytest

from streamhawkes.errors import InputError
from tests.feeds.reading import columns, read, save


def daily(header, *rows):
    return [f"Date,{header}", *(f"2024-01-{n + 10},{row}" for n, row in enumerate(rows))]


def test_sizes_as_people_write_them(tmp_path):
    cells = ["1.2M", "150.25K", "2 b", '"1,500"', "7", "-", "", "0", "8e-08.0", "-3", "inf"]
    path = save(tmp_path, daily("Price,Vol.", *(f"10.5,{cell}" for cell in cells)))
    sizes, source = columns(path, "size")
    assert sizes == [1_200_000, 150_250, 2e9, 1500, 7, *[None] * 6]
    assert (source.unknown, source.skipped) == ({"size": 6}, {})
    assert "unknown: 6 sizes" in read(path).notices


def test_a_bad_size_far_down_is_unknown(tmp_path):
    rows = [f"{1_700_000_000 + n}.5,{10 + n % 2},{n + 1}" for n in range(9000)]
    sizes, _ = columns(save(tmp_path, ["time,price,qty", *rows, "1800000000,10,x"]), "size")
    assert sizes == [*range(1, 9001), None]


def test_an_impossible_high_or_low_is_unknown(tmp_path):
    rows = "10,11,9,10", "10,9.5,9,10", "10,11,0,10", "10,1100,x,10", "10,10,10,10"
    high, low, source = columns(save(tmp_path, daily("Open,High,Low,Close", *rows)), "high", "low")
    assert (high, low) == ([11, None, 11, None, 10], [9, 9, None, None, 10])
    assert source.unknown == {"high": 2, "low": 2}


@pytest.mark.parametrize(
    ("header", "row", "options", "expected"),
    [
        ("High,Low,Close,Adj Close", "44,36,40,10", {}, (11, 9)),
        ("High,Low,Close,Adj Close", "44,36,40,10", {"price_column": "Close"}, (44, 36)),
        ("high,low,close,adjHigh,adjLow,adjClose", "44,36,40,12,8,10", {}, (12, 8)),
        ("High,Low,Adj Close", "44,36,10", {}, (44, None)),
        ("High,Low,Close", "44,36,40", {"price_scale": 4}, (11, 9)),
        ("Open,High,Low,Close", "40,44,36,41", {"price_column": "Open"}, (None, None)),
        ("top,bottom,Close", "44,36,40", {"high_column": "top", "low_column": 3}, (44, 36)),
        ("High,Low,Close", "44,36,40", {"high_column": "none"}, (None, 36)),
    ],
)
def test_the_range_is_on_the_scale_of_the_price(tmp_path, header, row, options, expected):
    high, low, _ = columns(save(tmp_path, daily(header, row)), "high", "low", **options)
    assert (*high, *low) == expected


def test_a_tickers_running_high_is_no_bar(tmp_path):
    rows = [f"{1_700_000_000 + 5 * n},{100 + n % 3 / 10},105,95" for n in range(50)]
    assert set(columns(save(tmp_path, ["time,price,high,low", *rows]), "high")[0]) == {None}


def test_quotes_bring_their_sides_even_when_crossed(tmp_path):
    rows = "1700000000.1,9,11", "1700000000.2,12,", "1700000000.3,0.01,11"
    found = columns(save(tmp_path, ["time,bid,ask", *rows]), "price", "high", "low")
    assert found[:3] == ([10, 11.5, 5.505], [11, 11, 11], [9, 12, 0.01])


def test_each_ticker_of_a_wide_frame_has_its_own():
    cells = {("Close", "A"): [10, 11], ("Close", "B"): [20, None], ("High", "A"): [12, 13]}
    cells |= {("High", "B"): [21, None], ("Low", "A"): [9, 9], ("Volume", "B"): [5, None]}
    frame = pd.DataFrame(cells, pd.date_range("2024-01-10", periods=2))
    found = columns(frame, "price", "high", "size")
    assert found[:3] == ([10, 20, 11], [12, 21, 13], [None, 5, None])


def test_a_file_without_them_is_unknown_among_files_with_them(tmp_path):
    first = save(tmp_path, daily("Symbol,Close,Volume", "A,10,5", "A,11,6"), "a.csv")
    second = save(tmp_path, daily("Symbol,Close", "B,10", "B,11"), "b.csv")
    assert columns([first, second], "size")[0] == [5, None, 6, None]


@pytest.mark.parametrize("header", ["Close", "spread"])
def test_prices_below_zero_need_absolute_losses(tmp_path, header):
    path = save(tmp_path, daily(header, "18.27", "-37.63", "0", "10.01"))
    assert read(path, loss="absolute").prices == [18.27, -37.63, 0, 10.01]
    with pytest.raises(InputError, match=r"row 3.*negative.*give --loss absolute$"):
        read(path, price_column=header)


def test_a_range_may_be_negative_with_absolute_losses(tmp_path):
    path = save(tmp_path, daily("High,Low,Close", "17.85,-40.32,-37.63", "3,0,1", "61,0,60"))
    assert columns(path, "high", "low", loss="absolute")[:2] == ([17.85, 3, 61], [-40.32, 0, None])
