"""`streamhawkes move` between real instances; test_handover.py has the protocol's corners."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamhawkes.feeds.models import save_model
from streamhawkes.live.mqtt.filters import MOVES, status_topic
from tests.offline import FIXED, MODEL, expected
from tests.servers import Listener, needs_mosquitto, wait_until
from tests.serving import Embedded, Serve, make_ticks, replayed

pytestmark = needs_mosquitto


def test_a_symbol_goes_there_and_back_in_mid_flow(tmp_path, broker, desk, cli):
    ticks, sent, enough = make_ticks(100_000, ids=False), [], threading.Event()

    def keep_sending():
        while not enough.wait(0.002):
            desk.send("BTC/USD", tick := ticks[len(sent)])
            sent.append(tick)

    with (
        Embedded(broker, tmp_path / "a", FIXED, MODEL, name="a") as a,
        Embedded(broker, tmp_path / "b", FIXED, name="b", topic="other/#") as b,
        ThreadPoolExecutor(1) as threads,
    ):
        sending = threads.submit(keep_sending)
        try:
            for source, target in ("ab", "ba"):
                desk.wait_for("BTC/USD", len(sent) + 20)
                result = cli(
                    "move", "BTC/USD", "--from", source, "--to", target, "--broker", broker.url
                )
                assert result.stdout == f"Moved BTC/USD from {source} to {target}.\n", result.stderr
            desk.wait_for("BTC/USD", len(sent) + 20)
        finally:
            enough.set()
        sending.result()
        desk.wait_for("BTC/USD", len(sent))
        assert (a.metric("symbols"), b.metric("symbols")) == (1, 0)
    assert desk.on("forecasts/BTC%2FUSD") == expected("BTC/USD", sent)
    both = replayed(a.folder)["BTC/USD"] + replayed(b.folder)["BTC/USD"]
    assert sorted(both, key=lambda record: record["seq"]) == expected("BTC/USD", sent)


def test_a_move_survives_kills_of_both_sides_after_the_cut(tmp_path, broker, desk, cli):
    ticks = make_ticks(90, ids=False)
    save_model(MODEL, tmp_path / "model.json")
    flags = ["--refit-every=0", "--risk=off", f"--model={tmp_path / 'model.json'}"]
    move = ["move", "X", "--from=a", "--to=b", "--broker", broker.url]
    with (
        Serve(broker, tmp_path / "a", *flags, "--name=a", "--topic=ticks/X") as a,
        Serve(broker, tmp_path / "b", *flags, "--name=b", "--topic=ticks/Y") as b,
        Listener(broker, MOVES) as steps,
        ThreadPoolExecutor(1) as threads,
    ):
        desk.send("X", *ticks[:30])
        desk.wait_for("X", 30)
        with Listener(broker, status_topic("b")) as status:  # it trails /readyz by a moment
            status.until(lambda heard: any(b'"ready"' in payload for _, payload in heard))
        b.process.send_signal(signal.SIGSTOP)  # holds the move up until a can be killed
        moving = threads.submit(cli, *move, "--timeout=300")
        steps.until(lambda heard: any(b'"expect"' in payload for _, payload in heard))
        a.kill()
        b.process.send_signal(signal.SIGCONT)
        steps.until(lambda heard: any(b'"cut"' in payload for _, payload in heard))
        desk.send("X", *ticks[30:60])
        wait_until(lambda: b.metric("messages_received_total") >= 35, "the ticks to be parked")
        b.kill()
        a.start()
        b.start()
        assert moving.result().returncode == 0
        assert b.terminate() == 0
        desk.send("X", *ticks[60:])  # its --topic has not changed, yet X stays with it
        b.start()
        assert desk.wait_for("X", 90) == expected("X", ticks)
        assert a.metric("ticks_skipped_total", reason="moved") == 60


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["Q", "--from=a", "--to=b"], "a: no tick of 'Q' has been accepted here"),
        (["X", "--from=a", "--to=b"], "b: --lookahead is 2.0 here and 1.0 at the source"),
        (["X", "--from=a", "--to=c"], "no instance named 'c'"),
        (["X", "--from=a", "--to=a"], "the same instance"),
    ],
)
def test_a_move_that_cannot_be_made_says_why(tmp_path, broker, desk, cli, arguments, message):
    with (
        Embedded(broker, tmp_path / "a", FIXED, name="a"),
        Embedded(broker, tmp_path / "b", FIXED | {"lookahead": 2}, name="b", topic="other/#"),
    ):
        first, second = make_ticks(2)
        desk.send("X", first)
        result = cli("move", *arguments, "--broker", broker.url)
        desk.send("X", second)
        desk.wait_for("X", 2)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
