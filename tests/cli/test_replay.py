import io
import json

import polars as pl
import pytest

import streamhawkes as sh
from tests.feeds.reading import save
from tests.feeds.test_replay import sample_lines
from tests.markets import trades


@pytest.fixture
def daily(tmp_path):
    return save(tmp_path, sample_lines("sp500", 700), "spx.csv")


def test_it_writes_the_records_and_a_summary(cli, daily, tmp_path):
    done = cli("replay", daily, "--out", tmp_path / "out.parquet")
    assert done.returncode == 0
    assert pl.read_parquet(tmp_path / "out.parquet").equals(sh.replay(daily))
    assert done.stdout.startswith("700 ticks of 1 symbol, 1999-01-04 to ")
    assert "var_99" in done.stdout
    assert "price: Adj Close" in done.stderr


def test_standard_output_holds_only_the_records(cli, daily):
    done = cli("replay", daily, "--out", "-")
    assert pl.read_csv(io.StringIO(done.stdout)).shape == (700, 16)
    assert "700 ticks" in done.stderr


def test_settings_come_from_a_file_and_flags_win(cli, daily, tmp_path):
    settings = save(tmp_path, "levels = [0.975]\n[input]\nprice-column = 'Open'\nsymbol = 'A'")
    done = cli("replay", daily, "--config", settings, "--symbol", "B", "--json")
    assert json.loads(done.stdout)["symbols"]["B"]["latest"]["var_97_5"] > 0
    assert "price: Open" in done.stderr


def test_the_summary_says_why_fields_are_null(cli, tmp_path):
    lines = ["time,price", *(f"{1_700_000_000 + 60 * n},100" for n in range(400))]
    done = cli("replay", save(tmp_path, lines))
    assert done.returncode == 0
    assert "x: intensity and hazard are null: " in done.stdout
    assert "x: VaR and ES are null: " in done.stdout


def test_a_bad_row_gets_one_line_and_no_output(cli, tmp_path):
    path = save(tmp_path, ["time,price", "1700000000,1", "1700000001,-1"])
    done = cli("replay", path, "--out", tmp_path / "out.csv")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "row 3: the price is negative" in done.stderr
    assert list(tmp_path.iterdir()) == [path]
    assert "Rows left out: 1 with a bad price" in cli("replay", path, "--on-error", "skip").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--window", "-5"], "window cannot be '-5'"),
        (["--levels", "95"], "from 0.9 to 0.999"),
        (["--price-column", "Bid"], "no column 'Bid'"),
        (["--model", "absent.json"], "absent.json"),
        (["--out", "absent/out.csv"], "absent/out.csv"),
        (["absent.csv"], "absent.csv: no such file"),
    ],
)
def test_a_mistake_is_named(cli, daily, arguments, cause):
    done = cli("replay", daily, *arguments)
    assert done.returncode == 2
    assert cause in done.stderr


def test_the_input_is_not_overwritten(cli, daily):
    before = daily.read_bytes()
    assert "would overwrite" in cli("replay", daily, "--out", daily).stderr
    assert daily.read_bytes() == before


def test_a_symbol_cannot_steer_the_terminal(cli, tmp_path):
    path = save(tmp_path, ["time,symbol,price", "1700000000,\x1b[2J[bold]x,1"])
    for command in ("replay", "inspect"):
        shown = cli(command, path).stdout
        assert "\x1b" not in shown
        assert "[bold]x" in shown


def test_a_groups_fits_and_closures_are_counted_once(cli, tmp_path):
    days = [trades(200, symbol, seed, day) for day in (0, 1) for seed, symbol in enumerate("ABC")]
    pl.concat(days).sort("time").write_csv(path := tmp_path / "group.csv")
    flags = "--groups=A,B,C", "--risk=off", "--refit-every=0", "--order=1"
    assert "1 fit adopted, 1 closure." in cli("replay", path, *flags).stdout
