import math

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells.numbers import find_decimal, read_numbers
from tests.feeds.reading import read, save


def prices_of(tmp_path, cells, **options):
    lines = ["time;price", *(f"{1_700_000_000 + n};{cell}" for n, cell in enumerate(cells))]
    return read(save(tmp_path, lines), **options).prices


@pytest.mark.parametrize(
    "cell",
    ["1234.5", "1,234.50", "$1,234.50", "1.234,5", "1 234,5", "1\u202f234,50 €", "1'234.5",
     "1234,5", "USD 1234.5", "+1234.5", "1.2345E+03", "1,2345E+03", "１２３４.５", " 1234.5 "],
)  # fmt: skip
def test_spellings(tmp_path, cell):
    assert prices_of(tmp_path, [cell]) == [1234.5]


@pytest.mark.parametrize("cell", ["12,5", "1,23.4", "1.2.3", "about 12", "12k", "110'165", "#REF!"])
def test_a_cell_that_breaks_the_convention_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match="row 5: the price is"):
        prices_of(tmp_path, ["1.5", "2.5", "3.5", cell])


@pytest.mark.parametrize(
    ("cells", "point", "comma"),
    [(["1,234", "1,235"], 1234, 1.234), (["1.002", "998"], 1.002, 1002)],
)
def test_a_mark_that_could_be_either_is_refused(tmp_path, cells, point, comma):
    with pytest.raises(InputError, match="--decimal point or --decimal comma"):
        prices_of(tmp_path, cells)
    assert prices_of(tmp_path, cells, decimal="point")[0] == point
    assert prices_of(tmp_path, cells, decimal="comma")[0] == comma


def test_another_column_can_settle_the_mark(tmp_path):
    path = save(tmp_path, ["time;price;size", "1700000000;1,234;0,5"])
    assert read(path).prices == [1.234]


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", " .", "'."]),
)
def test_grouped_numbers_are_read_back(cents, marks):
    table = str.maketrans(",.", marks)
    cells = pl.Series([f"{value / 100:,.2f}".translate(table) for value in cents])
    assert read_numbers(cells, find_decimal([cells], [])).to_list() == [c / 100 for c in cents]


@given(st.text() | st.text("0123456789.,-+e$% ()", max_size=10))
def test_any_text_gives_a_price_or_a_named_error(cell):
    try:
        (price,) = read(pl.DataFrame({"time": [1_700_000_000], "price": [cell]})).prices
    except InputError as error:
        message = str(error)
        assert "price" in message or "--decimal" in message
    else:
        assert 0 < price < math.inf


@pytest.mark.parametrize(
    ("separator", "cells"),
    [(";", ["1640,25"]), ("\t", ["1,640.25", "A"]), ("|", ["1640,25", "A"]),
     (",", ["1640.25", "@|T"]), (",", ["1640.25", "F;I"])],
)  # fmt: skip
def test_another_separator_within_a_cell_does_not_win(tmp_path, separator, cells):
    rows = [(f"2013-09-01 17:00:0{n}.083", "ES", *cells) for n in range(5)]
    header = ("time", "symbol", "price", "flags")[: len(rows[0])]
    assert read(save(tmp_path, list(map(separator.join, [header, *rows])))).prices == [1640.25] * 5
