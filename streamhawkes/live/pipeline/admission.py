"""From parsed ticks to the engine, past the checks for duplicates and for bad times."""

from collections.abc import Iterable
from typing import Any

from streamhawkes.engine.core import Engine
from streamhawkes.engine.ticks import NANOSECONDS, Tick
from streamhawkes.errors import TickError
from streamhawkes.feeds.messages.fields import write_time
from streamhawkes.feeds.messages.payloads import to_batches
from streamhawkes.live.pipeline.gate import Gate, Held, time_of
from streamhawkes.live.pipeline.outcomes import Outcomes


class Admission:
    def __init__(self, engine: Engine, max_ahead: float) -> None:
        self.gates: dict[str, Gate] = {}
        self._holding: dict[str, Gate] = {}
        self._doubtful: list[str] = []  # symbols whose gates may have no use
        self.configure(engine, max_ahead)

    def configure(self, engine: Engine, max_ahead: float) -> None:
        self._engine = engine
        self._max_ahead = round(max_ahead * NANOSECONDS)
        self._groups = {symbol: group for group in engine.config.groups for symbol in group}

    def group_of(self, symbol: str) -> tuple[str, ...]:
        return self._groups.get(symbol, (symbol,))

    def take(
        self, ticks: list[Tick], topic: str, received: int, is_array: bool, out: Outcomes
    ) -> None:
        """The ticks of one message."""
        gates, holding = self.gates, self._holding
        passed: list[Tick] = []
        for tick in ticks:
            symbol, time = tick[0], time_of(tick)
            gate = gates.get(symbol) or gates.setdefault(symbol, Gate())
            if tick[6] is not None and not gate.ids.admit(tick[6], time, gate.time):
                out.skip("duplicate")
                continue
            for held in self._settle(symbol, time, out) if holding else ():
                if is_array and held[1:4] == (topic, received, True):  # from this same array
                    passed.append(held.tick)
                else:
                    self._run(passed, topic, is_array, out)
                    self._run([held.tick], held.topic, held.is_array, out)
                    passed = []
            if not gate.jumps(time, received):
                gate.let_through(time, received)
                passed.append(tick)
            elif (ahead := time - received) > self._max_ahead:
                problem = f"is {ahead / NANOSECONDS:,.0f} s ahead of the clock, past --max-ahead"
                self._refuse(tick, _too_far(tick, problem), out)
            elif gate.time is None and len(gates) > self._engine.config.max_symbols:
                error = TickError(f"{symbol}: the limit of symbols is reached", "too_many_symbols")
                self._refuse(tick, error, out)
            else:
                gate.hold(tick, topic, received, is_array)
                holding[symbol] = gate
        self._run(passed, topic, is_array, out)
        if self._doubtful:
            self._forget_unused()

    def overdue(self, clock: int) -> list[Gate]:
        """Those whose held tick has waited long enough for a next one, earliest tick first."""
        due = [
            (time_of(gate.held.tick), symbol)
            for symbol, gate in self._holding.items()
            if gate.held and gate.held.deadline <= clock
        ]
        return [self.gates[symbol] for _, symbol in sorted(due)]

    def release_overdue(self, clock: int, out: Outcomes) -> None:
        for gate in self.overdue(clock):
            held = self._release(gate)
            self._run([held.tick], held.topic, held.is_array, out)
        self._forget_unused()

    def export(self, symbols: Iterable[str]) -> dict[str, Any]:
        return {symbol: self.gates[symbol].to_dict() for symbol in symbols if symbol in self.gates}

    def merge(self, exported: dict[str, Any]) -> None:
        for symbol, plain in exported.items():
            gate = self.gates[symbol] = Gate.from_dict(plain)
            if gate.held:
                self._holding[symbol] = gate

    def drop(self, symbols: Iterable[str]) -> None:
        for symbol in symbols:
            self.gates.pop(symbol, None)
            self._holding.pop(symbol, None)

    def _settle(self, symbol: str, time: int, out: Outcomes) -> list[Held]:
        """The held ticks that a new one bears out. Only a symbol's own can refute one."""
        released = []
        for member in self.group_of(symbol):
            gate = self._holding.get(member)
            if not gate or not gate.held:
                continue
            held = gate.held
            verdict = gate.confirms(held, time) if member == symbol else None
            if verdict or time >= time_of(held.tick):
                released.append(self._release(gate))
            elif verdict is False:
                gate.held = None
                del self._holding[member]
                problem = f"is far ahead of the tick after it, at {write_time(time)}"
                self._refuse(held.tick, _too_far(held.tick, problem), out)
        return sorted(released, key=lambda held: time_of(held.tick))

    def _release(self, gate: Gate) -> Held:
        held, gate.held = gate.held, None
        assert held is not None
        del self._holding[held.tick.symbol]
        gate.let_through(time_of(held.tick), held.received)
        return held

    def _run(self, ticks: list[Tick], topic: str, is_array: bool, out: Outcomes) -> None:
        if is_array:
            self._run_array(ticks, topic, out)
            return
        for tick in ticks:
            try:
                record = self._engine.update(tick)
            except TickError as error:
                self._refuse(tick, error, out)
            else:
                self.gates[tick[0]].note_topic(topic)
                out.forecast(tick, record)

    def _run_array(self, ticks: list[Tick], topic: str, out: Outcomes) -> None:
        start = 0
        for batch in to_batches(ticks):
            records = self._engine.update_batch(batch)
            for row, error in records.refused.items():
                self._refuse(ticks[start + row], error, out)
            start += len(batch)
            for code in set(records.ticks.codes.tolist()):
                self.gates[batch.symbols[code]].note_topic(topic)
            if len(records):
                out.forecasts(records)

    def _refuse(self, tick: Tick, error: TickError, out: Outcomes) -> None:
        self.gates[tick.symbol].ids.forget(tick.id)
        self._doubtful.append(tick.symbol)
        out.refuse(error, tick)

    def _forget_unused(self) -> None:
        """Symbols with nothing but refusals must not fill the memory."""
        for symbol in self._doubtful:
            if (gate := self.gates.get(symbol)) and not gate.topics and not gate.held:
                del self.gates[symbol]
        self._doubtful.clear()


def _too_far(tick: Tick, problem: str) -> TickError:
    return TickError(f"{tick.symbol}: the time {write_time(time_of(tick))} {problem}", "future")
