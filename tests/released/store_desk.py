"""Write a state folder and a cluster that have books, splits and every optional field."""

import json
import shutil
import tempfile
from pathlib import Path

from streamhawkes.live.jetstream.embedded import LocalServers
from tests.live.test_books import DAILY, day, hold
from tests.servers import Broker, wait_until
from tests.serving import Desk, Embedded

CONFIG = DAILY | {"short": True, "steps": [5], "overnight": True, "risk_window": 70, "window": 50}
SETTINGS = {"limit": "main=1000", "name": "a"}
DAYS = 90


def ticks_of(number):
    ranges = {"high": 1.01, "low": 0.98}
    return [t | {name: t["price"] * by for name, by in ranges.items()} for t in day(number)]


def serve(store, scratch):
    """Returns what was published."""
    with Broker(scratch) as broker, Desk(broker, "forecasts/#", "books/#") as desk:
        with Embedded(broker, store, CONFIG, **SETTINGS) as service:
            desk.send("", [*hold(A=1e6), {"symbol": "B", "quantity": -50}], topic="positions/main")
            desk.send("all", *map(ticks_of, range(70)), b"not a tick")
            wait_until(lambda: service.metric("refits_total", model="book"), "a book's refit")
            desk.send("", {"ratio": 1.01, "time": day(80)[0]["time"]}, topic="splits/B")
        with Embedded(broker, store, CONFIG, **SETTINGS):
            desk.send("all", *map(ticks_of, range(70, DAYS)))
            published = {symbol: desk.wait_for(symbol, DAYS) for symbol in "ABCD"}
            wait_until(lambda: len(closed_bars(desk)) == DAYS - 1, "the book")
        return published | {"main": closed_bars(desk)}


def closed_bars(desk):
    return list({bar["time"]: bar for bar in desk.on("books/main") if bar["closed"]}.values())


def main(folder):
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        published = serve(scratch / "folder" / "state", scratch / "first")
        (scratch / "folder" / "state" / "lock").unlink()
        (scratch / "folder" / "published.json").write_text(json.dumps(published))
        with LocalServers(scratch / "cluster", 1) as servers:
            published = serve(servers.address, scratch / "second")
            servers.processes[0].terminate()
            servers.processes[0].wait()
        for path in (scratch / "cluster").glob("n0.*"):
            path.unlink()
        (scratch / "cluster" / "published.json").write_text(json.dumps(published))
        for kind in ("folder", "cluster"):
            shutil.make_archive(folder / f"desk_{kind}", "xztar", scratch / kind)
