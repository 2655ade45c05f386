import contextlib
import gzip
import io
import math
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhawkes.errors import InputError, ParameterError
from streamhawkes.feeds.files.open.decoding import MAX_LINE_BYTES
from streamhawkes.feeds.source import open_ticks
from tests.feeds.reading import read, save

GOOD = [f"2024-01-22 10:00:{n:02d}.5,ES,{100 + n % 3},1" for n in range(0, 60, 7)]
HEADER = "time,symbol,price,size"
WHEN = "2024-01-22 10:00:01"


def workbook():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("\n \n", "the file is empty"),
        ("time,price\n", "no data rows"),
        ("price,size\n100,1\n", "no time column among 'price', 'size'.*--time-column"),
        (f"time,size\n{WHEN},1\n", "no price column among 'time', 'size'.*--price-column"),
        (f"time,bid\n{WHEN},1\n", "no price column"),
        (f"time,price\n{WHEN},\n", "row 2: the price is missing"),
        (f"time,price\n{WHEN},cheap\n", "row 2: the price is 'cheap'"),
        (f"time,price,close\n{WHEN},1,2\n", "'close', 'price' could each be.*--price-column"),
        (f"time,price_a,price_b\n{WHEN},1,2\n", "could each be the price"),
        (f"time,price,price\n{WHEN},1,2\n", "could each be the price"),
        (f"time,Otwarcie,Zamkniecie\n{WHEN},100,101\n", "could each be the price"),
        (f"entry_time,exit_time,price\n{WHEN},{WHEN}.5,1\n", "could each be the time"),
        (f"{WHEN},100.5,200.5,300.5\n", "no header.*--price-column"),
        ("date,return\n2024-01-22,1.2\n2024-01-23,-0.8\n", "--returns percent"),
        ("date,AAA\n2024-01-22,0.01\n2024-01-23,-0.01\n", "row 3.*if these are returns"),
        (gzip.compress(b"time,price\n" + b"1700000000,1\n" * 9000)[:-30], "cut short"),
        (b"PAR1" + bytes(40), "damaged"),
        (b"PK\x03\x04broken", "damaged"),
        (workbook(), "cannot be read as an .xlsx, .xls or .ods workbook"),
        (bytes(range(256)) * 4, "neither a text table"),
        ("<!DOCTYPE html>\n<p>Too many requests</p>", "web page"),
        ('{"time": 1700000000, "price": 1}\n{"time": 17\n', "row 2.*not a JSON record"),
        (f"time,symbol,price\n{WHEN},Société,1\n".encode("cp1252"), "row 2.*--encoding"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_gets_its_name_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"x\.csv.*{cause}"):
        read(save(tmp_path, content))


@pytest.mark.parametrize(
    ("line", "cause", "reason"),
    [
        ("yesterday,ES,100,1", "cannot read the time 'yesterday'", "bad_time"),
        (",ES,100,1", "the time is missing", "bad_time"),
        (f"{WHEN},ES,0,1", "the price is zero", "bad_price"),
        (f"{WHEN},ES,-3,1", "the price is negative", "bad_price"),
        (f"{WHEN},ES,NaN,1", "the price is 'NaN'", "bad_price"),
        (f"{WHEN},ES,inf,1", "the price is 'inf'", "bad_price"),
        (f"{WHEN},ES,,1", "the price is missing", "bad_price"),
        (f"{WHEN},,100,1", "the symbol is missing", "bad_symbol"),
        (f"{WHEN},{'X' * 200},100,1", "the symbol .* is longer than 128", "bad_symbol"),
        (f"{WHEN},ES,1,234.5,1", "5 cells, not 4", "bad_row"),
        (f"{WHEN},ES,10", "3 cells, not 4", "bad_row"),
        (f'{WHEN},"ES,100,1', "a quote is not closed", "bad_row"),
    ],
)
@pytest.mark.parametrize("place", [0, 4, len(GOOD)])
def test_a_bad_row_stops_the_run_or_is_counted(tmp_path, line, cause, reason, place):
    path = save(tmp_path, ["A title", "", HEADER, *GOOD[:place], line, *GOOD[place:]])
    with pytest.raises(InputError, match=f"row {place + 4}: {cause}"):
        read(path)
    found = read(path, on_error="skip")
    assert (len(found.times), found.skipped) == (len(GOOD), {reason: 1})
    assert f"row {place + 4}" in found.notices


def test_the_earliest_bad_row_is_the_one_reported(tmp_path):
    with pytest.raises(InputError, match="row 3: the price"):
        read(save(tmp_path, [HEADER, GOOD[0], f"{WHEN},ES,0,1", "never,ES,1,1", *GOOD]))


def test_a_bad_first_row_of_a_headerless_file_is_not_taken_for_a_header(tmp_path):
    lines = ["never,100.5", *(f"{1_700_000_000 + n},100.5" for n in range(9))]
    with pytest.raises(InputError, match="row 1: cannot read the time 'never'"):
        read(save(tmp_path, lines))


def test_a_first_event_without_a_time_is_not_taken_for_a_row_of_units(tmp_path):
    with pytest.raises(InputError, match="row 2: the time is missing"):
        read(save(tmp_path, "time,type\n,a\n1.5,a\n2.5,b\n3.0,a\n"))


def test_rows_are_numbered_across_blocks_and_quoted_line_breaks(tmp_path, monkeypatch):
    monkeypatch.setattr("streamhawkes.feeds.files.open.decoding.BLOCK_BYTES", 1500)
    lines = ["time,note,price", *[f'{WHEN},"two\r\nlines",1'] * 300, f"{WHEN},x,0"]
    path = save(tmp_path, "\r\n".join(lines))
    with pytest.raises(InputError, match="row 602: the price is zero"):
        read(path)
    assert len(read(path, on_error="skip").times) == 300


def test_notes_among_the_rows_are_counted(tmp_path):
    found = read(save(tmp_path, [HEADER, *GOOD, "# restart", HEADER, *GOOD, "Total,,900,9"]))
    assert (len(found.times), found.skipped) == (2 * len(GOOD), {"not_data": 3})


def test_a_file_with_only_bad_rows_is_refused_even_when_skipping(tmp_path):
    with pytest.raises(InputError, match=r"no row gives a tick: 1 with a bad price.*row 2"):
        read(save(tmp_path, [HEADER, f"{WHEN},ES,0,1"]), on_error="skip")


def test_a_line_past_the_limit_is_refused(tmp_path):
    path = save(tmp_path, [HEADER, *GOOD, "9" * (MAX_LINE_BYTES + 1), *GOOD])
    with pytest.raises(InputError, match="row 11: the line is longer than the limit"):
        read(path)


def test_symbols_past_the_limit_are_refused(tmp_path):
    path = save(tmp_path, [HEADER, *(f"{WHEN},S{n},1,1" for n in range(9))])
    with pytest.raises(InputError, match="row 7: more than the limit of 5 symbols"):
        open_ticks(path, max_symbols=5)


@pytest.mark.parametrize(
    "option",
    [{"timezone": "Mars/Olympus"}, {"encoding": "hex"}, {"separator": "ab"}, {"price_scale": 0}],
)
def test_an_impossible_option_is_named(tmp_path, option):
    with pytest.raises(ParameterError, match=next(iter(option))):
        read(save(tmp_path, [HEADER, *GOOD]), **option)


SEEDS = [
    "\n".join([HEADER, *GOOD]).encode(),
    b"7,100.5,2,201,1735700000123456,True,True\n8,100.5,2,201,1735700000123457,False,True\n",
    b'{"time": 1700000000.5, "bid": 1, "ask": 2}\n{"time": 1700000001.5, "bid": 1, "ask": 3}\n',
    b"Price,Close,Close\nTicker,A,B\nDate,,\n22/01/2024,1,2\n23/01/2024,,3\n",
    b"date;time;return\n20240122;93000;0,01\n20240122;93001;-0,02\n",
]


@st.composite
def damaged_files(draw):
    content = draw(st.sampled_from(SEEDS))
    pieces = st.binary(max_size=4) | st.sampled_from(
        [*(bytes([b]) for b in b',;"\n\r .-9{[#'), b""]
    )
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(pieces) + content[at + draw(st.integers(0, 12)) :]
    return content


@settings(max_examples=200)
@given(st.binary(max_size=60) | damaged_files(), st.sampled_from(["stop", "skip"]))
def test_any_bytes_give_ticks_or_a_named_error(tmp_path_factory, content, on_error):
    path = save(tmp_path_factory.getbasetemp(), content, "any.csv")
    with contextlib.suppress(InputError):
        found = read(path, on_error=on_error)
        assert found.times == sorted(found.times) != []
        assert all(0 < price < math.inf for price in found.prices)
