"""An instance's part in moving symbols; steps.py has the protocol.

Each step arrives through the journal and leaves through the outbox, as ticks and forecasts do,
so a move survives a kill of either side at any point.
"""

import copy
from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import Any, Protocol

from pydantic import ValidationError

from streamhawkes import __version__
from streamhawkes.engine.core import Engine
from streamhawkes.engine.ticks import Tick
from streamhawkes.errors import InputError, StreamHawkesError, TickError
from streamhawkes.live.migration.steps import Step
from streamhawkes.live.mqtt.filters import MOVES, covers, handover_topic
from streamhawkes.live.mqtt.topics import TICKS, topic_for
from streamhawkes.live.pipeline.admission import Admission
from streamhawkes.live.pipeline.outcomes import Outcomes
from streamhawkes.live.pipeline.rules import Rules, conflicts, describe_conflicts
from streamhawkes.live.store.journal import Entry

MOST_PARKED = 1_000_000

_SAVED = ("away", "borrowed", "arriving", "parked", "departed")


class Host(Protocol):
    """What a move needs of the processor that it runs in."""

    rules: Rules
    engine: Engine
    admission: Admission

    def knows(self, symbol: str) -> bool: ...
    def drop(self, symbols: list[str]) -> None: ...


def _send_state(state: Step, out: Outcomes) -> None:
    for piece in state.pieces():
        out.send(handover_topic(state.target), piece)


class Handover:
    def __init__(self, processor: Host) -> None:
        self._processor = processor
        self.away: dict[str, str] = {}  # symbol -> the instance that last had it
        self.borrowed: dict[str, list[str]] = {}  # topic -> the symbols that it is read for
        self.arriving: dict[str, dict[str, Any]] = {}  # move -> its symbols, and where it was cut
        self.parked: list[list[Any]] = []  # position, topic, received, is_array, ticks
        self.departed: dict[str, str] = {}  # move -> its state, until the target has it
        self.is_involved = False
        self._parked_count = 0

    def to_dict(self) -> dict[str, Any]:
        return {name: copy.deepcopy(getattr(self, name)) for name in _SAVED}

    def restore(self, saved: dict[str, Any]) -> None:
        for name in _SAVED:
            setattr(self, name, saved[name])
        self._take_stock()

    def extra_topics(self, filters: tuple[str, ...]) -> set[str]:
        """What must be subscribed to beside `filters`, for symbols that were moved here."""
        wanted = (topic for topic, symbols in self.borrowed.items() if symbols)
        return {topic for topic in wanted if not covers(filters, topic)}

    def keep_own(
        self, ticks: Sequence[Tick], entry: Entry, is_array: bool, out: Outcomes
    ) -> list[Tick]:
        """The ticks that this instance answers now. The others are parked or skipped."""
        wanted = self.borrowed.get(entry.topic)
        if wanted is not None and covers(self._processor.rules.filters, entry.topic):
            wanted = None
        own, parked, parking = [], [], self._parking()
        for tick in ticks:
            if tick.symbol not in self.away and (wanted is None or tick.symbol in wanted):
                own.append(tick)
            elif tick.symbol not in parking:
                out.skip("moved")
            elif self._parked_count < MOST_PARKED:
                self._parked_count += 1
                parked.append(tick)
            else:
                message = f"{tick.symbol}: its state has not come from {self.away[tick.symbol]}"
                out.refuse(TickError(message, "move_stalled"), tick)
        if parked:
            self.parked.append([entry.position, entry.topic, entry.time, is_array, parked])
        return own

    def take(self, entry: Entry, out: Outcomes) -> None:
        try:
            step = Step.model_validate_json(entry.payload)
        except ValidationError:
            out.refuse(TickError("not a step of a move that this release knows", "malformed"))
            return
        name = self._processor.rules.name
        try:
            if step.source == name != step.target:
                self._act_as_source(step, out)
            elif step.target == name != step.source:
                self._act_as_target(step, entry.position, out)
        except StreamHawkesError as error:
            out.send(MOVES, step.answer("refusal", reason=f"{name}: {error}").encode())
        self._take_stock()

    def _act_as_source(self, step: Step, out: Outcomes) -> None:
        if step.step == "ask":
            out.send(MOVES, self._offer(step, out).encode())
        elif step.step == "cut" and step.move not in self.departed:
            try:
                self._let_go(step, out)
            except InputError:
                out.send(MOVES, step.answer("void").encode())
                raise
        elif step.step == "done":
            self.departed.pop(step.move, None)

    def _offer(self, step: Step, out: Outcomes) -> Step:
        processor, symbol = self._processor, step.symbols[0]
        for saved in self.departed.values():
            state = Step.model_validate_json(saved)
            if symbol in state.symbols and state.target == step.target:
                _send_state(state, out)
                return step.answer("offer", symbols=state.symbols, resumes=state.move)
        symbols = self._own_group(symbol)
        topics = set()
        for member in symbols:
            gate = processor.admission.gates.get(member)
            topics.update(gate.topics if gate and gate.topics else [topic_for(TICKS, member)])
        facts = {"config": processor.rules.config, "release": __version__}
        return step.answer("offer", symbols=symbols, topics=sorted(topics), **facts)

    def _own_group(self, symbol: str) -> list[str]:
        if symbol in self.away:
            raise InputError(f"{symbol} is not here; it was last with {self.away[symbol]}")
        if not self._processor.knows(symbol):
            raise InputError(f"no tick of {symbol!r} has been accepted here")
        group, holders = (
            self._processor.admission.group_of(symbol),
            self._processor.engine.desk.holders,
        )
        for held in holders.keys() & set(group):
            raise InputError(
                f"{held} is in the book {holders[held][0]}, which needs its prices here"
            )
        return list(group)

    def _let_go(self, step: Step, out: Outcomes) -> None:
        processor = self._processor
        symbols = self._own_group(step.symbols[0])
        engine = b64encode(processor.engine.snapshot(symbols)).decode()
        gates = processor.admission.export(symbols)
        state = step.answer("state", symbols=symbols, engine=engine, gates=gates)
        processor.drop(symbols)
        self.away |= dict.fromkeys(symbols, step.target)
        self._stop_borrowing(symbols)
        self.departed[step.move] = state.encode().decode()
        _send_state(state, out)

    def _act_as_target(self, step: Step, position: int, out: Outcomes) -> None:
        move = self.arriving.get(step.move)
        if step.step == "expect":
            self._expect(step)
            out.send(MOVES, step.answer("ready").encode())
        elif step.step == "cut" and move and move["cut"] is None:
            move["cut"] = position
        elif step.step == "part" and step.part and move:
            parts = move.setdefault("parts", {})
            parts[str(step.part[0])] = step.part[2]
            if len(parts) == step.part[1]:
                whole = "".join(parts[str(number)] for number in range(len(parts)))
                self._act_as_target(Step.model_validate_json(whole), position, out)
        elif step.step == "state" and move:
            self._take_over(step, move["cut"] or 0, out)
            out.send(MOVES, step.answer("done").encode())
        elif step.step in ("state", "part") and self._processor.knows(step.symbols[0]):
            out.send(MOVES, step.answer("done").encode())
        elif step.step == "void" and move:
            del self.arriving[step.move]
            if not any(other["symbols"] == move["symbols"] for other in self.arriving.values()):
                self._unpark(move["symbols"])
                self._stop_borrowing(move["symbols"])

    def _expect(self, step: Step) -> None:
        processor = self._processor
        if step.release != __version__:
            raise InputError(f"it runs release {__version__}, and {step.source} {step.release}")
        if found := conflicts(processor.rules.config, step.config):
            raise InputError(describe_conflicts(found, "{} is {} here and {} at the source"))
        if any(map(processor.knows, step.symbols)):
            raise InputError(f"it has {step.symbols[0]} already, so the topic filters overlap")
        if len(processor.engine.symbols) + len(step.symbols) > processor.engine.config.max_symbols:
            raise InputError("it has no room under --max-symbols")
        if not all(t and t.isprintable() and set(t).isdisjoint("+#") for t in step.topics):
            raise InputError("the symbol's topic cannot be subscribed to")
        self.arriving.setdefault(step.move, {"symbols": step.symbols, "cut": None})
        self.away |= dict.fromkeys(step.symbols, step.source)
        for topic in step.topics:
            self.borrowed[topic] = sorted({*self.borrowed.get(topic, ()), *step.symbols})

    def _take_over(self, step: Step, cut: int, out: Outcomes) -> None:
        processor = self._processor
        processor.engine.merge(b64decode(step.engine))
        processor.admission.merge(step.gates)
        for symbol in step.symbols:
            self.away.pop(symbol, None)
        others = self.arriving.items()
        self.arriving = {key: move for key, move in others if move["symbols"] != step.symbols}
        for position, topic, received, is_array, ticks in self._unpark(step.symbols):
            if position > cut:  # the source answered those before
                processor.admission.take(ticks, topic, received, is_array, out)

    def _unpark(self, symbols: list[str]) -> list[list[Any]]:
        taken, left = [], []
        for *message, ticks in self.parked:
            taken.append([*message, [Tick(*tick) for tick in ticks if tick[0] in symbols]])
            if rest := [tick for tick in ticks if tick[0] not in symbols]:
                left.append([*message, rest])
        self.parked = left
        return taken

    def _parking(self) -> set[str]:
        cut = (move for move in self.arriving.values() if move["cut"] is not None)
        return {symbol for move in cut for symbol in move["symbols"]}

    def _stop_borrowing(self, symbols: list[str]) -> None:
        # The topic stays listed: what still comes on it is not for this instance.
        for topic, wanted in self.borrowed.items():
            self.borrowed[topic] = [symbol for symbol in wanted if symbol not in symbols]

    def _take_stock(self) -> None:
        self.is_involved = bool(self.away or self.borrowed)
        self._parked_count = sum(len(message[-1]) for message in self.parked)
