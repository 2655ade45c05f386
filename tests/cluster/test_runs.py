"""Runs on an executor of threads, which is all that they ask of a cluster."""

import json
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamhawkes as sh
from streamhawkes.cluster import chain
from streamhawkes.cluster.folder import RunFolder, folder_name
from streamhawkes.cluster.runs import run_on_cluster
from streamhawkes.cluster.work import BacktestWork, ReplayWork
from streamhawkes.errors import InputError
from streamhawkes.feeds.reading import ReadOptions
from tests.markets import daily_bars, trades

QUICK = sh.Config(order=1)
STORED = sh.Config(order=1, warmup=50, risk_warmup=30)


def run(source, out, config=QUICK, work=None, notify=lambda _: None, **reading):
    with ThreadPoolExecutor(1) as executor:
        work = work or ReplayWork(config, None)
        return run_on_cluster(executor, work, [str(source)], ReadOptions(**reading), out, notify)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_later_files_carry_on_from_the_snapshot(daily_files, out, assert_equals_one_process):
    run(daily_files("AB", [0, 1]), out)
    written = {path: path.stat().st_ino for path in out.glob("*/*.parquet")}
    resumed = run(ticks := daily_files("AB", [2]), out)
    assert (resumed.reused_parts, resumed.parts, resumed.errors) == (4, 6, [])
    assert {path: path.stat().st_ino for path in written} == written
    assert len(pd.read_parquet(out)) == assert_equals_one_process(out, ticks, QUICK).height


def test_a_backtest_resumes_to_the_same_scores(daily_files, out):
    config = QUICK.replace(groups="A,B")
    run(daily_files("ABC", [0]), out, work=BacktestWork(config, None, plots=False))
    ticks = daily_files("ABC", [1])
    resumed = run(ticks, out, work=BacktestWork(config, None, plots=False))
    assert resumed.reused_parts == 2
    assert resumed.results == sh.backtest(ticks, config).symbols
    bars = pl.read_parquet(out / "bars" / "*" / "*.parquet").filter(symbol="C")
    assert (bars["loss"] > bars["var_95"]).sum() == resumed.results["C"].risk[0].breaches


def test_a_bad_file_is_named_and_costs_no_other(daily_files, out, assert_equals_one_process):
    ticks = daily_files("AB", [0, 1, 2])
    good = (ticks / "day1.csv").read_text()
    (ticks / "day1.csv").write_text(good + "2024-01-03T23:00:00,A,oops\n")
    (ticks / "cut.zip").write_bytes(b"PK\x03\x04 and no more")
    pl.DataFrame({"time": [0.5, 1.25, 3.5]}).write_csv(ticks / "plain.csv")
    errors = run(ticks, out).errors
    names = ["cut.zip", "day1.csv", "plain.csv"]
    assert all(e.startswith(str(ticks / n)) for e, n in zip(errors, names, strict=True))
    assert_equals_one_process(out, ticks / "day[02].csv", QUICK)

    (ticks / "day1.csv").write_text(good)
    assert run(ticks / "day*.csv", out).reused_parts == 0
    assert_equals_one_process(out, ticks / "day*.csv", QUICK)


def test_only_a_changed_symbol_is_done_again(daily_files, out, assert_equals_one_process):
    run(ticks := daily_files("AB", [0, 1]), out)
    pl.read_csv(ticks / "day1.csv").filter(symbol="A").write_csv(ticks / "day1.csv")
    again = run(ticks, out)
    assert (again.reused_parts, again.parts) == (2, 3)
    assert_equals_one_process(out, ticks, QUICK)


@pytest.mark.parametrize("harm", ["no checkpoint yet", "lost part", "torn checkpoint"])
def test_what_a_crash_leaves_is_repaired(daily_files, out, assert_equals_one_process, harm):
    run(daily_files("A", [0]), out)
    checkpoint = out / "_state" / "A.checkpoint"
    first = checkpoint.read_bytes()
    run(ticks := daily_files("A", [1]), out)
    (out / "A" / ".part-000002.parquet.ab12.tmp").write_bytes(b"PAR1")
    if harm == "lost part":
        (out / "A" / "part-000000.parquet").unlink()
    else:
        checkpoint.write_bytes(first if harm == "no checkpoint yet" else first[:999])
    assert run(ticks, out).reused_parts == (harm == "no checkpoint yet")
    assert_equals_one_process(out, ticks, QUICK)
    assert len(list((out / "A").iterdir())) == 2


def test_a_long_file_is_cut_into_parts(tmp_path, out, monkeypatch, assert_equals_one_process):
    monkeypatch.setattr(chain, "MOST_TICKS", 60_000)
    config = sh.Config(baseline="poisson", order=1, refit_every=0, risk="off")
    both = pl.concat([trades(70_000, "A", rate=9), trades(9_000, "B", 1)])  # not in time order
    both.write_parquet(tmp_path / "long.parquet")
    assert run(tmp_path / "long.parquet", out, config).parts == 3
    assert_equals_one_process(out, tmp_path / "long.parquet", config)


def overlapping_files_with_tied_groups(folder):
    ticks = pl.concat([trades(800, symbol, seed) for seed, symbol in enumerate("BAC")])
    ticks = ticks.with_columns(pl.col("time").dt.truncate("2s")).sort("time").with_row_index("id")
    ticks[:1500].write_csv(folder / "z.csv")
    ticks[1000:].write_csv(folder / "a.csv")
    return QUICK.replace(groups="A,B")


def returns_in_files_that_name_no_symbol(folder):
    returns = daily_bars(900).select("date", log_return=pl.col("close").log().diff())[1:]
    with zipfile.ZipFile(folder / "both.zip", "w") as archive:
        archive.writestr("first.csv", returns[:500].write_csv())
        archive.writestr("second.csv", returns[500:].write_csv())
    return QUICK


def a_column_for_each_symbol(folder):
    prices = {name: daily_bars(400, seed=n)["close"] for n, name in enumerate(["../up", "a", "A"])}
    daily_bars(400).select("date", **prices).write_csv(folder / "wide.csv")
    return QUICK


def plain_event_times(folder):
    times = np.random.default_rng(0).exponential(size=2400).cumsum()
    for number, part in enumerate(np.split(times, 2)):
        pl.DataFrame({"time": part}).write_csv(folder / f"events{number}.csv")
    return QUICK


@pytest.mark.parametrize(
    "write",
    [
        overlapping_files_with_tied_groups,
        returns_in_files_that_name_no_symbol,
        a_column_for_each_symbol,
        plain_event_times,
    ],
)
def test_files_are_read_as_in_one_process(write, tmp_path, out, assert_equals_one_process):
    (ticks := tmp_path / "ticks").mkdir()
    config = write(ticks)
    replayed = run(ticks, out, config)
    assert_equals_one_process(out, ticks, config)
    scored = run(ticks, tmp_path / "scores", work=BacktestWork(config, None, plots=False))
    alone = sh.backtest(ticks, config)
    assert repr(scored.results) == repr(alone.symbols)  # NaN is not equal to itself
    assert replayed.skipped == alone.left_out


def test_a_symbol_that_fails_costs_no_other(daily_files, out):
    ticks = daily_files("AB", [0])
    trades(50, "A", day=1).drop("price").write_csv(ticks / "no-prices.csv")
    finished = run(ticks, out)
    assert list(finished.results) == ["B"]
    assert "no-prices.csv" in finished.errors[0]


def test_output_inside_the_input_folder_is_not_read_back(daily_files):
    ticks, notices = daily_files("AB", [0]), []
    run(ticks, ticks / "out")
    again = run(ticks, ticks / "out", notify=notices.append, symbols="A")
    assert (again.reused_parts, again.results["A"].status.ticks) == (1, 1100)
    assert "also holds B from an earlier run" in notices[-1]


def test_a_folder_is_never_taken_from_another_run(daily_files, out):
    ticks = daily_files("A", [0])
    with pytest.raises(InputError, match="holds other files"):
        run("sp500", ticks)
    with RunFolder(out, ("",)).claim({}), pytest.raises(InputError, match="another run is writing"):
        run(ticks, out)
    run(ticks, out)
    with pytest.raises(InputError, match="order was 1 and is now 2"):
        run(ticks, out, sh.Config(order=2))
    header = out / "_state" / "run.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"version": 99}))
    with pytest.raises(InputError, match="upgrade streamhawkes"):
        run(ticks, out)


def test_folder_names_are_safe_and_distinct():
    symbols = [
        "BRK.B",
        "BRKb",
        "BRKB",
        "..",
        "a/b",
        "a-b",
        "_state",
        "CON",
        "日本",
        "x" * 128,
        "A+B",
    ]
    names = [folder_name([symbol]) for symbol in symbols] + [folder_name(["A", "B"])]
    assert names[0] == "BRK.B"
    assert len({name.lower() for name in names}) == len(names)
    assert not any("/" in n or n[0] in "._" or n == "CON" or len(n) > 64 for n in names)


def test_a_stored_run_resumes(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "run-1", tmp_path, dirs_exist_ok=True)
    resumed = run(tmp_path / "day*.csv", tmp_path / "out", STORED)
    assert (resumed.reused_parts, resumed.parts) == (1, 2)
    later = pl.read_parquet(tmp_path / "out" / "X" / "part-000001.parquet")
    assert later["seq"].to_list() == list(range(101, 121))
    assert later.null_count().sum_horizontal().item() == 0


def test_ranges_splits_and_like_files_are_as_in_one_process(
    tmp_path, out, assert_equals_one_process
):
    random, folder = np.random.default_rng(0), tmp_path / "days"
    days = np.repeat(np.arange("2023-01-01", "2024-01-01", dtype="datetime64[D]"), 2)
    close = np.exp(np.cumsum(random.normal(0, 0.01, (365, 2)), axis=0))
    close[:200] *= (4, 2)
    bars = pl.DataFrame({"date": days, "symbol": ["A", "B"] * 365, "close": close.ravel()})
    bars = bars.with_columns(low=pl.col("close") * 0.98, volume=5)
    splits = tmp_path / "splits.csv"
    splits.write_text("symbol,date,ratio\nA,2023-07-20,4\n")
    folder.mkdir()
    for widest in (1.01, 1.05):  # other highs alone must undo the checkpoint
        high = pl.col("close") * random.uniform(1, widest, 730)
        for number, part in enumerate(bars.with_columns(high=high).iter_slices(60)):
            part.write_csv(folder / f"part{number}.csv")
        notices = []
        assert run(folder, out, notify=notices.append, splits=splits).reused_parts == 0
        assert_equals_one_process(out, folder, QUICK, splits=splits)
    assert "A: earlier prices are adjusted for the 4-for-1 split on 2023-07-20" in notices
    assert any(line.startswith("B: on 2023-07-20") for line in notices)
