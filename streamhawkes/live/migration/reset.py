"""The command's part in resetting a symbol."""

import asyncio
import secrets
from contextlib import suppress

import aiomqtt

from streamhawkes.errors import StreamHawkesError
from streamhawkes.live.mqtt.broker import BrokerSettings
from streamhawkes.live.mqtt.filters import RESET, RESET_DONE
from streamhawkes.live.pipeline.control import Reset


async def reset(settings: BrokerSettings, symbol: str, timeout: float) -> Reset:
    """Have the instance that answers `symbol` forget it, and return that instance's answer."""
    asked = Reset(symbol=symbol, request=secrets.token_hex(8))
    try:
        async with settings.client() as client, asyncio.timeout(timeout):
            await client.subscribe(RESET_DONE, qos=1)
            await client.publish(RESET, asked.model_dump_json(), qos=1)
            while True:
                payload = (await anext(client.messages)).payload
                with suppress(ValueError):  # not ours
                    if (answer := Reset.model_validate_json(payload)).request == asked.request:
                        return answer
    except aiomqtt.MqttError as error:
        raise StreamHawkesError(f"no connection to {settings.address}: {error}") from None
    except TimeoutError:
        raise StreamHawkesError(
            f"no running instance has {symbol}; one that is stopped will reset it when it starts"
        ) from None
