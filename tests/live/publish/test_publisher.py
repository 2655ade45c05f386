import asyncio
from contextlib import suppress

import pytest

from streamhawkes.errors import StreamHawkesError
from streamhawkes.live.mqtt.broker import BrokerSettings
from streamhawkes.live.publish import publisher as module
from streamhawkes.live.publish.publisher import Outgoing, Publisher
from tests.servers import Broker, Listener, free_port, needs_mosquitto


class Link:
    """A TCP relay to the broker. Its first connection is cut, or goes deaf, after some bytes."""

    def __init__(self, port, after, deaf):
        self.port, self.budgets, self.deaf = port, [after], deaf

    async def __call__(self, reader, writer):
        budget = self.budgets.pop() if self.budgets else 10**9
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self.port)
        back = asyncio.create_task(self.copy(from_broker, writer, 10**9))
        await self.copy(reader, to_broker, budget)
        back.cancel()
        while self.deaf and await reader.read(1000):
            pass
        writer.close()
        to_broker.close()

    @staticmethod
    async def copy(reader, writer, budget):
        with suppress(ConnectionError):
            while budget > 0 and (data := await reader.read(1000)):
                writer.write(data)
                budget -= len(data)


async def send_numbers(publisher, numbers):
    for number in numbers:
        await publisher.send(Outgoing("ticks/A", b"%d" % number, 1))
    await publisher.drain()


@pytest.mark.parametrize("deaf", [False, True])
async def test_a_broken_link_loses_nothing_and_keeps_the_order(tmp_path, deaf):
    notices = []
    with Broker(tmp_path) as broker, Listener(broker, "ticks/#") as heard:
        async with await asyncio.start_server(Link(broker.port, 5000, deaf), "127.0.0.1") as link:
            url = f"mqtt://127.0.0.1:{link.sockets[0].getsockname()[1]}"
            publisher = Publisher(BrokerSettings(broker=url, keepalive=1), notices.append, 300)
            async with asyncio.timeout(100), publisher.connected():
                await send_numbers(publisher, range(1000))
        payloads = heard.until(lambda messages: messages and messages[-1][1] == b"999")
    assert list(dict.fromkeys(int(payload) for _, payload in payloads)) == list(range(1000))
    assert (publisher.ticks, publisher.waiting) == (1000, 0)
    assert publisher.reconnections >= 1
    assert "lost the connection" in notices[0]


async def test_sending_waits_while_the_broker_is_down_and_resumes(tmp_path):
    with Broker(tmp_path) as broker:
        publisher = Publisher(BrokerSettings(broker=broker.url), print, capacity=10)
        async with asyncio.timeout(100), publisher.connected():
            broker.kill()
            sending = asyncio.create_task(send_numbers(publisher, range(50)))
            await asyncio.sleep(0.3)
            assert (publisher.ticks, publisher.waiting) == (0, 10)
            await asyncio.to_thread(broker.start)
            await sending
    assert publisher.ticks == 50


async def test_a_broker_that_was_never_reached_is_an_error(monkeypatch):
    monkeypatch.setattr(module, "FIRST_CONTACT_SECONDS", 0.1)
    url = f"mqtt://127.0.0.1:{free_port()}"
    with pytest.raises(StreamHawkesError, match=f"cannot connect to {url}: .*refused"):
        async with Publisher(BrokerSettings(broker=url), print).connected():
            pass


@needs_mosquitto
async def test_refused_credentials_are_an_error_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "FIRST_CONTACT_SECONDS", 1e9)
    with (
        Broker(tmp_path, "allow_anonymous false") as broker,
        pytest.raises(StreamHawkesError, match="Not authorized"),
    ):
        async with Publisher(BrokerSettings(broker=broker.url), print).connected():
            pass
