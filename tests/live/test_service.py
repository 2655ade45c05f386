import json
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from streamhawkes.errors import InputError, ParameterError
from streamhawkes.feeds.messages.fields import read_time
from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.mqtt.broker import BrokerSettings
from streamhawkes.live.mqtt.embedded import free_port
from streamhawkes.live.settings import ServeSettings
from tests.offline import FIXED, MODEL, expected
from tests.servers import Broker, Listener, needs_mosquitto, self_signed, wait_until
from tests.serving import (
    COMPILING,
    QUICK,
    START,
    Desk,
    Embedded,
    make_ticks,
    replayed,
    set_aside,
    subscriptions,
)


def test_a_starting_model_gives_the_plain_engines_forecasts(store, broker, desk):
    ticks = make_ticks(300)
    others = [tick | {"symbol": "BC"[n % 2]} for n, tick in enumerate(ticks[:10])]
    with Embedded(broker, store, FIXED, MODEL):
        desk.send("A", *ticks[:100], ticks[100:])
        desk.send("mixed", others)
        assert desk.wait_for("A", 300) == expected("A", ticks)
        desk.wait_for("C", 5)
    assert [type(message) for message in desk.on("forecasts/A")] == [dict] * 100 + [list]
    assert desk.on("forecasts/C") == [expected("C", others[1::2])]


def test_bad_messages_are_counted_and_set_aside_once(store, broker, desk):
    ticks = make_ticks(4)
    bad = {
        "malformed": b"\xff{not json",
        "oversized": b" " * (2 << 20),
        "too_deep": b"[" * 5000,
        "late": {"time": START - 1, "price": 1.0},
        "future": {"time": "2200-01-01T00:00:00Z", "price": 1.0},
        "bad_price": [ticks[1], {"time": START, "price": -1}],
        "mixed_kinds": {"time": ticks[1]["time"], "bid": 1, "ask": 2},
    }
    with Embedded(broker, store, FIXED, MODEL) as service:
        desk.send("A", ticks[0], *bad.values(), *ticks[2:], ticks[3])
        assert desk.wait_for("A", 4) == expected("A", ticks)
        wait_until(lambda: service.metric("ticks_skipped_total", reason="duplicate"), "the last")
        for reason in bad:
            assert service.metric("ticks_refused_total", reason=reason) == 1
        assert service.metric("ticks_accepted_total") == 4
    lines = set_aside(service.folder)
    assert [line["reason"] for line in lines] == list(bad)
    assert lines[0]["payload"] == "\\xff{not json"
    assert lines[4]["tick"]["time"].startswith("2200-01-01")


def test_awkward_symbols_stay_text(tmp_path, store, broker, desk):
    symbols = ["BTC/USD", "a+b", "#", "../x", 'say "hi"\n', "=1+1", "円", "$SYS"]
    ticks = make_ticks(2)
    with Embedded(broker, store, FIXED, MODEL) as service:
        for symbol in symbols:
            desk.send(symbol, *ticks)
            assert desk.wait_for(symbol, 2) == expected(symbol, ticks)
            assert service.metric("symbol_ticks_total", symbol=symbol) == 2
    assert sorted(replayed(service.folder)) == sorted(symbols)
    assert {path.name for path in tmp_path.iterdir()} <= {"broker", "state"}


def test_a_quiet_symbol_keeps_current_without_changing_its_forecasts(store, broker, desk):
    ticks = make_ticks(101)
    with Embedded(broker, store, FIXED, MODEL, update_every=0.1) as service:
        desk.send("A", ticks[:100])
        wait_until(lambda: len(desk.on("current/A")) >= 4, "periodic forecasts")
        earliest, first, *_, last = desk.on("current/A")
        assert earliest["seq"] == first["seq"] == last["seq"] == 100
        assert ticks[99]["time"] <= read_time(earliest["time"])  # equal if the tick had just come
        assert ticks[99]["time"] < read_time(first["time"]) < read_time(last["time"])
        assert first["intensity"] > last["intensity"] > service.metric("intensity", symbol="A") > 0
    with Listener(broker, "current/A") as latecomer:
        assert json.loads(latecomer.until(len)[0][1])["seq"] == 100
    with Embedded(broker, service.folder, FIXED, MODEL):
        desk.send("A", ticks[100])
        assert desk.wait_for("A", 101) == expected("A", ticks)


def test_its_own_retained_forecast_is_not_taken_for_a_tick(tmp_path):
    ticks = make_ticks(3)
    with (
        Broker(tmp_path, embedded=True) as broker,
        Desk(broker, "forecasts/#", "current/#") as desk,
    ):
        with Embedded(broker, tmp_path / "state", FIXED, MODEL, update_every=0.1) as service:
            desk.send("A", ticks[:2])
            wait_until(lambda: desk.on("current/A"), "a periodic forecast")
        with Embedded(broker, service.folder, FIXED, MODEL) as service:
            desk.send("A", ticks[2])
            assert desk.wait_for("A", 3) == expected("A", ticks)
            assert service.metric("ticks_skipped_total", reason="echo") == 1


def test_a_held_tick_is_released_by_the_clock_and_replay_agrees(store, broker, desk):
    ticks = [{"time": START, "price": 1.0}, {"time": START + 10**12, "price": 2.0}]
    with Embedded(broker, store, FIXED, MODEL) as service:
        desk.send("A", *ticks)
        assert desk.wait_for("A", 2) == expected("A", ticks)
    assert replayed(service.folder) == {"A": expected("A", ticks)}


def test_the_metrics_agree_with_the_engine_and_their_labels_are_bounded(tmp_path, broker, desk):
    ticks = make_ticks(1200)
    with Embedded(broker, tmp_path / "state", QUICK, metric_symbols=2) as service:
        desk.send("A", ticks[:600])
        for model in ("arrivals", "tail"):
            wait_until(lambda m=model: service.metric("model_age_seconds", model=m), "a refit")
        desk.send("A", ticks[600:])
        desk.send("B", ticks[0])
        desk.send("C", ticks[0])
        desk.wait_for("C", 1)
        status = service.service.pump.processor.engine.status("A")
        label = {"symbol": "A", "level": "0.95"}
        assert service.metric("var_breaches_total", **label) == status.breaches[0.95] > 0
        expected_breaches = service.metric("var_expected_breaches_total", **label)
        assert expected_breaches == pytest.approx(0.05 * status.bars_scored)
        assert service.metric("expected_shortfall", **label) > 0
        test = stats.kstest(status.residuals, "uniform")
        assert service.metric("residual_ks_distance") == pytest.approx(test.statistic)
        assert service.metric("residual_ks_p_value") == pytest.approx(test.pvalue, abs=0.02)
        assert service.metric("intensity", symbol="B") is None  # still warming up
        assert service.metric("symbol_ticks_total", symbol="B") == 1
        assert service.metric("symbol_ticks_total", symbol="C") is None
        assert (service.metric("symbols"), service.metric("symbols_without_metrics")) == (3, 1)
        wait_until(lambda: service.metric("latency_seconds_count") == 4, "acknowledgements")
        wait_until(lambda: service.metric("backlog_bytes") == 0, "no backlog")


@pytest.mark.parametrize("types", [("buy", "sell"), ("A", "B/C")])
def test_each_event_type_has_metrics(store, broker, desk, types):
    by_side = "buy" in types
    config = {"sides": True} if by_side else {"groups": [types]}
    kinds = np.random.default_rng(1).choice(types, 200).tolist()
    field = "side" if by_side else "symbol"
    ticks = [tick | {field: kind} for tick, kind in zip(make_ticks(200), kinds, strict=True)]
    with Embedded(broker, store, config | {"warmup": 100, "risk": "off"}) as service:
        desk.send("A", ticks[:150])
        wait_until(lambda: service.metric("refits_total", outcome="adopted"), "a refit")
        desk.send("A", ticks[150:])
        live = desk.wait_for("A", 200 if by_side else kinds.count("A"))
        for kind in types:
            label = {"symbol": "A" if by_side else kind, "type": kind}
            assert service.metric("type_intensity", **label) > 0
            assert 0 < service.metric("type_p_next", **label) <= 1
            assert math.isfinite(live[-1][f"intensity_{kind}"])
    assert replayed(service.folder)["A"] == live


def test_two_services_cannot_share_a_folder_or_a_port(tmp_path, broker):
    with Embedded(broker, tmp_path / "state", FIXED) as service:
        with pytest.raises(InputError, match="another streamhawkes serve is using"):
            Embedded(broker, service.folder, FIXED).__enter__()
        with pytest.raises(ParameterError, match="cannot serve metrics on"):
            Embedded(broker, tmp_path / "other", FIXED, metrics_port=service.port).__enter__()


@needs_mosquitto
def test_a_topic_that_is_no_longer_asked_for_is_dropped(store, broker, desk):
    ticks = make_ticks(3)
    with Embedded(broker, store, FIXED, MODEL, topic="ticks/A,ticks/B") as service:
        pass
    desk.send("B", ticks[0])  # queued while it was still asked for
    with Embedded(broker, service.folder, FIXED, MODEL, topic="ticks/A"):
        wait_until(lambda: "ticks/B" not in subscriptions(store), "the unsubscription")
        desk.send("B", ticks[1])
        desk.send("A", ticks[2])
        desk.wait_for("A", 1)
    assert len(desk.records("B")) == 1


def test_it_waits_for_a_broker_that_starts_later(tmp_path):
    broker = Broker(tmp_path)
    service = Embedded(broker, tmp_path / "state", FIXED)
    with ThreadPoolExecutor(1) as threads:
        starting = threads.submit(service.__enter__)
        wait_until(lambda: "not connected" in service.get("/readyz")[1], "a start", COMPILING)
        with broker:
            starting.result()
            service.__exit__()


@needs_mosquitto
def test_a_refused_password_ends_the_start_and_is_not_shown(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("STREAMHAWKES_PASSWORD", "made-up-password")
    with Broker(tmp_path, "allow_anonymous false") as broker:
        result = cli("serve", "--broker", broker.url, "--state-dir", tmp_path / "s", "--username=u")
    assert result.returncode == 2
    assert f"error: cannot connect to {broker.url}" in result.stderr
    stored = b"".join(path.read_bytes() for path in (tmp_path / "s").rglob("*") if path.is_file())
    assert "made-up" not in result.stderr + result.stdout + stored.decode("latin-1")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--topic", "$share/desk/ticks/#"], "deals one symbol's ticks out"),
        (["--topic", "#"], "the service's own messages"),
        (["--topic", "+/A"], "the service's own messages"),
        (["--topic", "ticks/#", "--topic", "ticks/A"], "could arrive twice"),
        (["--topic", "ticks/+/a,ticks/b/+"], "could arrive twice"),
        (["--topic", "ticks/A#"], "not a topic filter"),
        (["--topic", ","], "at least one"),
        (["--name", "a/b"], "an instance's name"),
        (["--forecast-prefix", "streamhawkes/out"], "the service's own"),
        (["--model", "no-such-model.json"], "no-such-model.json"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_folder(tmp_path, cli, flags, message):
    url = f"mqtt://127.0.0.1:{free_port()}"
    flags = [*flags, "--username=u", "--password-file=absent"]  # so that it could never run on
    result = cli("serve", "--broker", url, "--state-dir", tmp_path / "state", *flags)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


@needs_mosquitto
def test_it_serves_over_tls(tmp_path):
    (certificate, key), port = self_signed(tmp_path), free_port()
    listener = f"listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}"
    ticks, secure = make_ticks(5000), SimpleNamespace(url=f"mqtts://127.0.0.1:{port}")
    with (
        Broker(tmp_path, f"allow_anonymous true\n{listener}") as broker,
        Desk(broker) as desk,
        Embedded(secure, tmp_path / "state", FIXED, MODEL, ca_file=certificate),
    ):
        desk.send("A", *ticks[:100], ticks[100:])
        assert desk.wait_for("A", 5000) == expected("A", ticks)


def test_the_manual_lists_every_metric_and_setting():
    manual = (Path(__file__).parents[2] / "docs" / "serve.md").read_text()
    for family in Metrics("a").registry.collect():
        name = family.name.removeprefix("streamhawkes_") + "_total" * (family.type == "counter")
        assert f"`{name}`" in manual or name.startswith("process_")
    for setting in ServeSettings.model_fields.keys() - BrokerSettings.model_fields.keys():
        assert f"`--{setting.replace('_', '-')}`" in manual
