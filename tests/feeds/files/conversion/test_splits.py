"""A series that a split or a slip of the unit has broken gives the forecasts of the sound one."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamhawkes as sh
from streamhawkes.errors import InputError
from streamhawkes.feeds.files.conversion import spool
from tests.feeds.reading import columns, ns, read, save

DAYS = np.arange("2023-01-01", "2024-02-05", dtype="datetime64[D]")
SOUND = np.round(50 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, len(DAYS)))), 2)
AT = 300  # 2023-10-28
BEFORE = np.arange(len(DAYS)) < AT


def write(folder, factors, name="X.csv", **more):
    prices = SOUND * factors
    table = {"Date": DAYS, "High": prices * 1.25, "Low": prices * 0.75, "Close": prices}
    pl.DataFrame(table | {"Volume": 1200 / (factors + 0 * prices)} | more).write_csv(folder / name)
    return folder / name


def assert_sound(path, **options):
    *found, source = columns(path, "price", "high", "low", **options)
    np.testing.assert_allclose(found, [SOUND, SOUND * 1.25, SOUND * 0.75], rtol=1e-14)
    return source.splits


@pytest.mark.parametrize(
    ("name", "usual", "cell", "ratio"),
    [("Stock Splits", 0.0, 4.0, 4), ("split_factor", 1.0, 0.1, 0.1), ("Split", "", "3:2", 1.5)],
)
def test_a_files_own_column_is_applied(tmp_path, name, usual, cell, ratio):
    cells = {name: [cell if row == AT else usual for row in range(len(DAYS))]}
    path = write(tmp_path, np.where(BEFORE, ratio, 1), **cells)
    assert assert_sound(path) == [("X", ns("2023-10-28"), ratio)]
    np.testing.assert_allclose(columns(path, "size")[0], 1200)
    assert assert_sound(write(tmp_path, 1, **cells)) == []  # the vendor has adjusted already


def test_the_forecasts_are_those_of_the_adjusted_series(tmp_path):
    cells = {"Stock Splits": 4.0 * (np.arange(len(DAYS)) == AT)}
    expected = sh.replay(write(tmp_path, 1))
    assert expected["var_99"][AT] > 0
    assert_frame_equal(sh.replay(write(tmp_path, np.where(BEFORE, 4, 1), **cells)), expected)


@pytest.mark.parametrize(
    "table",
    [
        [
            "symbol,date,ratio",
            "x,2023-10-28,4",
            "X,1999-01-04,2",
            "X,2030-01-04,2",
            "Y,2023-05-01,2",
        ],
        ["symbol,ex_date,ratio", "X\0,45227,4"],
        ["Date;Stock Splits", "28.10.2023;4-for-1"],
        ["ticker,execution_date,split_from,split_to", *["X,20231028,1,4"] * 2],
    ],
)
def test_the_users_table_is_applied(tmp_path, table, monkeypatch):
    monkeypatch.setattr(spool, "BATCH_ROWS", 100)  # the split starts a batch
    monkeypatch.setattr(spool, "_MERGED_ROWS", 100)
    splits = save(tmp_path, table, "splits.csv")
    assert len(assert_sound(write(tmp_path, np.where(BEFORE, 4, 1)), splits=splits)) == 1
    assert assert_sound(write(tmp_path, 1), splits=splits) == []
    assert "do not show the 4-for-1 split" in read(tmp_path / "X.csv", splits=splits).notices


def test_a_bad_table_is_refused(tmp_path):
    splits = save(tmp_path, ["symbol,date,ratio", "X,2023-10-28,-4"], "splits.csv")
    with pytest.raises(InputError, match=r"splits\.csv: in data row 1, the ratio '-4'"):
        read(write(tmp_path, 1), splits=splits)


@pytest.mark.parametrize(
    ("rows", "factor", "words", "splits"),
    [
        (slice(AT), 4, "on 2023-10-28 .* 4-for-1 split", 1),
        (slice(AT), 0.1, "on 2023-10-28 .* 1-for-10 split", 1),
        (slice(AT, AT + 1), 100, "on 2023-10-28 .* near 100, like a change of unit", 0),
        (slice(AT, AT + 4), 100, "on 2023-10-28 .* near 100", 0),
        (slice(AT, AT + 2), 0.1, "on 2023-10-28 .* near 10,", 0),
        (slice(-1, None), 100, "on 2024-02-04 .* near 100", 0),
    ],
)
def test_a_round_jump_is_told_and_mended_only_when_asked(tmp_path, rows, factor, words, splits):
    factors = np.ones(len(DAYS))
    factors[rows] = factor
    found = read(write(tmp_path, factors))
    assert found.prices == (SOUND * factors).tolist()
    assert pl.Series([found.notices]).str.contains(f"X: {words}.*--adjust-jumps").item()
    assert len(assert_sound(tmp_path / "X.csv", adjust_jumps=True)) == splits


def test_real_crashes_and_penny_stocks_are_no_jumps(tmp_path):
    pennies = write(tmp_path, 0.01 * (1 + np.arange(len(DAYS)) % 2) / SOUND)
    assert "factor" not in read([pennies, "sp500", "nasdaq", "wti"], adjust_jumps=True).notices


def test_every_command_says_the_same(tmp_path, cli):
    path = write(tmp_path, np.where(BEFORE, 4, 1))
    (line,) = json.loads(cli("inspect", path, "--json").stdout)["warnings"]
    assert "4-for-1" in line
    assert line in cli("replay", path).stderr
    assert line in cli("backtest", path).stderr
