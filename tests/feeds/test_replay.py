import gzip

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamhawkes as sh
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.feeds.samples import sample_path
from tests.feeds.reading import save


def sample_lines(name, rows):
    return gzip.decompress(sample_path(name).read_bytes()).decode().splitlines()[: rows + 1]


def assert_sound(frame):
    """Once a field has a value it keeps having one, and the risk figures are in order."""
    for own in frame.partition_by("symbol"):
        for column in own.select(pl.col(pl.Float64)):
            settled = column[column.null_count() :]
            assert len(settled) > len(column) / 2, column.name
            assert np.isfinite(settled.to_numpy()).all(), column.name
    risk = frame.drop_nulls("var_95")
    for low, high in (("var_95", "es_95"), ("var_99", "es_99"), ("var_95", "var_99")):
        assert (risk[low] <= risk[high]).all()


@pytest.mark.parametrize("name", ["emini", "sp500", "nasdaq", "wti"])
def test_every_field_of_the_samples_is_finite_after_warm_up(name):
    assert_sound(sh.replay(name))


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("trades_three_symbols", 43_581),
        ("quotes_two_days", 46_564),
        ("trades_raw_two_days", 77_263),
    ],
)
def test_real_ticks_give_sensible_forecasts(reference_data, name, rows):
    frame = sh.replay(reference_data / f"{name}.csv.gz")
    assert frame.height == rows
    assert_sound(frame)
    for own in frame.drop_nulls().partition_by("symbol"):
        # A liquid stock: it rarely loses 1% in a minute, and the median wait is about right.
        assert 0.0003 < own["var_99"].median() < 0.01
        assert 0.1 < own["branching_ratio"].median() < 1
        if "trades" in name:
            events = own.unique("time", keep="last", maintain_order=True)
            waits = np.diff(events["time"].to_physical().to_numpy()) / 1e9
            assert 0.4 < np.mean(waits < events["wait_median"].to_numpy()[:-1]) < 0.6


def test_a_file_gives_what_the_engine_gives_tick_by_tick(tmp_path):
    lines = sample_lines("emini", 8000)
    frame, engine = sh.replay(save(tmp_path, lines, "ES.csv")), sh.Engine()
    cells = (line.split(",") for line in lines[1:])
    ticks = (sh.Tick("ES", time, float(price), size=float(size)) for time, price, size in cells)
    records = [tuple(engine.update(tick)) for tick in ticks]
    assert frame["intensity"][-1] is not None
    assert frame.with_columns(pl.col("time").to_physical()).rows() == records


@pytest.mark.parametrize(("name", "rows"), [("emini", 6000), ("wti", 1200)])
def test_cutting_a_file_short_leaves_the_earlier_records(tmp_path, name, rows):
    lines = sample_lines(name, rows)
    whole = sh.replay(save(tmp_path, lines))
    for cut in (1, 5, 12, rows // 2):
        part = sh.replay(save(tmp_path, lines[: cut + 1]))
        assert_frame_equal(part, whole.head(part.height), check_exact=True)


def test_frames_give_what_their_file_gives(tmp_path):
    path = save(tmp_path, sample_lines("wti", 800), "data.csv")
    expected = sh.replay(path)
    as_pandas = pd.read_csv(path, index_col=0, parse_dates=True, na_values=".")
    for frame in (as_pandas, pl.read_csv(path, null_values=".", try_parse_dates=True)):
        assert_frame_equal(sh.replay(frame), expected, check_exact=True)


def test_a_model_gives_forecasts_from_the_first_event(tmp_path):
    model = sh.Model(sh.Poisson(rate=2.0), sh.Exponential(branching=0.5, mean=1.0))
    sh.save_model(model, tmp_path / "model.json")
    frame = sh.replay(np.array([1.0, 2.0]), model=tmp_path / "model.json")
    assert frame["intensity"].to_list() == pytest.approx([2, 2 + 0.5 * np.exp(-1)])
    assert (frame["time"].to_list(), frame["price"].to_list()) == ([1, 2], [None, None])


def test_skipped_rows_and_missing_models_are_logged(caplog):
    frame = pl.DataFrame({"time": [1_700_000_000] * 2, "price": [1.0, float("nan")]})
    with pytest.raises(InputError, match="row 2: the price is 'NaN'"):
        sh.replay(frame)
    assert sh.replay(frame, on_error="skip").height == 1
    assert "row 2" in caplog.text
    assert "intensity and hazard are null" in caplog.text


def test_an_engine_setting_among_the_keywords_is_pointed_to_its_place():
    with pytest.raises(ParameterError, match=r"Config\(window="):
        sh.replay("sp500", window=100)


def test_the_number_of_cores_changes_no_record_of_symbols_or_books(monkeypatch):
    files = ["sp500", "nasdaq"]
    book = [sh.Position("sp500", 10), sh.Position("nasdaq", -5, time="2010-01-04")]
    found = []
    for cores in (1, 4):
        monkeypatch.setattr("streamhawkes.feeds.replay.core_count", lambda cores=cores: cores)
        found.append((sh.replay(files), sh.replay_books(files, book)))
    for alone, shared in zip(*found, strict=True):
        assert alone.equals(shared)
