"""`serve --cluster` on three local NATS servers: `python -m benchmarks.failover [PART...]`.

The parts are takeover, cost and balance. It needs Linux and Mosquitto. Exits 1 on a missed target.
"""

import json
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.speed.measure import figure, missed, target
from streamhawkes.live.jetstream.embedded import LocalServers
from tests.clusters import journal_info, new_cluster, on_nats
from tests.servers import Broker, wait_until
from tests.serving import Desk, Serve, make_ticks

ARRAY, ROUNDS = 500, 3
PARTITIONS = "--partitions=32"


def cpu_seconds(pid: int) -> float:
    """Of a process's threads, without its children."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def members(instance: Serve) -> list[dict]:
    return json.loads(instance.get("/api/health")[1])["cluster"]


def until_even(instances: list[Serve]) -> None:
    def is_even() -> bool:
        shares = [sum(type(p) is int for p in m["partitions"]) for m in members(instances[0])]
        is_ready = all(instance.get("/readyz")[0] == 200 for instance in instances)
        return is_ready and len(shares) == len(instances) and min(shares) == 32 // len(shares)

    wait_until(is_even, "equal shares", 600)


@contextmanager
def live_feed(desk: Desk, symbols: list[str], rate: int) -> Iterator[None]:
    """So many ticks a second in all, stamped now, in five arrays a second for each symbol."""
    is_over, random = threading.Event(), np.random.default_rng(0)
    prices, size = dict.fromkeys(symbols, 100.0), rate // len(symbols) // 5

    def send() -> None:
        last = time.time_ns()
        while not is_over.wait(max(0.2 - (time.time_ns() - last) / 1e9, 0)):
            before, last = last, time.time_ns()
            for symbol in symbols:
                times = np.sort(random.integers(before, last, size)).tolist()
                path = (prices[symbol] * np.exp(random.normal(0, 1e-5, size).cumsum())).tolist()
                prices[symbol] = path[-1]
                ticks = [{"time": t, "price": p} for t, p in zip(times, path, strict=True)]
                desk.client.publish(f"ticks/{symbol}", json.dumps(ticks), 1)

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


def pause_after(desk: Desk, symbols: list[str], blow: Callable[[], None]) -> float:
    """Seconds until every symbol has the forecast of a tick that was sent after the blow."""
    began = time.time()
    blow()
    stamp, waiting, seen = str(np.datetime64(time.time_ns(), "ns")), set(symbols), 0
    desk.messages.clear()
    while waiting:
        time.sleep(0.02)
        for topic, payload in desk.messages[seen : (seen := len(desk.messages))]:
            last = json.loads(payload[payload.rfind(b'{"symbol"') : -1])
            waiting -= {topic.partition("/")[2]} if last["time"] > stamp else set()
        assert time.time() - began < 120, "no forecasts"
    return time.time() - began


def takeover(broker: Broker, folder: Path) -> None:
    symbols, pauses = [f"S{n}" for n in range(40)], {"instance": [], "server": []}
    with ExitStack() as stack:
        servers, desk = (
            stack.enter_context(c) for c in (LocalServers(folder / "nats"), Desk(broker))
        )
        instances = [Serve(broker, servers.address, PARTITIONS, f"--name={n}") for n in range(3)]
        for instance in instances:
            stack.enter_context(instance)
        stack.enter_context(live_feed(desk, symbols, 4000))
        for turn in range(ROUNDS):
            until_even(instances)
            time.sleep(10)
            duty = ("intake", "books")[turn % 2]
            name = next(m["name"] for m in members(instances[0]) if duty in m["partitions"])
            pauses["instance"].append(pause_after(desk, symbols, instances[int(name)].kill))
            instances[int(name)].start()
            until_even(instances)
            time.sleep(3)
            leader = int(journal_info(servers.address)["cluster"]["leader"][1:])
            pauses["server"].append(pause_after(desk, symbols, lambda n=leader: servers.kill(n)))
            servers.start(leader)
    for (what, found), most in zip(pauses.items(), (10, 20), strict=True):
        figure(f"forecasts resume after a killed {what}, at best", min(found), "s")
        target(f"the same, at worst of {ROUNDS}", max(found), most=most, unit="s")


def cost(broker: Broker, folder: Path) -> None:
    symbols, each = [f"S{n}" for n in range(32)], 10_000
    flags = "--horizon=1s", "--refit-every=0", "--risk-refit-every=1000000"
    ticks = [make_ticks((ROUNDS + 1) * each, n) for n in range(len(symbols))]
    found: dict[str, list[float]] = {"folder": [], "cluster": [], "direct": [], "servers": []}
    with ExitStack() as stack:
        servers = stack.enter_context(LocalServers(folder / "nats-cost"))
        direct = new_cluster(servers)
        stores = {"folder": folder / "state", "cluster": new_cluster(servers), "direct": direct}
        services = {
            name: Serve(
                broker, store, f"--topic={name}/#", *flags, *[PARTITIONS] * (name != "folder")
            )
            for name, store in stores.items()
        }
        services["direct"].base[4:6] = []  # no broker
        desk = stack.enter_context(Desk(broker, "none"))
        for service in services.values():
            stack.enter_context(service)
        for turn in range(ROUNDS + 1):  # the first makes the models
            starts = range(turn * each, (turn + 1) * each, ARRAY)
            messages = [
                (symbol, json.dumps(own[start : start + ARRAY]).encode())
                for start in starts
                for symbol, own in zip(symbols, ticks, strict=True)
            ]
            for name, service in services.items():
                pids = [service.process.pid, *(p.pid for p in servers.processes.values())]
                before = np.array([cpu_seconds(pid) for pid in pids])
                if name == "direct":
                    on_nats(direct, lambda client, prefix, m=messages: _publish(client, prefix, m))
                else:
                    for symbol, payload in messages:
                        desk.send(symbol, payload, topic=f"{name}/{symbol}")
                _until_answered(service, (turn + 1) * each * len(symbols))
                spent = (
                    (np.array([cpu_seconds(pid) for pid in pids]) - before) / len(messages) / ARRAY
                )
                found[name] += [spent[0]] * bool(turn)
                found["servers"] += [spent[1:].sum()] * bool(turn and name == "cluster")
        sizes = journal_info(direct)["state"]["bytes"] / ((ROUNDS + 1) * each * len(symbols))
    least = {name: 1e6 * min(costs) for name, costs in found.items()}
    figure("processor time a tick, in arrays: with a folder", least["folder"], "µs")
    figure("in a cluster, MQTT in, MQTT and NATS out", least["cluster"], "µs")
    target("the same, over the folder's", least["cluster"] / least["folder"], most=2)
    figure("in a cluster, on NATS alone", least["direct"], "µs")
    figure("the three servers together", least["servers"], "µs")
    figure("the journal, on each server, for a tick", sizes, "bytes")


async def _publish(client, prefix: str, messages: list[tuple[str, bytes]]) -> None:
    for symbol, payload in messages:
        await client.jetstream().publish(f"{prefix}.ticks.{symbol}", payload, 30)


def _until_answered(service: Serve, count: int) -> None:
    def is_done() -> bool:
        time.sleep(0.5)
        health = json.loads(service.get("/api/health")[1])
        is_idle = not health["backlog_seconds"] and not health["refits_waiting"]
        return is_idle and health["accepted"] >= count

    wait_until(is_done, "the forecasts", 600)


def balance(broker: Broker, folder: Path) -> None:
    symbols, each, instances = [f"S{n}" for n in range(1000)], 200, list[Serve]()
    ticks = make_ticks(3 * each, ids=False)
    with ExitStack() as stack:
        servers = stack.enter_context(LocalServers(folder / "nats-balance"))
        for turn, count in enumerate((2, 4, 8)):
            while len(instances) < count:
                instance = Serve(broker, servers.address, PARTITIONS, "--warmup=9999", "--risk=off")
                instance.base[4:6] = []
                instances.append(stack.enter_context(instance))
            until_even(instances)
            before = np.array([instance.metric("ticks_accepted_total") for instance in instances])
            payload = json.dumps(ticks[turn * each : (turn + 1) * each]).encode()
            messages = [(symbol, payload) for symbol in symbols]
            on_nats(servers.address, lambda client, prefix, m=messages: _publish(client, prefix, m))
            _until_answered(instances[0], before.sum() + each * len(symbols))
            shares = [instance.metric("ticks_accepted_total") for instance in instances] - before
            target(
                f"the busiest of {count}, over its share", shares.max() / shares.mean(), most=1.5
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (takeover, cost, balance)}
    for name in sys.argv[1:] or parts:
        print(name)
        with (
            tempfile.TemporaryDirectory() as scratch,
            Broker(scratch, "allow_anonymous true\nmax_inflight_messages 500") as running,
        ):
            parts[name](running, Path(scratch))
    sys.exit(bool(missed))
