"""State folders that released versions wrote must keep opening whole."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from streamhawkes.live.store.journal import JournalReader, Kind, journal_end
from tests.fixtures.make_state import ARRIVING, CONFIG, TICKS
from tests.servers import wait_until
from tests.serving import Embedded, replayed

STORED = Path(__file__).parents[2] / "fixtures" / "state_v1"
STATUS = "streamhawkes/a/status"


def assert_same(found, wanted):
    assert found.keys() == wanted.keys()
    for symbol, records in wanted.items():  # another processor may round differently
        assert found[symbol] == [
            {name: pytest.approx(x, rel=1e-9) if type(x) is float else x for name, x in r.items()}
            for r in records
        ]


def test_the_stored_journal_has_every_kind_of_entry():
    journal = STORED / "state" / "journal"
    with closing(JournalReader(journal, 0)) as reader:
        end = journal_end(journal)
        assert {entry.kind for entry in iter(lambda: reader.read(end), None)} == set(Kind) - {
            Kind.REFIT
        }


@pytest.mark.parametrize("from_the_start", [True, False])
def test_it_replays_to_what_was_published(tmp_path, from_the_start):
    published = json.loads((STORED / "published.json").read_text())
    folder = shutil.copytree(STORED / "state", tmp_path / "state")
    if not from_the_start:
        min((folder / "snapshots").iterdir()).unlink()
        published["A"] = published["A"][210:]
    assert_same(replayed(folder), published)


def test_serve_carries_on_from_it(tmp_path, broker, desk):
    folder = shutil.copytree(STORED / "state", tmp_path / "state")
    with Embedded(broker, folder, CONFIG, name="a"):
        wait_until(lambda: "other/BTC%2FUSD" in str(desk.on(STATUS)), "a subscription")
        desk.send("A", *TICKS[258:])
        desk.send("", ARRIVING[5], topic="other/BTC%2FUSD")
        (moved,), (record,) = desk.wait_for("BTC/USD", 1), desk.wait_for("A", 1)
    assert (moved["seq"], record["seq"]) == (6, 260)
    assert record["intensity"] > 0
    assert record["var_99"] > 0
