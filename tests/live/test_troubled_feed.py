"""One seeded day of a bad feed, with kills and reconnections, over a real broker."""

import json
import random
from collections import Counter

import numpy as np

from streamhawkes.feeds.messages.fields import write_time
from streamhawkes.live.store.history import JournalReplay
from tests.servers import Broker, needs_mosquitto, wait_until
from tests.serving import QUICK_FLAGS, START, Desk, Serve, make_ticks, replayed

DAY = 25 * 3600 * 10**9  # so that the last silence is no closure that the service knows
STATUS = "streamhawkes/a/status"
DAYS, TICKS_A_DAY = 6, 300
FLAGS = [*QUICK_FLAGS, "--name=a", "--snapshot-every=0.3", "--reorder=100ms", "--use=trades"]


def troubled(symbol, day, chance):
    """A day's ticks as they are sent. Ids start again each day."""
    ticks = make_ticks(TICKS_A_DAY, seed=ord(symbol) * DAYS + day, start=START + day * DAY)
    sent = []
    for tick in ticks:
        trouble = chance.random()
        if trouble < 0.01:
            tick["price"] /= 10
        elif trouble < 0.02:
            tick["time"] += 4 * 10**9
        elif trouble < 0.03:
            sent.append({"time": tick["time"], "bid": 1, "ask": 2})
        elif trouble < 0.04:
            sent.append({"time": tick["time"], "price": "n/a"})
        elif trouble < 0.06:
            sent.append(tick)
        sent.append(tick)
    # Two paths: every other tick falls a few places behind.
    return [sent[row] for row in np.argsort([n + n % 2 * 3.5 for n in range(len(sent))])]


@needs_mosquitto
def test_every_tick_is_answered_or_counted_once_and_the_journal_replays(tmp_path):
    chance, sent = random.Random(14), []
    limits = "allow_anonymous true\nmax_packet_size 50000"
    with (
        Broker(tmp_path, limits) as broker,
        Desk(broker, "forecasts/#", "streamhawkes/+/status") as desk,
        Serve(broker, tmp_path / "state", *FLAGS) as service,
    ):
        for day in range(DAYS):
            singles, array = troubled("A", day, chance), troubled("B", day, chance)
            cut = chance.randrange(len(singles))
            desk.send("A", *singles[:cut])
            desk.send("B", array)
            # Whenever forecasts stop, a route, the status or a metric says why.
            if day % 3 == 0:
                service.kill()
                wait_until(lambda: desk.on(STATUS)[-1]["state"] == "lost", "a will")
                service.start(wait=False)
            elif day % 3 == 1:
                service.wait_for("/readyz")
                broker.stop()
                wait_until(lambda: "not connected" in service.get("/readyz")[1], "the cause")
                wait_until(lambda: service.metric("connected") == 0, "both links down")
                broker.start()
            desk.send("A", *singles[cut:])
            sent += [("A", tick) for tick in singles] + [("B", tick) for tick in array]
            service.wait_for("/readyz")

        wait_until(lambda: service.metric("symbols_stale") == 2, "the dead feed to show")
        assert service.terminate() == 0
        again = replayed(tmp_path / "state")
        assert {symbol: desk.wait_for(symbol, len(again[symbol])) for symbol in "AB"} == again

    files = (tmp_path / "state" / "refused").iterdir()
    lines = [json.loads(line) for file in files for line in file.read_text().splitlines()]
    refused = [line["tick"] for line in lines if "tick" in line]
    answered = [record for symbol in "AB" for record in desk.live_records(symbol)]
    trades = {(symbol, write_time(t["time"]), t["id"]) for symbol, t in sent if "id" in t}
    assert sorted((t["symbol"], t["time"], t["id"]) for t in answered + refused) == sorted(trades)
    assert len(refused) < 0.02 * len(trades)

    replay = JournalReplay(tmp_path / "state", lambda _: None)
    assert sum(map(len, replay)) == len(answered)
    counted = replay.skipped
    assert counted["other_kind"] == sum("bid" in tick for _, tick in sent)
    assert counted["bad_price"] == sum(tick.get("price") == "n/a" for _, tick in sent)
    assert counted["duplicate"] >= sum("id" in tick for _, tick in sent) - len(trades) > 0
    assert Counter(line["reason"] for line in lines) == counted - Counter(
        other_kind=counted["other_kind"], duplicate=counted["duplicate"]
    )
