"""The command's part in moving a symbol; steps.py has the protocol."""

import asyncio
import json
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from streamhawkes.errors import StreamHawkesError
from streamhawkes.live.migration.steps import Step, StepName
from streamhawkes.live.mqtt.broker import BrokerSettings
from streamhawkes.live.mqtt.filters import MOVES, covers, status_topic

_STATUS_WAIT = 3.0


async def move(
    settings: BrokerSettings, symbol: str, source: str, target: str, timeout: float
) -> list[str]:
    """Move `symbol`, with the rest of its group, between running instances. Returns them all."""
    ask = Step(
        step="ask", move=secrets.token_hex(8), source=source, target=target, symbols=[symbol]
    )
    try:
        async with settings.client() as client:
            return await _Move(client, ask, timeout).run()
    except aiomqtt.MqttError as error:
        raise StreamHawkesError(f"no connection to {settings.address}: {error}") from None


class _Move:
    def __init__(self, client: aiomqtt.Client, ask: Step, timeout: float) -> None:
        self._client, self._ask, self._timeout = client, ask, timeout
        self._statuses: dict[str, dict[str, Any]] = {}
        self._steps: dict[tuple[str, StepName], Step] = {}

    async def run(self) -> list[str]:
        ask = self._ask
        for topic in (MOVES, status_topic(ask.source), status_topic(ask.target)):
            await self._client.subscribe(topic, qos=1)
        await self._check_ready(ask.source)
        await self._check_ready(ask.target)
        offer = await self._exchange(ask, "offer", f"{ask.source} did not answer; nothing moved")
        if not offer.resumes:
            unmoved = f"{ask.target} did not get ready; nothing moved"
            await self._exchange(offer.model_copy(update={"step": "expect"}), "ready", unmoved)
            await self._until(lambda: self._is_subscribed(offer.topics), unmoved)
            await self._client.publish(MOVES, offer.answer("cut").encode(), qos=1)
        unfinished = "the move has begun and will finish once both instances run; no tick is lost"
        await self._wait_for_step(offer.resumes or ask.move, "done", unfinished)
        return offer.symbols

    async def _check_ready(self, name: str) -> None:
        topic, statuses = status_topic(name), self._statuses
        # The published status trails /readyz by a moment.
        await self._comes_true(
            lambda: statuses.get(topic, {}).get("state") == "ready", _STATUS_WAIT
        )
        if (status := statuses.get(topic)) is None:
            raise StreamHawkesError(f"no instance named {name!r} has a status on {topic}")
        if status.get("state") != "ready":
            problem = status.get("problem") or status.get("state")
            raise StreamHawkesError(f"{name} is not ready: {problem}")
        if MOVES not in status.get("topics", ()):
            raise StreamHawkesError(f"the broker does not let {name} read {MOVES}")

    def _is_subscribed(self, topics: list[str]) -> bool:
        filters = self._statuses[status_topic(self._ask.target)].get("topics", ())
        return all(covers(filters, topic) for topic in topics)

    async def _exchange(self, step: Step, answer: StepName, on_timeout: str) -> Step:
        await self._client.publish(MOVES, step.encode(), qos=1)
        return await self._wait_for_step(step.move, answer, on_timeout)

    async def _wait_for_step(self, move: str, name: StepName, on_timeout: str) -> Step:
        steps = self._steps
        await self._until(lambda: (move, name) in steps or (move, "refusal") in steps, on_timeout)
        if (move, name) not in steps:
            raise StreamHawkesError(steps[move, "refusal"].reason)
        return steps[move, name]

    async def _until(self, condition: Callable[[], bool], on_timeout: str) -> None:
        if not await self._comes_true(condition, self._timeout):
            raise StreamHawkesError(on_timeout)

    async def _comes_true(self, condition: Callable[[], bool], timeout: float) -> bool:
        try:
            async with asyncio.timeout(timeout):
                while not condition():
                    self._note(await anext(self._client.messages))
        except TimeoutError:
            return False
        return True

    def _note(self, message: aiomqtt.Message) -> None:
        with suppress(ValueError):  # not ours
            if message.topic.value == MOVES:
                step = Step.model_validate_json(message.payload)
                self._steps[step.move, step.step] = step
            elif isinstance(status := json.loads(message.payload), dict):
                self._statuses[message.topic.value] = status
