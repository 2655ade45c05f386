"""Brokers that limit, deny or forget: the service says so, and carries on where it can."""

import json
import re
import socket
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest

from streamhawkes.errors import ParameterError
from streamhawkes.feeds.messages.payloads import split_array
from streamhawkes.live.mqtt.embedded import LOOPBACK, free_port
from tests.offline import FIXED, MODEL, expected
from tests.servers import Broker, needs_mosquitto, self_signed, wait_until
from tests.serving import Desk, Embedded, make_ticks

pytestmark = needs_mosquitto

TOPICS = "forecasts/#", "current/#", "streamhawkes/+/status"
STATUS = "streamhawkes/a/status"


@contextmanager
def without_mqtt_5(broker):
    """The broker, behind a relay that hangs up on MQTT 5 as an older broker does."""

    def carry(source, target, first=b""):
        with suppress(OSError):
            target.sendall(first)
            while data := source.recv(65536):
                target.sendall(data)
        for end in (source, target):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        source.close()

    def accept():
        with suppress(OSError):
            while True:
                client = listener.accept()[0]
                if b"MQTT\x05" in (first := client.recv(65536)):
                    client.close()
                    continue
                server = socket.create_connection((LOOPBACK, broker.port))
                for ends in ((client, server, first), (server, client)):
                    threading.Thread(target=carry, args=ends, daemon=True).start()

    with socket.create_server((LOOPBACK, 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield SimpleNamespace(url=f"mqtt://{LOOPBACK}:{listener.getsockname()[1]}")
        listener.shutdown(socket.SHUT_RDWR)


@contextmanager
def running(folder, configuration="", is_old=False, **settings):
    with (
        Broker(folder, f"allow_anonymous true\n{configuration}") as broker,
        Desk(broker, *TOPICS) as desk,
        without_mqtt_5(broker) as old,
        Embedded(
            old if is_old else broker, folder / "state", FIXED, MODEL, name="a", **settings
        ) as service,
    ):
        yield broker, desk, service


def trouble(desk, service, kind):
    """What the status says of it, once the metric agrees."""
    wait_until(lambda: service.metric("trouble", kind=kind), kind)
    return wait_until(lambda: (desk.on(STATUS) or [{}])[-1].get("troubles", {}).get(kind), kind)


def test_arrays_split_between_records_whatever_a_symbol_holds():
    records = [{"symbol": '},{"symbol":', "seq": n} for n in range(50)]
    payload = json.dumps(records, separators=(",", ":")).encode()
    for most in (1, 80, 81, 500, len(payload) - 1, len(payload)):
        parts = split_array(payload, most)
        assert [record for part in parts for record in json.loads(part)] == records
        assert all(len(part) <= most or len(json.loads(part)) == 1 for part in parts)
    assert len(parts) == 1


@pytest.mark.parametrize(
    ("limit", "is_old"),
    [
        ("max_packet_size 131072", True),
        ("max_packet_size 40000", False),
        ("max_packet_size 40000", True),
        ("message_size_limit 40000", False),
    ],
)
def test_an_array_over_the_packet_limit_is_split(tmp_path, limit, is_old):
    ticks = make_ticks(500)
    with running(tmp_path, limit, is_old) as (_, desk, service):
        desk.send("A", ticks[:-1], ticks[-1])
        assert desk.wait_for("A", 500) == expected("A", ticks)
        assert service.metric("messages_undelivered_total") == 0


@pytest.mark.parametrize("is_old", [False, True])
def test_a_record_that_cannot_pass_does_not_block_the_rest(tmp_path, is_old):
    with running(tmp_path, "max_packet_size 560", is_old, update_every=0) as (_, desk, service):
        desk.send("L" * 128, *make_ticks(1))
        desk.send("A", *make_ticks(3))
        desk.wait_for("A", 3)
        assert "forecasts/LLL" in trouble(desk, service, "undeliverable")
        assert service.metric("messages_undelivered_total") == 1


def test_an_access_list_that_denies_publishing_is_named(tmp_path, caplog):
    rules = "topic readwrite ticks/#\ntopic readwrite streamhawkes/#\ntopic read forecasts/#\n"
    (tmp_path / "acl").write_text(rules + "topic write forecasts/B\n")
    with running(tmp_path, f"acl_file {tmp_path / 'acl'}") as (_, desk, service):
        desk.send("A", *make_ticks(4))
        assert "denies publishing on forecasts/A" in trouble(desk, service, "publish_denied")
        wait_until(lambda: service.metric("messages_undelivered_total") == 4, "four denials")
        assert service.get("/readyz")[0] == 503
        desk.send("B", *make_ticks(2))
        desk.wait_for("B", 2)
    assert "denies publishing" in caplog.text


@pytest.mark.parametrize("is_old", [False, True])
def test_a_broker_without_retained_messages(tmp_path, is_old, caplog):
    with running(tmp_path, "retain_available false", is_old, update_every=0.1) as (
        _,
        desk,
        service,
    ):
        desk.send("A", *make_ticks(3))
        desk.wait_for("A", 3)
        wait_until(lambda: desk.on("current/A"), "a periodic forecast")
        assert trouble(desk, service, "no_retain") in caplog.text


def test_a_lost_session_is_named_and_a_kept_one_is_not(tmp_path, caplog):
    with running(tmp_path) as (broker, desk, service):
        broker.restart()
        desk.send("A", *make_ticks(1))
        desk.wait_for("A", 1)
        assert service.metric("sessions_lost_total") == 0
        broker.stop()
        (broker.folder / "mosquitto.db").unlink()
        broker.start()
        assert trouble(desk, service, "session_lost") in caplog.text
        assert service.metric("sessions_lost_total") == 1


def test_late_ticks_bring_the_advice_that_saves_them(tmp_path):
    ticks = [{"time": 1_700_000_000_000 + 50 * (n ^ 1), "price": 1.0} for n in range(100)]
    with running(tmp_path) as (broker, desk, service):
        desk.send("A", *ticks)
        advice = re.search(r"--reorder (\w+) would", trouble(desk, service, "late_ticks"))[1]
        assert 0.05 <= service.metric("reorder_wanted_seconds") <= 2
        with Embedded(broker, tmp_path / "other", FIXED, MODEL, topic="other/#", reorder=advice):
            desk.send("", ticks, topic="other/B")
            assert len(desk.wait_for("B", 100)) == 100


def test_a_dead_feed_is_called_stale(tmp_path):
    ticks = [{"time": 1_700_000_000_000 + 100 * n, "price": 1.0} for n in range(300)]
    with running(tmp_path, update_every=0.2) as (_, desk, service):
        desk.send("A", ticks)
        assert not wait_until(lambda: desk.on("current/A"), "a periodic forecast")[0]["stale"]
        wait_until(lambda: desk.on("current/A")[-1]["stale"], "a stale feed")
        assert service.metric("stale", symbol="A") == service.metric("symbols_stale") == 1
        desk.send("A", ticks[-1] | {"time": ticks[-1]["time"] + 100})
        wait_until(lambda: not desk.on("current/A")[-1]["stale"], "a feed that is back")


def test_epochs_rise_whenever_seq_starts_again(tmp_path, cli):
    ticks = make_ticks(4)
    with Broker(tmp_path) as broker, Desk(broker) as desk:
        for n, (folder, config) in enumerate([("a", {}), ("a", {"order": 1}), ("b", {})]):
            with Embedded(broker, tmp_path / folder, config, rewarm=True, topic=f"{folder}/#"):
                desk.send("", ticks[n], topic=f"{folder}/A")
                desk.wait_for("A", n + 1)
                if folder == "b":
                    assert "forgotten A" in cli("reset", "A", "--broker", broker.url).stdout
                    desk.send("", [ticks[3]], topic="b/A")
                    desk.wait_for("A", 4)
        records = desk.live_records("A")
    assert [(record["seq"], record["id"]) for record in records] == [(1, n) for n in range(4)]
    epochs = [record["epoch"] for record in records]
    assert epochs == sorted(set(epochs))


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_it_serves_over_websockets_within_the_packet_limit(tmp_path, scheme):
    port, ticks, settings = free_port(), make_ticks(2000), {}
    listener = f"max_packet_size 50000\nlistener {port} {LOOPBACK}\nprotocol websockets"
    if scheme == "wss":
        settings["ca_file"], key = self_signed(tmp_path)
        listener += f"\ncertfile {settings['ca_file']}\nkeyfile {key}"
    address = SimpleNamespace(url=f"{scheme}://{LOOPBACK}:{port}")
    with (
        Broker(tmp_path, f"allow_anonymous true\n{listener}") as broker,
        Desk(broker) as desk,
        Embedded(address, tmp_path / "state", FIXED, MODEL, **settings) as service,
    ):
        desk.send("A", *ticks[:500], ticks[500:1000], ticks[1000:1500], ticks[1500:])
        assert desk.wait_for("A", 2000) == expected("A", ticks)
        assert service.metric("disconnections_total") == 0
        if scheme == "wss":
            with pytest.raises(ParameterError, match="CERTIFICATE_VERIFY_FAILED"):
                Embedded(address, tmp_path / "untrusting", FIXED, MODEL).__enter__()
