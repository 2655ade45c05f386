"""`streamhawkes serve` as a child process or a thread, and the clients on either side of it."""

import asyncio
import json
import signal
import subprocess
import sys
import urllib.error
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from socket import IPPROTO_TCP, TCP_NODELAY

import numpy as np
import paho.mqtt.client as mqtt
from prometheus_client.parser import text_string_to_metric_families

from streamhawkes.cli.state_folder import open_served
from streamhawkes.engine.config import Config
from streamhawkes.feeds.messages.payloads import encode_batch
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.live.mqtt.embedded import LOOPBACK, free_port
from streamhawkes.live.mqtt.topics import topic_for
from streamhawkes.live.service import Service
from streamhawkes.live.settings import ServeSettings
from tests.clusters import cluster_record, stored_on
from tests.servers import Listener, http_get, wait_until

START = 1_700_000_000 * 10**9
COMPILING = 900  # seconds, with an empty cache on a busy machine

# Many refits of both models within a few hundred ticks.
QUICK = {"warmup": 50, "window": 300, "refit_every": 100, "horizon": 0.5}
QUICK |= {"risk_warmup": 30, "risk_window": 100, "risk_refit_every": 20}
QUICK_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in QUICK.items()]


def make_ticks(count, seed=0, ids=True, start=START):
    """Clustered ticks about 0.1 s apart, some of them tied."""
    random = np.random.default_rng(seed)
    gaps = random.weibull(0.7, count) * 8e7 * (random.random(count) > 0.1)
    times = (start + np.cumsum(gaps.astype(np.int64))).tolist()
    prices = (100 * np.exp(np.cumsum(random.standard_t(4, count) * 1e-4))).tolist()
    ticks = [{"time": time, "price": price} for time, price in zip(times, prices, strict=True)]
    return [tick | {"id": n} for n, tick in enumerate(ticks)] if ids else ticks


def replayed(folder):
    """The records of a folder's or a cluster's journal, by symbol, as JSON would give them."""
    records = defaultdict(list)
    for batch in open_served([str(folder)], ReadOptions(), notify=lambda _: None):
        for record in json.loads(encode_batch(batch)):
            records[record["symbol"]].append(record)
    return dict(records)


def set_aside(folder):
    if isinstance(folder, str):
        return stored_on(folder, "log.refused.json", "journal")
    paths = sorted((folder / "refused").iterdir())
    return [json.loads(line) for path in paths for line in path.read_text().splitlines()]


def subscriptions(folder):
    """What the store says that its session at the broker is subscribed to."""
    if isinstance(folder, str):
        return cluster_record(folder, "subscriptions")
    return json.loads((folder / "streamhawkes-state.json").read_text())["subscriptions"]


def store_settings(folder):
    """`folder` is a path, or as text a cluster's address."""
    return (
        {"cluster": folder, "partitions": 4} if isinstance(folder, str) else {"state_dir": folder}
    )


def without_live_keys(record):
    if isinstance(record, list):
        return [without_live_keys(one) for one in record]
    return {name: value for name, value in record.items() if name not in ("epoch", "id")}


class Watched:
    """The HTTP side of a service that listens on `port`."""

    def get(self, route):
        try:
            return 200, http_get(f"http://{LOOPBACK}:{self.port}{route}")
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def metric(self, name, **labels):
        """The sum of the series that have these labels, or None."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"streamhawkes_{name}" and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None


class Serve(Watched):
    def __init__(self, broker, folder, *flags):
        self.folder, self.port = folder, free_port()
        is_cluster = isinstance(folder, str)
        self.log = broker.folder / f"{self.port}.log" if is_cluster else folder.with_suffix(".log")
        self.base = [sys.executable, "-m", "streamhawkes", "serve", "--broker", broker.url]
        self.base += [
            f"--{name.replace('_', '-')}={v}" for name, v in store_settings(folder).items()
        ]
        self.base += ["--metrics-port", str(self.port)]
        self.flags = list(flags)
        self.process = None

    def start(self, wait=True):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.base + self.flags, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        if wait:
            self.wait_for("/readyz")
        return self

    def wait_for(self, route):
        def answers():
            assert self.process.poll() is None, self.log.read_text()
            return self.get(route)[0] == 200

        wait_until(answers, route, COMPILING)

    def workers(self):
        """The ids of its child processes, on Linux."""
        found = []
        for path in Path(f"/proc/{self.process.pid}/task").glob("*/children"):
            with suppress(OSError):  # a thread may end meanwhile
                found += map(int, path.read_text().split())
        return found

    def terminate(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(120)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()


class Embedded(Watched):
    """The service on a thread of this process, which starts much faster than `Serve`."""

    def __init__(self, broker, folder, config=None, model=None, **settings):
        self.folder, self.port = folder, free_port()
        fixed = {"broker": broker and broker.url, "metrics_port": self.port} | store_settings(
            folder
        )
        self.service = Service(ServeSettings(**fixed | settings), Config(**config or {}), model)

    async def _run(self):
        self._loop = asyncio.get_running_loop()
        await self.service.run()

    def __enter__(self):
        threads = ThreadPoolExecutor(1)
        self._life = threads.submit(asyncio.run, self._run())
        threads.shutdown(wait=False)
        wait_until(lambda: self._life.done() or self.service.ready.is_set(), "a start", COMPILING)
        if self._life.done():
            self._life.result()
        return self

    def __exit__(self, *_):
        if not self._life.done():
            self._loop.call_soon_threadsafe(self.service.stop)
        self._life.result(120)


class Desk(Listener):
    """Publishes ticks and gathers what comes back, in a session that outlives a broker restart."""

    def __init__(self, broker, *topics):
        super().__init__(broker, [(topic, 1) for topic in topics or ["forecasts/#"]])
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, f"desk{id(self)}", False)
        client.reconnect_delay_set(0.1, 0.5)
        client.on_socket_open = lambda _, __, s: s.setsockopt(IPPROTO_TCP, TCP_NODELAY, 1)
        self.client = self._client = client

    def send(self, symbol, *payloads, topic=None, retain=False):
        """Publish each as a message, and wait until the broker has them all."""
        wait_until(self.client.is_connected, "the broker")
        topic = topic or topic_for("ticks", symbol)
        payloads = [p if isinstance(p, bytes) else json.dumps(p) for p in payloads]
        for receipt in [self.client.publish(topic, payload, 1, retain) for payload in payloads]:
            receipt.wait_for_publish(60)

    def on(self, topic):
        """The messages so far. Forecasts have only the keys that a replay has too."""
        messages = self.as_sent(topic)
        return without_live_keys(messages) if topic.startswith("forecasts/") else messages

    def as_sent(self, topic):
        return [json.loads(payload) for name, payload in list(self.messages) if name == topic]

    def live_records(self, symbol):
        """Each forecast once, in order of arrival. A repeat must equal the first."""
        firsts = {}
        for message in self.as_sent(topic_for("forecasts", symbol)):
            for record in message if isinstance(message, list) else [message]:
                assert firsts.setdefault((record["epoch"], record["seq"]), record) == record
        return list(firsts.values())

    def records(self, symbol):
        """The same, with only the keys that a replay has too."""
        return without_live_keys(self.live_records(symbol))

    def wait_for(self, symbol, count):
        wait_until(lambda: len(self.records(symbol)) >= count, f"{count} forecasts of {symbol}")
        return self.records(symbol)
