import contextlib
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells.time_numbers import UNITS, read_counts
from streamhawkes.feeds.files.cells.time_text import read_text_times
from tests.feeds.reading import ns, read, save

MOMENT = "2024-01-22T15:04:05"


def times_of(tmp_path, cells, header="time", name="x.csv", **options):
    lines = [f"{header}\tprice", *(f"{cell}\t100" for cell in cells)]
    return read(save(tmp_path, lines, name), **options).times


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2024-01-22T15:04:05.123456789Z", MOMENT + ".123456789"),
        ("2024-01-22 10:04:05-05", MOMENT),
        ("2024-01-22 16:04:05 +0100", MOMENT),
        ("2024-01-22 10:04:05 EST", MOMENT),
        ("2024-01-22 15:04:05 UTC", MOMENT),
        ("20240122 10:04:05 America/New_York", MOMENT),
        ("20240122T150405Z", MOMENT),
        ("20240122-15:04:05.120", MOMENT + ".12"),
        ("20240122150405", MOMENT),
        ("202401221504", "2024-01-22T15:04"),
        ("2024.01.22D15:04:05.000000001", MOMENT + ".000000001"),
        ("Mon, 22 Jan 2024 15:04:05 GMT", MOMENT),
        ("January 22, 2024 3:04:05 PM", MOMENT),
        ("1/22/2024 12:04 AM", "2024-01-22T00:04"),
        ("22/01/2024, 15:04:05", MOMENT),
        ("22JAN2024", "2024-01-22"),
        ("2024年1月22日", "2024-01-22"),
        ("2024-01", "2024-01-01"),
        ("1965-03-04", "1965-03-04"),
        ("1705935845", MOMENT),
        ("1705935845.123456789", MOMENT + ".123456789"),
        ("1705935845123.0", MOMENT + ".123"),
        ("1.705935845123e+12", MOMENT + ".123"),
        ("1,705,935,845,123", MOMENT + ".123"),
        ("1705935845123456789", MOMENT + ".123456789"),
    ],
)
@pytest.mark.parametrize("rows", [1, 150])
def test_spellings(tmp_path, cell, expected, rows):
    assert times_of(tmp_path, [cell] * rows) == [ns(expected)] * rows


@pytest.mark.parametrize(
    "cell",
    ["2024-02-30 10:00:00", "2924-01-22 10:00:00", "2024-01-22 25:00:00", "2024-01-22 10:00:75",
     "04:05.1", "10:00:00", "2024-01-22 10:00:00 CST", "2024-01-22 10:00:1e1",
     "2024-01-22:15:04", "soon", "######"],
)  # fmt: skip
def test_an_impossible_time_is_refused_with_its_row(tmp_path, cell):
    good = ["2024-01-22 09:00:00"] * 150
    with pytest.raises(InputError, match="row 152: cannot read the time"):
        times_of(tmp_path, [*good, cell, *good])


def test_dates_that_stay_ambiguous_are_refused(tmp_path):
    cells = ["03/04/2024 10:00", "03/04/2024 11:00"]
    with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        times_of(tmp_path, cells)
    assert times_of(tmp_path, cells, date_order="dmy")[0] == ns("2024-04-03T10:00")
    assert times_of(tmp_path, cells, date_order="mdy")[0] == ns("2024-03-04T10:00")


def test_a_date_far_down_the_file_settles_the_order(tmp_path):
    times = times_of(tmp_path, ["03/04/2024 10:00"] * 20_000 + ["13/04/2024 10:00"])
    assert times[0] == ns("2024-04-03T10:00")


def test_wall_clock_times_cross_both_changes_of_summer_time(tmp_path):
    wall = [
        "03-10 01:59",
        "03-10 03:00",
        "11-03 01:10",
        "11-03 01:50",
        "11-03 01:05",
        "11-03 02:00",
    ]
    utc = ["03-10 06:59", "03-10 07:00", "11-03 05:10", "11-03 05:50", "11-03 06:05", "11-03 07:00"]
    for order in (1, -1):
        cells = [f"2024-{cell}" for cell in wall[::order]]
        found = times_of(tmp_path, cells, timezone="america/new_york")
        assert found == [ns(f"2024-{cell}") for cell in utc]


def test_hourly_bars_give_the_repeated_hour_twice(tmp_path):
    cells = [f"2024-11-03 0{hour}:00" for hour in (0, 1, 1, 2)]
    found = times_of(tmp_path, cells, timezone="America/New_York")
    assert found == [ns(f"2024-11-03T0{hour}:00") for hour in (4, 5, 6, 7)]


def test_a_time_that_the_clocks_skip_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 2: .* does not exist in America/New_York"):
        times_of(tmp_path, ["2024-03-10 02:30"], timezone="America/New_York")


def test_a_zone_in_the_data_wins_over_the_flag(tmp_path):
    found = times_of(tmp_path, [MOMENT + "Z", "2024-01-22 15:04:05"], timezone="-05:00")
    assert found == [ns(MOMENT), ns("2024-01-22T20:04:05")]


def test_the_unit_is_decided_for_each_file(tmp_path):
    save(tmp_path, ["time,price", "1735689599999,1"], "BTC-trades-2024-12-31.csv")
    save(tmp_path, ["time,price", "1735689600000001,1"], "BTC-trades-2025-01-01.csv")
    found = read(tmp_path / "*.csv")
    assert found.times == [ns("2025-01-01") - 10**6, ns("2025-01-01") + 1000]
    assert found.symbols == ["BTC", "BTC"]


@pytest.mark.parametrize("other", ["1735689600", "1735689600000", "1735689600000000000"])
def test_a_unit_that_changes_within_a_file_is_refused(tmp_path, other):
    with pytest.raises(InputError, match=r"row 5: .* the other rows count microseconds"):
        times_of(tmp_path, ["1735689599000000"] * 3 + [other])


def test_epochs_before_1970_are_read_with_the_rest(tmp_path):
    cells = [-86_400, 0, 86_400, *range(10**9, 10**9 + 5)]
    assert times_of(tmp_path, cells) == [cell * 10**9 for cell in cells]


def test_epochs_that_a_spreadsheet_rounded_are_refused(tmp_path):
    with pytest.raises(InputError, match="lost their digits"):
        times_of(tmp_path, ["1.70594E+12"] * 5)


def test_times_of_day_take_their_date_from_the_flag_or_the_name(tmp_path):
    assert times_of(tmp_path, ["15:04:05"], date="2024-01-22") == [ns(MOMENT)]
    assert times_of(tmp_path, ["54245"], name="es_20240122.csv") == [ns(MOMENT)]
    with pytest.raises(InputError, match="no date and start again"):
        times_of(tmp_path, ["15:00:00", "16:00:00", "09:30:00", "09:31:00"])


def test_small_numbers_that_could_be_days_or_seconds_are_refused(tmp_path):
    cells = ["45313.5", "45313.50001", "45313.50003"]
    with pytest.raises(InputError, match="--time-unit s or --time-unit serial"):
        times_of(tmp_path, cells)
    assert times_of(tmp_path, cells, time_unit="serial")[0] == ns("2024-01-22T12:00")


def test_a_pattern_reads_what_nothing_else_does(tmp_path):
    found = times_of(tmp_path, ["15h04m05.5 2024 022"], time_format="%Hh%Mm%S.%f %Y %j")
    assert found == [ns(MOMENT + ".5")]


@given(
    st.lists(st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=5),
    st.integers(-12 * 4, 14 * 4),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f", "%d/%m/%Y %I:%M:%S.%f %p", "%b %-d, %Y %-H:%M:%S.%f"]),
    st.sampled_from([1, 120]),
)
def test_text_agrees_with_the_standard_library(moments, quarters, pattern, repeats):
    zone = timezone(timedelta(minutes=15 * quarters))
    moments = [moment.replace(tzinfo=zone) for moment in moments] * repeats
    times = read_text_times(pl.Series([m.strftime(pattern + "%z") for m in moments]), "dmy")
    assert times.valid.all()
    assert times.values.tolist() == list(map(ns, moments))


@given(st.lists(st.integers(-(9 * 10**18), 9 * 10**18), min_size=1), st.sampled_from(list(UNITS)))
def test_epochs_keep_every_nanosecond(nanoseconds, unit):
    cells = pl.Series([f"{Decimal(value) / UNITS[unit]:f}" for value in nanoseconds])
    assert read_counts(cells, unit, "point").values.tolist() == nanoseconds


@given(st.lists(st.text() | st.text("0123456789:-/.+ TZ", max_size=30), min_size=1, max_size=4))
def test_any_text_gives_a_time_or_a_named_error(cells):
    with contextlib.suppress(InputError):
        assert len(read(pl.DataFrame({"time": cells, "price": 1.0})).times) == len(cells)


@pytest.mark.parametrize(
    "usual",
    [
        "2024-01-22T15:04:05.12Z",
        "22.01.2024 15:04:05,1",
        "20240122 150405123",
        "2024/1/2 3:04:05 PM",
    ],
)
def test_the_quick_path_reads_what_the_plain_one_does(usual):
    changed = [usual[:at] + c + usual[at + 1 :] for at in range(len(usual)) for c in "069:.+e é"]
    among = read_text_times(pl.Series([usual] * 101 + changed), "dmy")
    for start in range(0, len(changed), 100):  # so few rows take the plain path
        alone = read_text_times(pl.Series(changed[start : start + 100]), "dmy")
        rows = slice(101 + start, 201 + start)
        assert among.valid[rows].tolist() == alone.valid.tolist()
        assert (among.values[rows] == alone.values)[alone.valid].all()
