import csv
import json

import numpy as np
import polars as pl
import pytest

from streamhawkes.engine.records import ForecastBatch
from streamhawkes.engine.ticks import TickBatch
from streamhawkes.errors import InputError
from streamhawkes.feeds.output import writers
from streamhawkes.feeds.output.writers import open_writer
from tests.feeds.reading import read

FIELDS = ("symbol", "time", "price", "seq", "hazard")
TIMES = [-1, 1_700_000_000_000_000_000, 1_700_000_000_123_456_789]
TEXTS = [
    "1969-12-31T23:59:59.999999999Z",
    "2023-11-14T22:13:20.000000000Z",
    "2023-11-14T22:13:20.123456789Z",
]


def batch(symbols=("A", 'B,"x"', "é")):
    ticks = TickBatch(
        "trades", symbols, np.int32([0, 1, 2]), np.array(TIMES), np.full(3, 0.1 + 0.2)
    )
    return ForecastBatch(ticks, {"seq": np.arange(3), "hazard": np.array([np.nan, 1e-300, 2])}, {})


def write(path, *batches):
    with open_writer(path, FIELDS) as writer:
        for one in batches:
            writer.write(one)
    return path


@pytest.mark.parametrize("ending", ["csv", "CSV.gz", "tsv", "jsonl", "parquet"])
def test_values_nulls_and_nanoseconds_survive(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(writers, "_BUFFER_ROWS", 4)
    path = write(tmp_path / f"out.{ending}", *[batch()] * 25)
    if ending == "parquet":
        frame = pl.read_parquet(path)
        assert frame["time"].dtype == pl.Datetime("ns", "UTC")
        assert frame["time"].to_physical().to_list() == TIMES * 25
    else:
        separator = "\t" if ending == "tsv" else ","
        frame = (
            pl.read_ndjson(path) if ending == "jsonl" else pl.read_csv(path, separator=separator)
        )
        assert frame["time"].to_list() == TEXTS * 25
    assert frame.drop("time").rows() == 25 * [
        ("A", 0.1 + 0.2, 0, None), ('B,"x"', 0.1 + 0.2, 1, 1e-300), ("é", 0.1 + 0.2, 2, 2.0),
    ]  # fmt: skip
    assert list(tmp_path.iterdir()) == [path]


def test_a_formula_stays_text_in_csv_and_is_untouched_elsewhere(tmp_path):
    symbols = ["=1+1", "@SUM(A1)", "-2+3"]
    path = write(tmp_path / "out.csv", batch(symbols))
    rows = csv.DictReader(path.read_text().splitlines())
    assert [row["symbol"] for row in rows] == [f"'{symbol}" for symbol in symbols]
    assert read(path).symbols == symbols
    lines = write(tmp_path / "out.jsonl", batch(symbols)).read_text().splitlines()
    assert [json.loads(line)["symbol"] for line in lines] == symbols


@pytest.mark.parametrize("ending", ["csv", "jsonl", "parquet"])
def test_a_failure_leaves_the_earlier_file_alone(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(writers, "_BUFFER_ROWS", 1)
    path = tmp_path / f"out.{ending}"
    path.write_text("earlier")
    with pytest.raises(AttributeError):
        write(path, batch(), None)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


def test_no_records_still_give_the_columns(tmp_path):
    assert write(tmp_path / "out.csv").read_text() == ",".join(FIELDS) + "\n"
    assert pl.read_parquet(write(tmp_path / "out.parquet")).columns == list(FIELDS)


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"end it in \.csv, \.parquet or \.jsonl"):
        write(tmp_path / "out.xlsx")
