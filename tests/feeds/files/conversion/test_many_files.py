"""A folder of like files gets one reading."""

import pytest

from streamhawkes.errors import InputError
from tests.feeds.reading import columns, read, save


def day(number, is_odd=False):
    high = ".30" if is_odd else ".38"  # below the close, so that alone the day is no bar
    return [
        f"{s},201101{number + 10},.375,{high},.37,.37{number % 5 + 1},{599_681 - 7**n}"
        for n, s in enumerate("ABC")
    ]


@pytest.mark.parametrize("header", [[], ["Symbol,Date,Open,High,Low,Close,Volume"]])
@pytest.mark.parametrize(("count", "odd"), [(3, 0), (3, 1), (21, 0), (21, 9)])
def test_files_of_one_shape_read_as_one(tmp_path, header, count, odd):
    days = [day(n, n == odd) for n in range(count)]
    for n, rows in enumerate(days):
        save(tmp_path, "\r\n".join(header + rows), f"days/NYSE_201101{n + 10}.csv")
    named = ["symbol,date,open,high,low,close,volume", *(row for rows in days for row in rows)]
    one, names = save(tmp_path, named), ("codes", "time", "price", "high", "low", "size")
    assert columns(tmp_path / "days", *names)[:-1] == columns(one, *names)[:-1]
    assert read(tmp_path / "days").notices.count("bars;") == 1


def test_a_bad_row_is_still_reported_with_its_own_file(tmp_path):
    for n in range(10):
        save(tmp_path, day(n) + ["D,20110116,1,1,1,x,1"] * (n == 6), f"d{n}.csv")
    with pytest.raises(InputError, match=r"d6\.csv, row 4: the price"):
        read(tmp_path)
    found = read(tmp_path, on_error="skip")
    assert (len(found.prices), found.skipped) == (30, {"bad_price": 1})


@pytest.mark.parametrize("days", [(11, 12, 13), range(5, 15)])
def test_one_file_settles_the_order_of_the_others_dates(tmp_path, days):
    for n in days:
        save(tmp_path, ["symbol,date,close", f"A,{n:02}/01/2024,10"], f"{n:02}.csv")
    assert read(tmp_path).times == [(19_722 + n) * 86_400 * 10**9 for n in days]


def test_files_that_are_named_for_their_symbols_stay_apart(tmp_path):
    for n in range(10):
        save(tmp_path, ["date,close", "2024-01-15,10", "2024-01-16,11"], f"60000{n}.csv")
    assert len(set(read(tmp_path).symbols)) == 10
