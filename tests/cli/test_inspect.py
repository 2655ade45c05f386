import json

import pytest

from streamhawkes.feeds.files.conversion import spool
from tests.feeds.reading import save

START = 1_700_000_000_000


@pytest.fixture
def flawed(tmp_path):
    """A tick a second, with a closure, a spike, two ties and a bad row."""
    rows = [(START + 1000 * n + 7_200_000 * (n >= 600), 100 + n % 2 / 100) for n in range(1000)]
    rows[300] = (rows[300][0], 110)
    rows[10:10] = [rows[9], (rows[9][0], 100.02)]
    lines = ["time;price", *(f"{time};{price}" for time, price in rows), f"{START};0"]
    return save(tmp_path, lines)


@pytest.mark.parametrize("batch_rows", [1, 65_536])
def test_it_finds_what_was_planted(cli, flawed, monkeypatch, batch_rows):
    monkeypatch.setattr(spool, "_MERGED_ROWS", 101)
    monkeypatch.setattr(spool, "BATCH_ROWS", batch_rows)
    report = json.loads(cli("inspect", flawed, "--json").stdout)
    expected = {
        "ticks": 1002, "span": 8199, "ties": 2, "duplicates": 1, "resolution": 1, "closures": 1,
        "longest_gap": 7201, "spikes": 1, "spike_times": ["2023-11-14T22:18:20Z"],
    }  # fmt: skip
    assert {name: report["symbols"]["x"][name] for name in expected} == expected
    assert report["skipped"] == {"bad_price": 1}
    assert report["files"][0]["container"]["separator"] == "semicolon"


def test_it_shows_the_reading_and_the_first_bad_row(cli, flawed):
    done = cli("inspect", flawed)
    assert done.returncode == 0
    for text in ("milliseconds since 1970", "price spikes", "row 1004: the price is zero"):
        assert text in done.stdout
    assert cli("inspect", flawed, "--on-error", "stop").returncode == 2


def test_bare_times_have_no_unit(cli, tmp_path):
    path = save(tmp_path, "0.5\n2\n2\n")
    health = json.loads(cli("inspect", path, "--json").stdout)["symbols"]["x"]
    assert (health["span"], health["ties"], health["resolution"]) == (1.5, 1, None)
    assert "own unit" in cli("inspect", path).stdout


def test_prices_below_zero_are_inspected_with_absolute_losses(cli, tmp_path):
    (tmp_path / "oil.csv").write_text("date,close\n2020-04-17,-1\n2020-04-20,-37.5\n2020-04-21,0\n")
    done = cli("inspect", tmp_path / "oil.csv", "--loss", "absolute", "--json")
    oil = json.loads(done.stdout)["symbols"]["oil"]
    assert (oil["lowest_price"], oil["highest_price"], oil["largest_move"]) == (-37.5, 0, 37.5)
