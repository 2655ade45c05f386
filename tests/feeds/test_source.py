import gzip
import io
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.conversion import spool
from streamhawkes.feeds.files.conversion.file_symbols import symbol_in_name
from streamhawkes.feeds.files.open import decoding
from streamhawkes.feeds.research.events import read_events
from streamhawkes.feeds.source import open_ticks
from streamhawkes.feeds.table import read_table
from tests.feeds.reading import ns, read, save

START = 1_700_000_000
SECOND = 10**9


def ticks(seconds, price=100):
    return ["time,price", *(f"{START + second},{price}" for second in seconds)]


@given(st.lists(st.lists(st.integers(0, 12), min_size=1, max_size=30), min_size=1, max_size=5))
def test_merging_is_a_stable_sort(lists):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "_MERGED_ROWS", 3)
        patch.setattr(spool, "BATCH_ROWS", 7)
        store, expected, pieces = io.BytesIO(), [], []
        for times in map(sorted, lists):
            serials = np.arange(len(times)) + len(expected)
            expected += zip(times, serials.tolist(), strict=True)
            pieces.append(spool.Piece.append(store, {"time": np.array(times), "n": serials}, 0))
        merged = spool.join(list(spool.merge(pieces, lambda _, rows: rows)))
    assert list(zip(merged["time"], merged["n"], strict=True)) == sorted(expected)


def test_an_unsorted_file_is_sorted_with_a_notice(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 5000)
    seconds = np.random.default_rng(0).integers(0, 500, 3000).tolist()
    rows = [(START + second, number) for number, second in enumerate(seconds, 1)]
    found = read(save(tmp_path, ["time,price", *(f"{t},{p}" for t, p in rows)]))
    assert found.prices == [price for _, price in sorted(rows)]
    assert "sorted by time" in found.notices


def test_ties_of_a_newest_first_file_are_reversed_too(tmp_path):
    found = read(save(tmp_path, ["time,price", f"{START + 1},3", f"{START},2", f"{START},1"]))
    assert found.prices == [1, 2, 3]
    assert "newest first" in found.notices


def test_files_that_overlap_are_symbols_merged_in_time_order(tmp_path):
    found = read([save(tmp_path, ticks([1, 3]), "B.csv"), save(tmp_path, ticks([0, 2]), "A.csv")])
    assert found.symbols == ["A", "B", "A", "B"]
    assert found.times == [(START + n) * SECOND for n in range(4)]


def test_files_that_follow_on_are_one_series(tmp_path):
    save(tmp_path, ticks([2, 3]), "feb.csv")
    save(tmp_path, ticks([0, 1]), "jan.csv")
    assert set(read(tmp_path).symbols) == {"jan"}
    assert "--symbol-per-file" in read(tmp_path).notices
    assert set(read(tmp_path, symbol_per_file=True).symbols) == {"jan", "feb"}
    assert set(read(tmp_path, symbol="ES").symbols) == {"ES"}
    save(tmp_path, ticks([2, 3], price=7), "feb.csv")
    assert set(read(tmp_path).symbols) == {"jan", "feb"}


@pytest.mark.parametrize("folder", ["{}", "symbol={}", "{}/2024-01-02"])
def test_folders_tell_files_of_one_name_apart(tmp_path, folder):
    for symbol in "AB":
        save(tmp_path, ticks([0, 1]), f"{folder.format(symbol)}/trades.csv")
    assert read(tmp_path / "**" / "*.csv").symbols == ["A", "B", "A", "B"]


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("BTCUSDT-aggTrades-2024-01.csv", "BTCUSDT"),
        ("BTCUSDT-1m-2024-01-02.zip", "BTCUSDT"),
        ("AAPL_2012-06-21_34200000_57600000_message_10.csv", "AAPL"),
        ("DAT_ASCII_EURUSD_T_202401.csv", "EURUSD"),
        ("BRK.B.CSV.gz", "BRK.B"),
        ("7203.T.csv", "7203.T"),
        ("russell2000.csv", "russell2000"),
    ],
)
def test_the_symbol_in_a_file_name(name, symbol):
    assert symbol_in_name(name) == symbol


def test_an_empty_file_among_others_is_left_out_with_a_notice(tmp_path):
    found = read([save(tmp_path, ticks([0])), save(tmp_path, "time,price\n", "holiday.csv")])
    assert len(found.times) == 1
    assert "holiday.csv: it has a header but no data rows" in found.notices


def test_trades_and_quotes_of_one_symbol_are_not_merged(tmp_path):
    paths = [save(tmp_path, ticks([0])), save(tmp_path, f"time,bid,ask\n{START},1,2", "q.csv")]
    assert read(paths, symbol_per_file=True).kinds == {"trades", "quotes"}
    with pytest.raises(InputError, match=r"'ES' has trades in .* but quotes in"):
        read(paths, symbol="ES")


def test_a_subset_of_symbols_ignores_the_faults_of_the_others(tmp_path):
    path = save(tmp_path, ["time,symbol,price", f"{START},A,1", f"{START},B,0", f"{START},NA,3"])
    found = read(path, symbols="A,NA,Z")
    assert (found.symbols, found.skipped) == (["A", "NA"], {"other_symbol": 1})
    assert "no ticks of 'Z'" in found.notices


def test_a_symbol_column_of_any_name_is_found_from_the_jumps_in_price(tmp_path):
    lines = [
        "time,venue,papier,price",
        *(f"{START + n},{n % 3},{'AB'[n % 2]},{5 + n % 2}" for n in range(30)),
    ]
    assert read(save(tmp_path, lines)).symbols == ["A", "B"] * 15
    assert set(read(save(tmp_path, lines), symbol_column="none").symbols) == {"x"}


@pytest.mark.parametrize(
    "more", [[], ["PX", "BID", "DAY", *(a + b for a in "QWZ" for b in "ABCDEFGHJKLM")]]
)
def test_tickers_that_are_also_column_names_stay_tickers(tmp_path, more):
    names = ["AAPL", "T", "LOW", *more]
    path = save(tmp_path, ["Date," + ",".join(names), "2024-01-22" + ",15.5" * len(names)])
    assert read(path).symbols == names


def test_rows_without_times_can_be_numbered(tmp_path):
    path = save(tmp_path, ["close", "3", "1", "2"])
    with pytest.raises(InputError, match="--time-column none"):
        read(path)
    found = read(path, time_column="none")
    assert (found.kinds, found.prices, found.times[1]) == ({"bars"}, [3, 1, 2], ns("1970-01-02"))


def test_only_rows_with_one_id_are_duplicates(tmp_path):
    path = save(tmp_path, ["id,time,price", *(f"{n},{START},1" for n in (1, 2, 1, 3))])
    assert read(path).skipped == {"duplicate": 1}
    assert len(read(path, keep_duplicates=True).times) == 4
    assert len(read(save(tmp_path, ticks([0, 0]))).times) == 2


def test_blank_quotes_carry_on_by_symbol_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1100)
    lines = ["time,symbol,bid,ask", f"{START},A,,3", f"{START},A,1,3", f"{START},B,10,30"]
    lines += [f"{START},A,2,", f"{START},B,,20"] * 200
    found = read(save(tmp_path, lines))
    assert (found.prices, found.skipped) == ([2, 20] + [2.5, 15] * 200, {"no_price": 1})


@pytest.mark.parametrize(
    ("seconds", "kind"),
    [
        (range(0, 1200, 60), "bars"),
        ([0, 60, 180, *range(240, 1200, 60)], "bars"),
        ([day * 86_400 + 3600 * (day > 3) for day in (0, 1, 2, 5, 6, 7, 8, 9, 12, 13)], "bars"),
        ([0, 1, 2, 4, 5, 6, 7, 9, 10, 11], "trades"),
        ([0, 0, *range(60, 1200, 60)], "trades"),
    ],
)
def test_bars_are_told_from_trades_by_the_first_nine_rows(tmp_path, seconds, kind):
    seconds = list(seconds)
    irregular = [seconds[-1] + step for step in (1, 1, 8, 400)]
    for rows in (seconds[:9], seconds, seconds + irregular):
        assert read(save(tmp_path, ticks(rows))).kinds == {kind}


def test_flags_override_every_guess(tmp_path):
    path = save(tmp_path, "x\n1:2\né:7:1500:9:s\né:8:1600:9:b\n", encoding="cp850")
    found = read(
        path, separator=":", encoding="cp850", header_row=0, on_error="skip",
        column_names="a,b,c,d,e", symbol_column="a", time_column="2", price_column="C",
        side_column="e", price_scale=100, time_unit="ms", date="2024-01-22", kind="bars",
    )  # fmt: skip
    assert (found.kinds, found.symbols, found.sides) == ({"bars"}, ["é", "é"], [-1, 1])
    assert (found.times[0], found.prices) == (ns("2024-01-22T00:00:00.007"), [15, 16])


def test_standard_input_may_be_compressed():
    code = "from tests.feeds.reading import read; print(read('-').prices)"
    content = gzip.compress("\n".join(ticks([0, 1])).encode())
    done = subprocess.run([sys.executable, "-c", code], input=content, capture_output=True)
    assert done.stdout.decode().strip() == "[100.0, 100.0]"


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1 << 18)
    peaks = []
    for rows in (300_000, 1_500_000):
        pl.DataFrame({"time": np.arange(rows) + START * 1000, "price": 1.5}).write_csv(
            tmp_path / "x"
        )
        tracemalloc.start()
        assert sum(map(len, open_ticks(tmp_path / "x"))) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


TIMES = pd.to_datetime(["2024-01-22 10:00:00.000000001", "2024-01-22 10:00:01.500000000"])


@pytest.mark.parametrize(
    "make",
    [
        lambda: pd.DataFrame({"time": TIMES, "price": [1.1, 2], "note": [{}, None]}),
        lambda: pd.DataFrame({"Close": np.float32([1.1, 2])}, index=TIMES),
        lambda: pd.Series([1.1, 2], index=TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        lambda: pd.DataFrame({("Open", "A"): 5, ("Close", "A"): [1.1, 2]}, index=TIMES),
        lambda: pd.DataFrame({"ts": TIMES.asi8, "price": [1.1, 2]}).convert_dtypes(),
        lambda: pd.DataFrame({"ts": TIMES.astype(str), "price": ["1.1", "2"]}, index=[7, 9]),
        lambda: pl.DataFrame({"time": TIMES.to_numpy(), "price": [1.1, 2], "x": [[1], [2]]}).lazy(),
    ],
)
def test_frames_are_read_without_pyarrow(monkeypatch, make):
    frame = make()
    monkeypatch.setattr(pl, "from_pandas", None)
    found = read(frame)
    assert (found.times, found.prices) == (TIMES.asi8.tolist(), [1.1, 2])


@pytest.mark.parametrize(
    "content", ["0.5\n1.25\n7\n", "t\n0.5\n1.25\n7", "time,mag\n0.5,6\n1.25,6\n7,6", "[0.5,1.25,7]"]
)
def test_bare_event_times_keep_their_unit(tmp_path, content):
    found = read(save(tmp_path, content))
    assert (found.kinds, found.times, found.prices) == ({"events"}, [0.5, 1.25, 7], [])


def test_events_have_types_marks_and_exact_gaps(tmp_path):
    lines = ["time,type,loss", f"{START}000000001,10,5", f"{START}000000003,9,6.5"]
    events = read_events(save(tmp_path, lines), type_column="type", mark_column="loss")
    assert (events.origin, events.times.tolist()) == (START * SECOND + 1, [0, 2e-9])
    assert (events.type_names, events.types.tolist()) == (["9", "10"], [1, 0])
    assert (events.kind, events.marks.tolist()) == ("events", [5, 6.5])


def test_a_table_gets_numeric_columns_and_nulls(tmp_path):
    frame = read_table(save(tmp_path, "Trial\n\nid;arm;dose\n1;a;0,5\n2;b;.\n", encoding="utf-16"))
    assert frame.rows() == [(1, "a", 0.5), (2, "b", None)]
    assert frame.columns == ["id", "arm", "dose"]


@pytest.mark.parametrize(
    ("name", "kind", "count", "last"),
    [
        ("japan_quakes.csv", "events", 483, 34_710.04),
        ("fiji_vanuatu.csv", "events", 1076, 9118.09),
        ("danish.csv", "events", 2167, 4015 * 86_400),
        ("bmw.csv", "bars", 6146, 8603 * 86_400),
        ("audusd_midprice_changes.csv.gz", "events", 246_661, 435_596.62),
    ],
)
def test_the_research_data_read_as_events(reference_data, name, kind, count, last):
    events = read_events(reference_data / name)
    assert (events.kind, len(events.times)) == (kind, count)
    assert events.times[-1] == pytest.approx(last, abs=0.01)
