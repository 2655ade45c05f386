"""The move protocol under a model broker, in which either instance may lag or restart."""

import json
import random
from collections import deque

import pytest

from streamhawkes.live.migration import handover
from streamhawkes.live.migration.steps import Step
from streamhawkes.live.mqtt.filters import MOVES, covers, handover_topic
from tests.offline import Instance, expected
from tests.serving import make_ticks


class Network:
    def __init__(self, **instances):
        self.instances, self.steps = instances, []
        self.queues = {name: deque() for name in instances}

    def publish(self, topic, payload):
        if topic == MOVES:
            self.steps.append(Step.model_validate_json(payload))
        for name, instance in self.instances.items():
            filters = instance.processor.rules.filters
            borrowed = instance.processor.handover.extra_topics(filters)
            if covers([*filters, *borrowed, MOVES, handover_topic(name)], topic):
                self.queues[name].append((topic, payload))

    def advance(self, name, copies=1):
        instance = self.instances[name]
        if self.queues[name]:
            topic, payload = self.queues[name].popleft()
            instance.feed(payload, topic=topic)
        sent, instance.sent = instance.sent, []
        for message in sent * copies:
            self.publish(*message)

    def settle(self, *names):
        while busy := [name for name in names or self.queues if self.queues[name]]:
            self.advance(busy[0])

    def last(self, move, step):
        return next((s for s in reversed(self.steps) if (s.move, s.step) == (move, step)), None)

    def command(self, move, symbol, source, target):
        """What `streamhawkes move` does. It yields while it waits."""
        ask = Step(step="ask", move=move, source=source, target=target, symbols=[symbol])
        self.publish(MOVES, ask.encode())
        while not (offer := self.last(move, "offer")):
            yield
        self.publish(MOVES, offer.model_copy(update={"step": "expect"}).encode())
        while not self.last(move, "ready"):
            yield
        self.publish(MOVES, offer.answer("cut").encode())
        yield "cut"
        while not self.last(move, "done"):
            yield

    def run_until_cut(self, *arguments):
        for stage in zip(self.command(*arguments), range(10), strict=False):
            if stage[0] == "cut":
                return
            self.settle()

    def records(self, symbol):
        found = [r for i in self.instances.values() for r in i.records if r["symbol"] == symbol]
        return sorted(found, key=lambda record: record["seq"])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("groups", ["", "X,Y"])
def test_each_tick_is_answered_once_whatever_the_timing(seed, groups):
    """X goes there and back. It shares its topic with Y and Z, and has no ids."""
    chance = random.Random(seed)
    ticks = [t | {"symbol": chance.choice("XYZ")} for t in make_ticks(300, seed, ids=False)]
    network = Network(
        a=Instance("a", ("ticks/#",), groups=groups), b=Instance("b", ("other/#",), groups=groups)
    )

    def commands():
        yield from network.command("there", "X", "a", "b")
        yield from network.command("back", "X", "b", "a")

    moves = commands()
    for count, tick in enumerate(ticks):
        network.publish("ticks/all", json.dumps(tick if count % 2 else [tick]).encode())
        if count > 20:
            next(moves, None)
        for name in chance.choices("ab", k=chance.randrange(7)):
            network.advance(name, copies=chance.choice([1, 1, 2]))
        if chance.random() < 0.05:
            network.instances[chance.choice("ab")].restart()
    network.settle()

    assert network.last("back", "done")
    answered_by_b = {record["symbol"] for record in network.instances["b"].records}
    assert answered_by_b <= set(groups or "X")
    truth = expected("", ticks, groups=groups)
    for symbol in "XYZ":
        assert network.records(symbol) == [r for r in truth if r["symbol"] == symbol]
    for instance in network.instances.values():
        state = instance.processor.handover
        assert not any([instance.refused, state.parked, state.arriving, state.departed])
        assert not state.extra_topics(instance.processor.rules.filters)


def started(ticks, **target):
    network = Network(a=Instance("a"), b=Instance("b", **{"filters": ("other/#",)} | target))
    network.publish("ticks/X", json.dumps(ticks).encode())
    return network


@pytest.mark.parametrize(
    ("symbol", "target", "reason"),
    [
        ("Q", {}, "a: no tick of 'Q'"),
        ("X", {"window": 500}, "b: --window is 500 here and unset at the source"),
        ("X", {"filters": ("ticks/X",)}, "b: it has X already"),
    ],
)
def test_a_refused_move_changes_nothing(symbol, target, reason):
    ticks = make_ticks(20)
    network = started(ticks[:10], **target)
    network.run_until_cut("m", symbol, "a", "b")
    assert network.last("m", "refusal").reason.startswith(reason)
    network.publish("ticks/X", json.dumps(ticks[10:]).encode())
    network.settle()
    assert network.instances["a"].records == expected("X", ticks)


def test_of_two_rival_moves_one_wins():
    ticks = make_ticks(30)
    network = started(ticks[:10])
    network.instances["c"], network.queues["c"] = Instance("c", ("third/#",)), deque()
    commands = [network.command(name, "X", "a", name) for name in "bc"]
    for _ in range(3):
        network.settle()
        for command in commands:
            next(command)
    for part in (ticks[10:20], ticks[20:]):
        network.publish("ticks/X", json.dumps(part).encode())
        network.settle("b", "c")
        network.settle()
    assert network.records("X") == expected("X", ticks)
    assert "it was last with b" in network.last("c", "refusal").reason
    loser = network.instances["c"].processor.handover
    assert not any([loser.parked, loser.extra_topics(("third/#",))])


def test_a_state_that_the_broker_lost_is_sent_again():
    ticks = make_ticks(20)
    network = started(ticks[:10])
    network.run_until_cut("first", "X", "a", "b")
    network.settle("b")
    network.settle("a")
    network.queues["b"].clear()
    network.publish("ticks/X", json.dumps(ticks[10:]).encode())
    next(network.command("second", "X", "a", "b"))
    network.settle()
    assert network.last("second", "offer").resumes == "first"
    assert network.records("X") == expected("X", ticks)


def test_parking_is_bounded_while_the_source_is_down(monkeypatch):
    monkeypatch.setattr(handover, "MOST_PARKED", 7)
    ticks = make_ticks(20)
    network = started(ticks[:10])
    network.run_until_cut("m", "X", "a", "b")
    network.publish("ticks/X", json.dumps(ticks[10:]).encode())
    network.settle("b")
    assert network.instances["b"].refused == ["move_stalled"] * 3
    network.settle()
    assert network.records("X") == expected("X", ticks[:17])


@pytest.mark.parametrize("payload", [b"", b"[]", b'{"step": "cut"}', b'{"protocol": 2}'])
def test_a_message_that_is_no_step_is_set_aside(payload):
    instance = Instance()
    instance.feed(payload, topic=MOVES)
    assert instance.refused == ["malformed"]
