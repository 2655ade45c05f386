"""`backtest` and `inspect` of a state folder: of what was served, not of what was refused."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from streamhawkes.engine.backtest.contest import Contest
from streamhawkes.engine.backtest.gate import Gate
from streamhawkes.engine.backtest.result import Backtest
from streamhawkes.engine.backtest.tally import Tally
from streamhawkes.engine.ticks import Kind, TickBatch
from streamhawkes.live.store.history import JournalReplay


def backtest_served(
    replay: JournalReplay,
    gate: Gate,
    plots: bool,
    notify: Callable[[str], None],
    progress: Callable[[float], None],
) -> Backtest:
    """Score the published forecasts, each with the model that was in use at the time."""

    def begin() -> Tally:
        kinds = [replay.engine.status(symbol).kind for symbol in replay.engine.symbols]
        return Tally(Contest.beside(replay.engine, kinds))

    tally = begin()
    for batches in replay.steps():
        if replay.engine is not tally.contest.engine:
            notify("the service warmed up again with other settings: scoring from then on")
            tally = begin()
        tally.add([batch.ticks for batch in batches], replay.take_book_bars())
        progress(replay.fraction_done)
    return tally.result(gate, replay.skipped, plots, replay.symbols)


class ServedTicks:
    """The ticks that were answered, as often as they are asked for, with one list of symbols."""

    def __init__(self, first: JournalReplay, again: Callable[[], JournalReplay]) -> None:
        self.kinds: dict[str, Kind] = {}
        for batch in first:
            self.kinds |= dict.fromkeys(batch.ticks.symbols, batch.ticks.kind)
        self.symbols, self.skipped, self._again = list(self.kinds), first.skipped, again

    def __iter__(self) -> Iterator[TickBatch]:
        codes = {symbol: code for code, symbol in enumerate(self.symbols)}
        for ticks in (batch.ticks for batch in self._again()):
            own = np.array([codes.get(symbol, -1) for symbol in ticks.symbols], np.int32)
            ticks = dataclasses.replace(ticks, symbols=self.symbols, codes=own[ticks.codes])
            if len(ticks := ticks[ticks.codes >= 0]):  # a running service may have gone on
                yield ticks
