"""The live service against Mosquitto: `python -m benchmarks.live [PART...]`.

The parts are throughput, latency, memory and sizing. It needs Linux, for /proc.
"""

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from streamhawkes.live.store.journal import journal_end
from streamhawkes.live.store.snapshots import snapshot_files
from tests.servers import MOSQUITTO, Broker, wait_until
from tests.serving import START, Desk, Serve, make_ticks

ROUNDS = 5
ARRAY = 500

_BARE_LOOP = """
import asyncio, socket, sys, aiomqtt
async def main():
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", int(sys.argv[1]), socket_options=options) as client:
        await client.subscribe("bare/#", qos=1)
        print("ready", flush=True)
        async for message in client.messages:
            await client.publish("forecasts" + message.topic.value[4:], message.payload, qos=1)
asyncio.run(main())
"""


class Market:
    """Endless ticks with ids, for each of some symbols."""

    def __init__(self, symbols: int) -> None:
        self.symbols = [f"S{n}" for n in range(symbols)]
        self._seeds = count()
        self._last = {symbol: {"time": START, "price": 100.0, "id": 0} for symbol in self.symbols}

    def ticks(self, symbol: str, size: int) -> list[dict[str, Any]]:
        last = self._last[symbol]
        ticks = make_ticks(size, next(self._seeds), start=last["time"])
        for tick in ticks:
            tick["price"] = round(tick["price"] * last["price"] / 100, 4)
            tick["id"] += last["id"] + 1
        self._last[symbol] = ticks[-1]
        return ticks

    def send(self, desk: Desk, prefix: str, ticks_each: int, array: int | None) -> None:
        for symbol in self.symbols:
            ticks: list[Any] = self.ticks(symbol, ticks_each)
            if array:
                ticks = [ticks[start : start + array] for start in range(0, ticks_each, array)]
            desk.send(symbol, *map(to_json, ticks), topic=f"{prefix}/{symbol}")


def cpu_seconds(pid: int) -> float:
    """Of a process's threads, without its children."""
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def send_last(desk: Desk, prefix: str) -> None:
    """A tick whose forecast shows that all before it are answered."""
    desk.messages.clear()
    desk.send("", {"time": START, "price": 1.0}, topic=f"{prefix}/last")


def wait_for_last(desk: Desk) -> None:
    deadline = time.monotonic() + 600
    while not desk.messages:
        assert time.monotonic() < deadline, "no answer"
        time.sleep(0.002)


def catch_up(service: Serve, desk: Desk, prefix: str) -> None:
    send_last(desk, prefix)
    wait_for_last(desk)
    finished = -1.0
    while finished != (finished := service.metric("refits_total")) or service.metric(
        "refits_waiting"
    ):
        time.sleep(1)


def warm(service: Serve, desk: Desk, market: Market, prefix: str) -> None:
    """Fill the default window, and wait until every symbol has both its models."""
    market.send(desk, prefix, 24_000, ARRAY)
    for model in ("arrivals", "tail"):
        label = {"model": model, "symbol": market.symbols[-1]}
        wait_until(lambda l=label: service.metric("model_age_seconds", **l), "models", 600)  # noqa: E741
    catch_up(service, desk, prefix)


@contextmanager
def serving(broker: Broker, folder: Path, name: str, *flags: str) -> Iterator[Serve]:
    with Serve(broker, folder / name, f"--topic={name}/#", "--horizon=1s", *flags) as service:
        yield service


@contextmanager
def bare_loop(broker: Broker) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-c", _BARE_LOOP, str(broker.port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout
            process.stdout.readline()
            yield process
        finally:
            process.kill()


def rates(
    process: Any, desk: Desk, market: Market, prefix: str, ticks_each: int, array: int | None
) -> tuple[float, float]:
    """Ticks per second, and per CPU second, on a queue that waits whole at the broker."""
    process.send_signal(signal.SIGSTOP)
    market.send(desk, prefix, ticks_each, array)
    send_last(desk, prefix)
    began, used = time.perf_counter(), cpu_seconds(process.pid)
    process.send_signal(signal.SIGCONT)
    wait_for_last(desk)
    ticks = ticks_each * len(market.symbols)
    return ticks / (time.perf_counter() - began), ticks / (cpu_seconds(process.pid) - used)


def throughput(broker: Broker, folder: Path) -> None:
    markets = {prefix: Market(10) for prefix in ("bare", "fast")}
    found: dict[str, list[tuple[float, float]]] = {"bare": [], "single": [], "arrays": []}
    with (
        Desk(broker, "forecasts/last") as desk,
        bare_loop(broker) as bare,
        serving(broker, folder, "fast") as service,
    ):
        warm(service, desk, markets["fast"], "fast")
        for _ in range(ROUNDS):
            found["bare"].append(rates(bare, desk, markets["bare"], "bare", 600, None))
            for name, size in (("single", (600, None)), ("arrays", (10_000, ARRAY))):
                found[name].append(rates(service.process, desk, markets["fast"], "fast", *size))
                catch_up(service, desk, "fast")
    for name, target in (("bare", None), ("single", 0.7), ("arrays", 10)):
        wall, cpu = np.median(found[name], axis=0)
        line = f"{name:7}{wall:10,.0f} ticks/s {cpu:10,.0f} per CPU second"
        by_wall, by_cpu = np.median(np.divide(found[name], found["bare"]), axis=0)
        versus = f"; {by_wall:.2f} and {by_cpu:.2f} times the bare loop (target {target} or more)"
        print(line + (versus if target else ""))


def round_trips(desk: Desk, market: Market, prefix: str, size: int, rate: float) -> list[float]:
    """Seconds from publishing each tick to its forecast's return. Ticks come at random times."""
    payloads = [to_json(tick) for tick in market.ticks("S0", size)]
    moments = np.cumsum(np.random.default_rng(size).exponential(1 / rate, size))
    sent, returned = [], []
    desk.client.message_callback_add(
        "forecasts/S0", lambda *_: returned.append(time.perf_counter())
    )
    began = time.perf_counter()
    for payload, moment in zip(payloads, moments.tolist(), strict=True):
        time.sleep(max(began + moment - time.perf_counter(), 0))
        sent.append(time.perf_counter())
        desk.client.publish(f"{prefix}/S0", payload, 1)
    wait_until(lambda: len(returned) == size, "forecasts")
    desk.client.message_callback_remove("forecasts/S0")
    return np.subtract(returned, sent).tolist()


def latency(broker: Broker, folder: Path) -> None:
    """Services with full windows: one never refits again, and two do so nearly all the time."""
    schedules = {"never": ["--refit-every=0", "--risk-refit-every=0"]}
    schedules |= {f"every{events}": [f"--refit-every={events}"] for events in (20, 10)}
    seconds: dict[str, list[list[float]]] = {name: [] for name in schedules}
    with ExitStack() as stack:
        desk = stack.enter_context(Desk(broker, "forecasts/last"))
        markets, services = {name: Market(1) for name in schedules}, {}
        for name, flags in schedules.items():
            services[name] = stack.enter_context(serving(broker, folder, name, *flags))
            warm(services[name], desk, markets[name], name)
        timer = stack.enter_context(Desk(broker, "forecasts/S0"))
        before = {name: refit_totals(service) for name, service in services.items()}
        for _ in range(ROUNDS):
            for name in schedules:
                seconds[name].append(round_trips(timer, markets[name], name, 2000, rate=500))
        spent = {name: refit_totals(service) - before[name] for name, service in services.items()}
    p99 = {name: np.median(np.quantile(runs, 0.99, axis=1)) for name, runs in seconds.items()}
    for name, runs in seconds.items():
        line = f"{name:8}median {np.median(runs) * 1e3:.2f} ms, p99 {p99[name] * 1e3:.2f} ms"
        share, rate = spent[name] / (ROUNDS * 2000 / 500)
        versus = f": {p99[name] / p99['never']:.2f} times (target 2 or less)"
        versus += f", with {rate:.0f} refits a second running {share:.0%} of the time"
        print(line + (versus if name != "never" else ""))


def refit_totals(service: Serve) -> Any:
    return np.array([service.metric(f"refit_seconds_{part}") for part in ("sum", "count")])


def memory(broker: Broker, folder: Path) -> None:
    market, sizes = Market(100), []
    with (
        Desk(broker, "forecasts/last") as desk,
        serving(broker, folder, "long", "--snapshot-every=10s") as service,
    ):
        empty = resident_megabytes(service.process.pid)
        for _ in range(40):
            market.send(desk, "long", 2500, ARRAY)
            catch_up(service, desk, "long")  # a waiting refit holds a copy of its window
            sizes.append(resident_megabytes(service.process.pid))
        assert service.metric("ticks_accepted_total") >= 10_000_000
    print(f"MB at the start: {empty:.0f}; after each 250,000 ticks:", *map(round, sizes))
    # Every window is full before 2.5 million ticks.
    growth = statistics.median(sizes[-10:]) / statistics.median(sizes[10:20])
    print(f"last quarter over the second: {growth:.3f} (target: flat)")
    snapshot = list(snapshot_files(service.folder / "snapshots").values())[-1].stat().st_size
    each = (sizes[-1] - empty) / 100
    print(f"per symbol: {each:.2f} MB of memory, {snapshot / 1e8:.2f} MB of snapshot")


def sizing(broker: Broker, folder: Path) -> None:
    market = Market(10)
    with Desk(broker, "forecasts/last") as desk:
        with serving(broker, folder, "sized") as service:
            warm(service, desk, market, "sized")
            for name, array in (("single", None), ("arrays", ARRAY)):
                before = journal_end(service.folder / "journal")
                rates(service.process, desk, market, "sized", 1000, array)
                written = journal_end(service.folder / "journal") - before
                print(f"journal, {name}: {written / 10_000:.0f} bytes a tick")
            catch_up(service, desk, "sized")
            (worker,) = service.workers()
            used, refits = cpu_seconds(worker), service.metric("refits_total", model="arrivals")
            for _ in range(4):
                market.send(desk, "sized", 23_000, ARRAY)
                catch_up(service, desk, "sized")
            refits = service.metric("refits_total", model="arrivals") - refits
            cost, size = (cpu_seconds(worker) - used) / refits, resident_megabytes(worker)
            print(
                f"worker: {size:.0f} MB, {cost:.3f} CPU seconds per arrival refit, with the tail's"
            )
        with serving(broker, folder, "synced", "--sync-every=0") as service:
            wall, _ = rates(service.process, desk, Market(10), "synced", 300, None)
            print(f"single ticks with --sync-every 0: {wall:,.0f} a second")


PARTS = {part.__name__: part for part in (throughput, latency, memory, sizing)}


def main() -> None:
    if not MOSQUITTO:
        sys.exit("this benchmark needs mosquitto")
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
            PARTS[name](broker, Path(folder))


if __name__ == "__main__":
    main()
