"""A small MQTT 3.1.1 broker (amqtt) on loopback, for the demo. It keeps nothing on disk."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.util import find_spec

from streamhawkes.errors import MissingExtraError

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def require_embedded_broker(feature: str) -> None:
    if find_spec("amqtt") is None:
        raise MissingExtraError.needed_for(feature, "broker")


@asynccontextmanager
async def embedded_broker(port: int | None = None) -> AsyncIterator[str]:
    """Run a broker in this event loop, by default on a free port, and yield its address."""
    require_embedded_broker("the embedded broker")
    from amqtt.broker import Broker

    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    address = f"{LOOPBACK}:{port or free_port()}"
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    try:
        yield f"mqtt://{address}"
    finally:
        await broker.shutdown()
