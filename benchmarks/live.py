"""The live service against Mosquitto: `python -m benchmarks.live [PART...]`.

The parts are throughput, latency, pages, memory, sizing and many. It exits 1 if a target is
missed. It needs Linux, for /proc, and the last part 10 GB of memory.
"""

import copy
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import to_json

import streamhawkes as sh
from benchmarks.speed.measure import figure, missed, target
from streamhawkes.feeds.messages.payloads import to_batches
from streamhawkes.live.mqtt.embedded import LOOPBACK
from streamhawkes.live.pipeline.processor import Processor
from streamhawkes.live.pipeline.rules import Rules
from streamhawkes.live.store.folder import StateFolder
from streamhawkes.live.store.journal import journal_end
from streamhawkes.live.store.snapshots import snapshot_files, write_snapshot
from tests.servers import MOSQUITTO, Broker, wait_until
from tests.serving import START, Desk, Serve, make_ticks

ROUNDS = 5
ARRAY = 500
FULL = 24_000  # ticks that fill the default windows
MANY = 5000
CONFIG = sh.Config(horizon=1)

_GAPS = np.random.default_rng(0)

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
# What ten pages ask for. Browsers on these cores would measure their own drawing.
_PAGES = """
import asyncio, sys, aiohttp
async def page(number):
    order = ("symbol", "-var_99", "-intensity")[number % 3]
    routes = "books", "alerts", f"symbols?sort={order}&limit=50", f"symbols/S{number}"
    async with aiohttp.ClientSession(f"http://127.0.0.1:{sys.argv[1]}/api/") as session:
        async def get(route):
            async with session.get(route, raise_for_status=True) as response:
                await response.read()
        await asyncio.sleep(number / 5)
        while True:
            await get("health")
            await asyncio.gather(*map(get, routes))
            if number == 9:
                print("ready", flush=True)
            await asyncio.sleep(2)
async def main():
    await asyncio.gather(*map(page, range(10)))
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

    def level(self) -> None:
        self._last = dict.fromkeys(self.symbols, self._last["S0"])

    def send_alike(self, desk: Desk, prefix: str, size: int) -> None:
        """The same array for every symbol, which is quick to make."""
        payload = to_json(self.ticks("S0", size))
        self.level()
        for start in range(0, len(self.symbols), 100):
            some = self.symbols[start : start + 100]
            for receipt in [desk.client.publish(f"{prefix}/{name}", payload, 1) for name in some]:
                receipt.wait_for_publish(600)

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


def peak_megabytes(pid: int) -> float:
    """Since the last call."""
    peak = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    return int(peak) * 1024 / 1e6


def warm_engine(market: Market, ticks: int = FULL) -> sh.Engine:
    """It has had these ticks of S0, and all the market's symbols go on from there."""
    engine = sh.Engine(CONFIG)
    engine.update_batch(*to_batches([sh.Tick("S0", **tick) for tick in market.ticks("S0", ticks)]))
    market.level()
    return engine


def state_megabytes() -> float:
    """Of one symbol's arrays in the engine."""
    stream, _ = warm_engine(Market(1), 1)._registry.known("S0")
    return sum(part.nbytes for part in stream.state) / 1e6


def start_warm(folder: Path, name: str, market: Market) -> None:
    """A state folder whose symbols are copies of one with full windows: fitting each takes long."""
    engine = warm_engine(market)
    saved, _ = engine.snapshot(), engine.drop(["S0"])
    original, _ = sh.Engine.restore(saved)._registry.known("S0")
    for symbol in market.symbols:
        twin = copy.copy(original)
        twin.symbols = (symbol,)
        engine._registry.register(twin)
    processor = Processor(Rules.of(name, (f"{name}/#",), 600, engine), engine)
    with StateFolder.locked(folder / name) as state:
        write_snapshot(state.snapshots, processor.snapshot(0, time.time_ns()))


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
    market.send(desk, prefix, FULL, ARRAY)
    for model in ("arrivals", "tail"):
        label = {"model": model, "symbol": market.symbols[-1]}
        wait_until(lambda l=label: service.metric("model_age_seconds", **l), "models", 600)  # noqa: E741
    catch_up(service, desk, prefix)


@contextmanager
def serving(broker: Broker, folder: Path, name: str, *flags: str) -> Iterator[Serve]:
    with Serve(broker, folder / name, f"--topic={name}/#", "--horizon=1s", *flags) as service:
        yield service


@contextmanager
def running(code: str, port: int) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-c", code, str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout
            process.stdout.readline()
            yield process
            assert process.poll() is None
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


def fixed_replay() -> Callable[[], float]:
    """Gives the ticks a processor second of `replay`, with fixed models, on such a market."""
    market = Market(1)
    model = warm_engine(market).status("S0").model
    frame = pl.DataFrame(market.ticks("S0", 200_000))
    frame = frame.select(pl.col("time").cast(pl.Datetime("ns")), "price")
    fixed = CONFIG.model_copy(update={"refit_every": 0, "risk_refit_every": 0})
    assert None not in sh.replay(frame, fixed, model=model).row(-1)

    def rate() -> float:
        began = time.process_time()
        sh.replay(frame, fixed, model=model)
        return len(frame) / (time.process_time() - began)

    return rate


def throughput(broker: Broker, folder: Path) -> None:
    markets, replay, replays = {name: Market(10) for name in ("bare", "fast")}, fixed_replay(), []
    found: dict[str, list[tuple[float, float]]] = {"bare": [], "single": [], "arrays": []}
    with (
        Desk(broker, "forecasts/last") as desk,
        running(_BARE_LOOP, broker.port) as bare,
        serving(broker, folder, "fast") as service,
    ):
        warm(service, desk, markets["fast"], "fast")
        for _ in range(ROUNDS):
            found["bare"].append(rates(bare, desk, markets["bare"], "bare", 600, None))
            for name, size in (("single", (600, None)), ("arrays", (20_000, ARRAY))):
                found[name].append(rates(service.process, desk, markets["fast"], "fast", *size))
                catch_up(service, desk, "fast")
            replays.append(replay())
    for name, runs in found.items():
        wall, cpu = np.median(runs, axis=0)
        figure(name, wall, f"ticks a second, {cpu:,.0f} a processor second")
    figure("replay with fixed models", float(np.median(replays)), "a processor second")
    bare_rate, single, arrays = (np.array(runs)[:, 1] for runs in found.values())
    target("single ticks over the bare loop", np.median(single / bare_rate), least=4)
    target("processor time in arrays over the replay's", np.median(replays / arrays), most=3)


def round_trips(desk: Desk, market: Market, prefix: str, size: int, rate: float) -> Any:
    """Seconds until each tick's forecast is back, from the random time when it was due to go.

    So a sender that is held up cannot hide a delay.
    """
    payloads, returned = [to_json(tick) for tick in market.ticks("S0", size)], []
    desk.client.message_callback_add(
        "forecasts/S0", lambda *_: returned.append(time.perf_counter())
    )
    due = time.perf_counter() + np.cumsum(_GAPS.exponential(1 / rate, size))
    for payload, moment in zip(payloads, due.tolist(), strict=True):
        time.sleep(max(moment - time.perf_counter(), 0))
        desk.client.publish(f"{prefix}/S0", payload, 1)
    wait_until(lambda: len(returned) == size, "forecasts")
    desk.client.message_callback_remove("forecasts/S0")
    return returned - due


def show_latency(name: str, rounds: list[Any]) -> float:
    """Prints quantiles of all the ticks, and returns the median of the rounds' p99."""
    median, p99, p999 = 1e3 * np.quantile(rounds, [0.5, 0.99, 0.999])
    figure(name, median, f"ms at the median, p99 {p99:.2f}, p99.9 {p999:.2f}")
    return float(np.median(np.quantile(rounds, 0.99, axis=1)))


def latency(broker: Broker, folder: Path) -> None:
    """Services with full windows: one never refits again, and one does so nearly all the time."""
    schedules = {
        "never": ["--refit-every=0", "--risk-refit-every=0"],
        "always": ["--refit-every=10"],
    }
    seconds: dict[str, list[Any]] = {name: [] for name in schedules}
    with ExitStack() as stack:
        desk = stack.enter_context(Desk(broker, "forecasts/last"))
        markets, services = {name: Market(1) for name in schedules}, {}
        for name, flags in schedules.items():
            services[name] = stack.enter_context(serving(broker, folder, name, *flags))
            warm(services[name], desk, markets[name], name)
        timer = stack.enter_context(Desk(broker, "forecasts/S0"))
        before = refit_totals(services["always"])
        for _ in range(ROUNDS):
            for name in schedules:
                seconds[name].append(round_trips(timer, markets[name], name, 2000, rate=500))
        share, rate = (refit_totals(services["always"]) - before) / (ROUNDS * 2000 / 500)
    never = show_latency("with no refits", seconds["never"])
    always = show_latency(f"{rate:.0f} refits a second, {share:.0%} of the time", seconds["always"])
    target("p99 with refits over that with none", always / never, most=2)


@contextmanager
def stuck_reader(port: int) -> Iterator[None]:
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect((LOOPBACK, port))
        stuck.sendall(b"GET /api/symbols HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100)
        time.sleep(0.5)
        yield


def pages(broker: Broker, folder: Path) -> None:
    """500 symbols and a book of 50, read by nobody, by ten pages, and by one that has stopped."""
    start_warm(folder, "read", market := Market(500))
    with serving(broker, folder, "read") as service, Desk(broker, "forecasts/last") as desk:
        held = [{"symbol": symbol, "value": 1e6} for symbol in market.symbols[:50]]
        desk.send("", held, topic="positions/main")
        market.send_alike(desk, "read", 10)
        catch_up(service, desk, "read")
        readers: dict[str, Callable[[], Any]] = {
            "no page": nullcontext,
            "ten pages": lambda: running(_PAGES, service.port),
            "one that has stopped reading": lambda: stuck_reader(service.port),
        }
        seconds: dict[str, list[Any]] = {name: [] for name in readers}
        with Desk(broker, "forecasts/S0") as timer:
            for _ in range(ROUNDS):
                for name, reading in readers.items():
                    with reading():
                        seconds[name].append(round_trips(timer, market, "read", 2000, rate=500))
    alone, *others = (show_latency(name, rounds) for name, rounds in seconds.items())
    for name, p99 in zip(list(readers)[1:], others, strict=True):
        target(f"p99 with {name}, over no page", p99 / alone, most=1.5)


def refit_totals(service: Serve) -> Any:
    return np.array([service.metric(f"refit_seconds_{part}") for part in ("sum", "count")])


def memory(broker: Broker, folder: Path) -> None:
    market, sizes = Market(100), []
    with (
        Desk(broker, "forecasts/last") as desk,
        serving(broker, folder, "long", "--snapshot-every=10s") as service,
    ):
        empty = resident_megabytes(service.process.pid)
        for _ in range(4):
            for _ in range(50):
                market.send_alike(desk, "long", ARRAY)
            catch_up(service, desk, "long")  # a waiting refit holds a copy of its window
            sizes.append(resident_megabytes(service.process.pid))
        assert service.metric("ticks_accepted_total") >= 10_000_000
        peak = peak_megabytes(service.process.pid)
    print(f"  MB at the start: {empty:.0f}; after each 2.5 million ticks:", *map(round, sizes))
    full, state = np.median(sizes), state_megabytes()  # every window is full from the first on
    figure("last quarter over the second", sizes[-1] / sizes[1], "×")
    snapshot = list(snapshot_files(service.folder / "snapshots").values())[-1].stat().st_size
    figure("a symbol's state in the engine", state, "MB")
    figure("its part of a snapshot", snapshot / 1e8, "MB")
    figure("its memory at the peak, with snapshots and waiting refits", (peak - empty) / 100, "MB")
    target("its memory over its state", (full - empty) / 100 / state, most=1.5)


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


def many(broker: Broker, folder: Path) -> None:
    """5,000 symbols with full windows and both models, on one instance with default settings."""
    start_warm(folder, "many", market := Market(MANY))
    began = time.perf_counter()
    with serving(broker, folder, "many") as service, Desk(broker, "forecasts/last") as desk:
        pid = service.process.pid
        figure(
            "start", time.perf_counter() - began, f"s, {peak_megabytes(pid):,.0f} MB at the peak"
        )
        market.send_alike(desk, "many", 10)
        send_last(desk, "many"), wait_for_last(desk)
        used = cpu_seconds(pid)
        time.sleep(10)
        figure("with no ticks", 10 * (cpu_seconds(pid) - used), "% of a core")
        figure("memory", resident_megabytes(pid), "MB")
        with Desk(broker, "forecasts/S0") as timer:
            show_latency("single ticks", [round_trips(timer, market, "many", 10_000, rate=500)])
            market.level()
        for size in (1, 40, ARRAY, ARRAY, ARRAY):
            began, used = time.perf_counter(), cpu_seconds(pid)
            market.send_alike(desk, "many", size)
            send_last(desk, "many"), wait_for_last(desk)
            wall, cpu = time.perf_counter() - began, cpu_seconds(pid) - used
            rate = f"ticks a second, {size * MANY / cpu:,.0f} a processor second"
            figure(f"arrays of {size}", size * MANY / wall, rate)
        waiting = f"MB, with {service.metric('refits_waiting'):,.0f} refits waiting"
        figure("memory", resident_megabytes(pid), waiting)
        figure("memory at the peak", peak_megabytes(pid), "MB")
        began = time.perf_counter()
        assert service.terminate() == 0
        figure("stop, with a snapshot", time.perf_counter() - began, "s")


PARTS = {part.__name__: part for part in (throughput, latency, pages, memory, sizing, many)}


def main() -> int:
    if not MOSQUITTO:
        sys.exit("this benchmark needs mosquitto")
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
            PARTS[name](broker, Path(folder))
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
