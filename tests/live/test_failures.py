"""The service as a real process, against Mosquitto, while things break."""

import os
import random
import resource
import signal
import threading
import time
from pathlib import Path

import pytest

from streamhawkes.live.store.journal import segments
from tests.servers import needs_mosquitto, wait_until
from tests.serving import QUICK_FLAGS, Serve, make_ticks, replayed

pytestmark = [
    needs_mosquitto,
    pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux"),
]

STATUS = "streamhawkes/a/status"


class Feed:
    """Three symbols: single ticks with ids, single ticks without, and arrays."""

    def __init__(self, desk):
        self.desk, self.sent = desk, 0
        self.ticks = {s: make_ticks(20_000, n, ids=s != "B") for n, s in enumerate("ABC")}

    def send(self, count):
        for start in range(self.sent, self.sent + count, 10):
            part = slice(start, start + 10)
            self.desk.send("A", *self.ticks["A"][part])
            self.desk.send("B", *self.ticks["B"][part])
            self.desk.send("C", self.ticks["C"][part])
        self.sent += count

    def check(self):
        """Every tick has its one forecast, in order. Returns them by symbol."""
        found = {symbol: self.desk.wait_for(symbol, self.sent) for symbol in self.ticks}
        for symbol, records in found.items():
            prices = [tick["price"] for tick in self.ticks[symbol][: self.sent]]
            assert [(r["seq"], r["price"]) for r in records] == list(enumerate(prices, 1))
        return found


def state_of(desk):
    return desk.on(STATUS)[-1]["state"]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_for_swap(service):
    wait_until(lambda: service.metric("refits_total", outcome="adopted"), "a refit")


def tear_journal(folder, chance):
    """As a kill inside a write leaves it: the start of an entry that was never acknowledged."""
    paths = list(segments(folder / "journal").values())
    with paths[-1].open("ab") as file:
        file.write(paths[0].read_bytes()[64 : 64 + chance.randrange(1, 60)])


def test_twenty_kills_lose_no_tick_and_change_no_forecast(tmp_path, broker, desk):
    chance, feed = random.Random(3), Feed(desk)
    flags = [*QUICK_FLAGS, "--name=a", "--snapshot-every=0.2"]
    with Serve(broker, tmp_path / "state", *flags) as service:
        for kill in range(20):
            feed.send(20)
            if kill % 4 == 0:  # so that swaps fall shortly before the kill
                feed.send(100)
                wait_for_swap(service)
            goal = len(desk.messages) + chance.randrange(1, 150)
            sender = threading.Thread(target=feed.send, args=(100,))
            sender.start()
            deadline = time.monotonic() + 120
            while len(desk.messages) < goal and time.monotonic() < deadline:
                time.sleep(0.001)
            workers = service.workers()
            service.kill()
            sender.join()
            wait_until(lambda: state_of(desk) == "lost", "the last will")
            wait_until(lambda: not any(map(is_running, workers)), "the workers to end")  # noqa: B023
            if kill % 3 == 1:
                tear_journal(service.folder, chance)
            if kill == 9:
                broker.restart()
            service.start(wait=kill % 4 == 3)  # else the next kill may come in the recovery
        feed.send(100)
        live = feed.check()
        assert service.terminate() == 0

    assert replayed(service.folder) == live
    assert len({record["model_version"] for record in live["A"]}) > 3
    assert live["A"][-1]["var_99"] > 0
    assert "torn or damaged" in service.log.read_text()
    assert not list((service.folder / "refused").iterdir())
    arrived = sum(len(desk.on(f"forecasts/{symbol}")) for symbol in "AB")
    assert arrived > 2 * feed.sent, "no forecast was repeated, so none was compared"


def test_a_broker_restart_in_mid_flow_loses_nothing(store, broker, desk):
    feed = Feed(desk)
    with Serve(broker, store, "--name=a", "--warmup=9999", "--risk=off") as service:
        service.process.send_signal(signal.SIGSTOP)
        feed.send(1000)
        service.process.send_signal(signal.SIGCONT)
        wait_until(lambda: desk.on("forecasts/A"), "a first forecast")
        broker.stop()
        wait_until(lambda: service.get("/readyz")[0] == 503, "the loss to show")
        assert service.get("/healthz")[0] == 200
        broker.start()
        feed.check()
        assert service.metric("disconnections_total") >= 2
        assert service.metric("ticks_refused_total") == 0


def test_a_dead_quiet_link_is_noticed(tmp_path, broker, desk):
    with Serve(broker, tmp_path / "state", "--keepalive=1") as service:
        broker.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: service.metric("connected") == 0, "the keepalive")
        broker.process.send_signal(signal.SIGCONT)
        desk.send("A", *make_ticks(5))
        assert len(desk.wait_for("A", 5)) == 5


@pytest.mark.parametrize(("blow", "cause"), [(signal.SIGKILL, "crashed"), (signal.SIGSTOP, "hung")])
def test_a_lost_worker_costs_one_refit(tmp_path, broker, desk, blow, cause):
    ticks = make_ticks(400)
    flags = ["--warmup=50", "--risk=off", *["--refit-timeout=2"] * (cause == "hung")]
    with Serve(broker, tmp_path / "state", *flags) as service:
        desk.send("A", ticks[:60])
        (worker,) = wait_until(service.workers, "a worker")
        os.kill(worker, blow)
        desk.send("A", ticks[60:70])
        assert len(desk.wait_for("A", 70)) == 70
        wait_until(lambda: service.metric("refits_total", outcome="failed"), "the failure")
        assert service.metric("refit_worker_failures_total", cause=cause) == 1
        assert not is_running(worker)
        desk.send("A", ticks[70:399])
        if cause == "crashed":
            wait_for_swap(service)
            desk.send("A", ticks[399])
            assert desk.wait_for("A", 400)[-1]["intensity"] > 0
        else:  # on a busy machine, a new worker may not even start within this timeout
            wait_until(lambda: service.metric("refits_total") == 2, "another refit")
        assert service.terminate() == 0
    assert replayed(service.folder)["A"] == desk.wait_for("A", 399)


def test_a_full_disk_stops_acknowledgements_and_fails_the_health_check(tmp_path, broker, desk):
    feed, unlimited = Feed(desk), resource.getrlimit(resource.RLIMIT_FSIZE)
    with Serve(broker, tmp_path / "state", "--name=a", "--warmup=9999", "--risk=off") as service:
        feed.send(50)
        feed.check()
        (segment,) = segments(service.folder / "journal").values()
        room = segment.stat().st_size + 1000
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (room, unlimited[1]))
        feed.send(100)
        wait_until(lambda: state_of(desk) == "unhealthy", "the status")
        status, text = service.get("/healthz")
        assert (status, "cannot write the journal" in text) == (503, True)
        assert service.metric("healthy") == 0
        wait_until(lambda: service.metric("connected", link="ticks") == 0, "the disconnection")
        assert len(desk.records("A")) < 61

        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, unlimited)
        live = feed.check()  # the broker still had them, so they were not acknowledged
        assert service.get("/healthz")[0] == 200
        assert service.terminate() == 0
    assert replayed(service.folder) == live


def test_sigterm_drains_and_a_restart_repeats_nothing(store, broker, desk):
    ticks = make_ticks(3000, ids=False)
    flags = ["--name=a", "--warmup=9999", "--risk=off", "--drain-timeout=100"]
    with Serve(broker, store, *flags) as service:
        service.process.send_signal(signal.SIGSTOP)
        desk.send("A", *ticks)
        service.process.send_signal(signal.SIGCONT)
        wait_until(lambda: desk.on("forecasts/A"), "a first forecast")
        assert service.terminate() == 0
        wait_until(lambda: state_of(desk) == "stopped", "the goodbye")
        answered, journalled = desk.on("forecasts/A"), replayed(service.folder)["A"]
        # A cluster leaves its backlog to the next owner.
        assert answered == (journalled if isinstance(store, Path) else journalled[: len(answered)])

        service.start()
        desk.wait_for("A", 3000)
        assert service.terminate() == 0
    assert [record["price"] for record in desk.on("forecasts/A")] == [t["price"] for t in ticks]
    assert "Traceback" not in service.log.read_text()
