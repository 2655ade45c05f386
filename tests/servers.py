"""Real servers for tests, on free loopback ports, each stopped by its process id."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
import urllib.parse
import urllib.request
from pathlib import Path

import paho.mqtt.client as mqtt
import pytest

from streamhawkes.live.mqtt.embedded import LOOPBACK, free_port

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")
needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")),
    reason="prometheus is not installed",
)

_EMBEDDED = """
import asyncio, sys
from streamhawkes.live.mqtt.embedded import embedded_broker
async def main():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()
asyncio.run(main())
"""
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def http_get(url):
    with _DIRECT.open(url, timeout=30) as response:
        return response.read().decode()


def wait_until(condition, what, timeout=120):
    """Return the first true value of `condition()`. A refused connection counts as false."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except OSError:
            pass
        time.sleep(0.05)
    raise TimeoutError(f"waited {timeout} s for {what}")


def self_signed(folder):
    """The paths of a certificate for loopback, and of its key."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    request += f" -addext subjectAltName=IP:{LOOPBACK}"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    return certificate, key


class Server:
    """A child process that listens on `port`. It can be stopped and started again."""

    def __init__(self, folder, name):
        self.folder = Path(folder) / name
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "log"
        self.port = free_port()
        self.command = []
        self.process = None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        try:
            wait_until(self._is_up, f"{self.command[0]} to start")
        except BaseException:
            self.kill()
            raise
        return self

    def _is_up(self):
        assert self.process.poll() is None, self.log.read_text()
        return self.is_ready()

    def is_ready(self):
        socket.create_connection((LOOPBACK, self.port), timeout=5).close()
        return True

    def stop(self):
        """SIGTERM, on which mosquitto saves its sessions."""
        self.process.terminate()
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Broker(Server):
    """Mosquitto, with `settings` as further lines of its configuration.

    Where it is absent this is the embedded broker, which ignores `settings` and keeps no
    session: mark tests that need either with `needs_mosquitto`.
    """

    def __init__(self, folder, settings="allow_anonymous true", embedded=not MOSQUITTO):
        super().__init__(folder, "broker")
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        if embedded:
            self.command = [sys.executable, "-c", _EMBEDDED, str(self.port)]
            return
        configuration = self.folder / "mosquitto.conf"
        configuration.write_text(
            f"user {getpass.getuser()}\n"
            f"persistence true\npersistence_location {self.folder}/\n"
            "max_queued_messages 0\nset_tcp_nodelay true\n"
            f"listener {self.port} {LOOPBACK}\n{settings}\n"
        )
        self.command = [MOSQUITTO, "-c", str(configuration)]


class Prometheus(Server):
    """Prometheus, scraping loopback `ports` as the job `streamhawkes` every second."""

    def __init__(self, folder, ports, rule_files=()):
        super().__init__(folder, "prometheus")
        self.url = f"http://{LOOPBACK}:{self.port}"
        targets = [{"targets": [f"{LOOPBACK}:{port}" for port in ports]}]
        configuration = self.folder / "prometheus.yml"
        configuration.write_text(
            json.dumps(
                {
                    "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
                    "rule_files": [str(file) for file in rule_files],
                    "scrape_configs": [{"job_name": "streamhawkes", "static_configs": targets}],
                }
            )
        )
        self.command = [
            "prometheus",
            f"--config.file={configuration}",
            f"--storage.tsdb.path={self.folder / 'data'}",
            f"--web.listen-address={LOOPBACK}:{self.port}",
        ]

    def is_ready(self):
        return http_get(f"{self.url}/-/ready")

    def api(self, route, **parameters):
        query = urllib.parse.urlencode(parameters)
        return json.loads(http_get(f"{self.url}/api/v1/{route}?{query}"))["data"]

    def query(self, expression):
        """The series of an instant query, each with `metric` (its labels) and `value`."""
        return self.api("query", query=expression)["result"]


class Listener:
    """Collects `messages`, as (topic, payload), from a broker in a thread of its own."""

    def __init__(self, broker, topic):
        self.messages = []
        self._broker, self._topic = broker, topic
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)

    def __enter__(self):
        client, subscribed = self._client, threading.Event()
        client.on_connect = lambda *_: client.subscribe(self._topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, m: self.messages.append((m.topic, m.payload))
        client.connect(LOOPBACK, self._broker.port)
        client.loop_start()
        assert subscribed.wait(60)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def until(self, enough):
        """The messages so far, once `enough(messages)` is true."""
        wait_until(lambda: enough(self.messages), f"messages on {self._topic}")
        return list(self.messages)
