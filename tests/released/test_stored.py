"""What users stored with a release opens whole in this one."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import streamhawkes as sh
from tests.fixtures.make_state import CONFIG, TICKS
from tests.released.store import MODELS, SMALL
from tests.servers import Broker
from tests.serving import Desk, Embedded, replayed

RELEASES = sorted((Path(__file__).parents[1] / "fixtures" / "released").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def assert_holds(found, wanted):
    """`found` may have gained keys, and another processor may round differently."""
    assert len(found) == len(wanted)
    for now, then in zip(found, wanted, strict=True):
        for name, value in then.items():
            assert now[name] == (pytest.approx(value, rel=1e-9) if type(value) is float else value)


def keys(document, path=""):
    if isinstance(document, dict):
        return {key for name, part in document.items() for key in keys(part, f"{path}/{name}")}
    parts = document if isinstance(document, list) else ()
    return {path}.union(*(keys(part, path) for part in parts))


def test_models(stored):
    for name, model in MODELS.items():
        assert sh.load_model(stored / f"model_{name}.json").params == model.params


def test_a_snapshot_carries_on(stored):
    engine = sh.Engine.restore((stored / "snapshot.zip").read_bytes(), defer_refits=True)
    ticks, records = zip(*json.loads((stored / "snapshot_following.json").read_text()), strict=True)
    assert_holds([engine.update(sh.Tick(*tick))._asdict() for tick in ticks], records)


def test_a_state_folder_replays_and_carries_on(stored, tmp_path):
    folder = stored / "served" / "state"
    published = json.loads((stored / "served" / "published.json").read_text())
    with (
        Broker(tmp_path) as broker,
        Desk(broker) as desk,
        Embedded(broker, folder, CONFIG, name="a"),
    ):
        desk.send("A", TICKS[259])
        published["A"] += desk.wait_for("A", 1)
    assert published["A"][-1]["seq"] == 260
    again = replayed(folder)
    for symbol, records in published.items():
        assert_holds(again[symbol], records)


def test_a_run_folder_resumes(stored, cli, monkeypatch):
    monkeypatch.chdir(stored)
    before = (stored / "run" / "X" / "part-000000.parquet").read_bytes()
    done = cli("replay", "first.csv", "second.csv", "--workers=1", "--out=run", *SMALL)
    assert done.returncode == 0, done.stderr
    assert (stored / "run" / "X" / "part-000000.parquet").read_bytes() == before
    later = pl.read_parquet(stored / "run" / "X" / "part-000001.parquet")
    assert later["seq"].to_list() == list(range(111, 131))
    assert later["var_99"].null_count() == 0


def test_the_backtest_json_keeps_its_keys(stored, cli):
    now = json.loads(cli("backtest", stored / "first.csv", "--json", *SMALL).stdout)
    assert not keys(json.loads((stored / "backtest.json").read_text())) - keys(now)
