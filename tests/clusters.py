"""Real NATS servers for tests, the wires to them, and a plain client."""

import asyncio
import json
import secrets
import selectors
import socket
import threading
import zlib
from contextlib import suppress

import nats

from streamhawkes.live.jetstream.address import Address
from streamhawkes.live.mqtt.embedded import LOOPBACK


def new_cluster(servers):
    """The address of a cluster that does not exist yet."""
    return f"{servers.address}/t{secrets.token_hex(4)}"


def on_nats(address, work):
    """Run `work(client, name)`, where `name` starts the cluster's subjects."""
    address = Address.parse(address)

    async def run():
        client = await nats.connect(
            list(address.servers), error_cb=_ignore, reconnect_time_wait=0.1
        )
        try:
            return await work(client, address.name)
        finally:
            await client.close()

    return asyncio.run(run())


async def _ignore(_):
    pass


def send_direct(address, subject, *payloads):
    """As the manual tells senders to: one at a time, with an id, until it is acknowledged."""

    async def send(client, name):
        for payload in payloads:
            headers = {"Nats-Msg-Id": secrets.token_hex(8)}
            while True:
                with suppress(nats.errors.Error, TimeoutError):
                    data = json.dumps(payload).encode()
                    await client.jetstream().publish(f"{name}.{subject}", data, 1, headers=headers)
                    break
                await asyncio.sleep(0.1)

    on_nats(address, send)


def stored_on(address, subject, stream="forecasts"):
    """The JSON messages that a stream has on a subject."""

    async def read(client, name):
        found, sequence, jetstream = [], 1, client.jetstream()
        while True:
            request = json.dumps({"seq": sequence, "next_by_subj": f"{name}.{subject}"}).encode()
            answer = await client.request(f"$JS.API.STREAM.MSG.GET.{name}-{stream}", request, 10)
            if "error" in (fields := json.loads(answer.data)):
                return found
            message = await jetstream.get_msg(f"{name}-{stream}", fields["message"]["seq"])
            found.append(json.loads(message.data))
            sequence = message.seq + 1

    return on_nats(address, read)


def cluster_record(address, key):
    async def get(client, name):
        return (await (await client.jetstream().key_value(name)).get(key)).value

    return json.loads(zlib.decompress(on_nats(address, get)))


def journal_info(address):
    async def ask(client, name):
        return json.loads(
            (await client.request(f"$JS.API.STREAM.INFO.{name}-journal", b"", 10)).data
        )

    return on_nats(address, ask)


class Wires:
    """A loopback port that leads to each of `ports`. While `is_cut`, nothing passes or closes."""

    def __init__(self, ports):
        self.is_cut, self._is_over = False, False
        self._selector = selectors.DefaultSelector()
        listeners = [socket.create_server((LOOPBACK, 0)) for _ in ports]
        self.address = ",".join(f"nats://{LOOPBACK}:{s.getsockname()[1]}" for s in listeners)
        for listener, port in zip(listeners, ports, strict=True):
            self._selector.register(listener, selectors.EVENT_READ, port)

    def __enter__(self):
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_over = True
        self._thread.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()

    def _carry(self):
        while not self._is_over:
            if self.is_cut:
                threading.Event().wait(0.02)
                continue
            for key, _ in self._selector.select(0.02):
                (self._accept if isinstance(key.data, int) else self._pass)(key.fileobj, key.data)

    def _accept(self, listener, port):
        near = listener.accept()[0]
        try:
            far = socket.create_connection((LOOPBACK, port))
        except OSError:
            return near.close()
        for one, other in ((near, far), (far, near)):
            one.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(one, selectors.EVENT_READ, other)
        return None

    def _pass(self, source, target):
        with suppress(OSError):
            if data := source.recv(1 << 16):
                return target.sendall(data)
        for end in (source, target):
            with suppress(KeyError, ValueError):
                self._selector.unregister(end)
            end.close()
        return None
