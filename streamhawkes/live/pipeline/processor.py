"""Journal entries in, outcomes out. Serving, recovering and replaying all run this.

It reads no clock and does no I/O, so the same entries always give the same outcomes.
"""

import json
import logging
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from streamhawkes.engine.core import Engine
from streamhawkes.engine.refits import RefitJob, RefitResult
from streamhawkes.errors import InputError, TickError
from streamhawkes.feeds.messages.payloads import parse_message
from streamhawkes.live.migration.handover import Handover
from streamhawkes.live.mqtt.filters import CONTROL
from streamhawkes.live.mqtt.topics import symbol_of
from streamhawkes.live.pipeline.admission import Admission
from streamhawkes.live.pipeline.duplicates import Redeliveries
from streamhawkes.live.pipeline.gate import time_of
from streamhawkes.live.pipeline.outcomes import Outcomes
from streamhawkes.live.pipeline.rules import Rules, conflicts
from streamhawkes.live.store.journal import RETAINED, Entry, Kind
from streamhawkes.live.store.snapshots import Snapshot

log = logging.getLogger("streamhawkes")


class Swap(NamedTuple):
    """A refit that took effect before the entry `at`, and was journalled at `position`."""

    at: int
    position: int
    payload: bytes

    @staticmethod
    def encode(at: int, result: RefitResult) -> bytes:
        return json.dumps({"at": at, "result": result.to_dict()}).encode()

    @classmethod
    def read(cls, entry: Entry) -> "Swap":
        return cls(json.loads(entry.payload)["at"], entry.position, entry.payload)


class Processor:
    def __init__(self, rules: Rules, engine: Engine) -> None:
        self.rules, self.engine = rules, engine
        self.admission = Admission(engine, rules.max_ahead)
        self.handover = Handover(self)
        self.jobs: dict[tuple[str, str], RefitJob] = {}  # the latest of each, not yet started
        self.last_swap = -1
        self._redeliveries = Redeliveries()
        self._swaps: deque[Swap] = deque()

    @classmethod
    def restore(cls, snapshot: Snapshot, swaps: Iterable[Swap]) -> "Processor":
        """`swaps` are those that the journal holds after the snapshot's position."""
        state = snapshot.state
        processor = cls(Rules(**state["rules"]), Engine.restore(snapshot.engine, defer_refits=True))
        processor.admission.merge(state["gates"])
        processor.handover.restore(state["handover"])
        processor._redeliveries = Redeliveries(**state["redeliveries"])
        processor.last_swap = snapshot.last_swap
        processor._swaps.extend(swap for swap in swaps if swap.position > snapshot.last_swap)
        processor._collect_jobs()
        return processor

    def snapshot(self, position: int, time: int) -> Snapshot:
        """A copy that later entries do not change."""
        redeliveries = self._redeliveries
        state: dict[str, Any] = {
            "rules": self.rules._asdict(),
            "gates": self.admission.export(self.admission.gates),
            "handover": self.handover.to_dict(),
            "redeliveries": vars(redeliveries) | {"recent": list(redeliveries.recent)},
        }
        return Snapshot(position, self.last_swap, time, state, self.engine.snapshot())

    def take(self, entry: Entry, out: Outcomes) -> None:
        while self._swaps and self._swaps[0].at <= entry.position:
            self.swap(self._swaps.popleft())
        out.begin(entry)
        if entry.kind == Kind.RULES:
            self._change_rules(Rules.decode(entry.payload))
        try:
            if entry.kind == Kind.MESSAGE:
                self._take_message(entry, out)
            elif entry.kind == Kind.CLOCK:
                self.admission.release_overdue(entry.time, out)
            self._collect_jobs()
        except (OSError, MemoryError):
            raise  # not the entry's fault: a restart must try it again
        except Exception as error:
            # The entry is in the journal, so a crash here would recur at every restart.
            log.exception("internal error at journal position %d", entry.position)
            out.refuse(TickError(f"{type(error).__name__}: {error}", "internal_error"))

    def swap(self, swap: Swap) -> str:
        """Adopt a refit as the journal has it, and return its outcome."""
        result = RefitResult.from_dict(json.loads(swap.payload)["result"])
        self.last_swap = swap.position
        if (job := self.jobs.get(result.key)) and job.seen <= result.seen:
            del self.jobs[result.key]
        try:
            return self.engine.adopt(result)
        except (ValueError, ArithmeticError):
            log.exception("cannot adopt the refit at journal position %d", swap.position)
            return "failed"

    def drop(self, symbols: list[str]) -> None:
        self.admission.drop(symbols)
        self.engine.drop(symbols[:1])
        self.jobs = {key: job for key, job in self.jobs.items() if job.symbol not in symbols}

    def knows(self, symbol: str) -> bool:
        """Whether the engine has the symbol or its group."""
        try:
            self.engine.status(symbol)
        except InputError:
            return False
        return True

    def _take_message(self, entry: Entry, out: Outcomes) -> None:
        is_repeat, topic = self._redeliveries.is_repeat(entry), entry.topic
        if topic.startswith(CONTROL):
            if not is_repeat and not entry.flags & RETAINED:
                self.handover.take(entry, out)
            return
        ticks, refused, is_array = parse_message(entry.payload, symbol_of(topic), entry.time)
        if is_repeat:
            out.skip("duplicate", len(ticks))
            return
        for error in refused:
            out.refuse(error)
        if entry.flags & RETAINED:  # the broker sends it again with every new subscription
            unseen = [tick for tick in ticks if self._is_news(tick.symbol, time_of(tick))]
            out.skip("duplicate", len(ticks) - len(unseen))
            ticks = unseen
        if self.handover.is_involved:
            ticks = self.handover.keep_own(ticks, entry, is_array, out)
        self.admission.take(ticks, topic, entry.time, is_array, out)

    def _is_news(self, symbol: str, time: int) -> bool:
        gate = self.admission.gates.get(symbol)
        if gate and gate.held:
            return time > time_of(gate.held.tick)
        return gate is None or gate.time is None or time > gate.time

    def _change_rules(self, rules: Rules) -> None:
        if conflicts(self.rules.config, rules.config):
            self.engine = Engine(*rules.engine_settings(), defer_refits=True)
            self.jobs.clear()
        else:
            self.engine.reconfigure(*rules.engine_settings())
        self.rules = rules
        self.admission.configure(self.engine, rules.max_ahead)

    def _collect_jobs(self) -> None:
        for job in self.engine.take_jobs():
            self.jobs[job.key] = job
