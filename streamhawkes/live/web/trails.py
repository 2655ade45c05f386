"""Each symbol's recent past, for its charts.

Prices and losses come from the engine's ring of bars. It keeps no past VaR or intensity, so those
are sampled on a timer, which costs a tick nothing, and a symbol at most 15 kB.
"""

import asyncio
import math
from array import array
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np

from streamhawkes.engine.stream import Stream, oldest_first
from streamhawkes.live.pipeline.pump import Pump
from streamhawkes.live.web.view import Document
from streamhawkes.risk.tail.interface import close_bar

POINTS = 240

_SHORTEST_ROUND, _SYMBOLS_A_SECOND, _AT_ONCE = 0.1, 1000, 20
_WIDEST_STEP = 60_000.0  # milliseconds between samples


class Trail:
    """Both arrays are rows of three numbers, end to end."""

    __slots__ = ("forecasts", "samples", "seq", "step", "stream")

    def __init__(self, stream: Stream) -> None:
        self.stream, self.seq, self.step = stream, 0, 0.0
        self.forecasts = array("d")  # a bar's number, and its VaR and ES from before it opened
        self.samples = array("d")  # time, price and intensity

    def sample(self, number: int) -> None:
        member, record = self.stream.state.members[number], self.stream.record
        if (seq := member["seq"]) == self.seq:
            return
        self.seq, forecasts, samples = seq, self.forecasts, self.samples
        if member["has_promise"] and (not forecasts or forecasts[-3] != member["bar_count"]):
            top, forecast = record["levels"] - 1, member["promise"]
            forecasts.extend((member["bar_count"], forecast["var"][top], forecast["es"][top]))
            del forecasts[: -3 * (POINTS + 1)]
        time = int(member["time"]) / 1e6
        if samples and time < samples[-3] + self.step:
            return
        price = member["price"] if record["priced"] else math.nan
        samples.extend((time, price, record["intensity"] if record["ready"] else math.nan))
        if len(samples) > 3 * POINTS:
            self._make_room()

    def _make_room(self) -> None:
        """Thin the samples until they span four hours, and from then on drop the oldest."""
        rows = np.array(self.samples).reshape(-1, 3)
        step = float(np.median(np.diff(rows[:, 0])))
        if step < _WIDEST_STEP:
            self.step = min(2 * step, _WIDEST_STEP)
        kept = rows[::2] if step < _WIDEST_STEP else rows[POINTS // 8 :]
        self.samples = array("d", kept.tobytes())


class Trails:
    def __init__(self, pump: Pump, crowd: Callable[[], int] = lambda: 1) -> None:
        self._pump, self._crowd = pump, crowd
        self._trails: dict[str, Trail] = {}

    async def run(self) -> None:
        while True:
            symbols = list(self._pump.processor.admission.gates)
            for start in range(0, len(symbols), _AT_ONCE):
                for symbol in (some := symbols[start : start + _AT_ONCE]):
                    self._trail(symbol)
                await asyncio.sleep(len(some) * self._crowd() / _SYMBOLS_A_SECOND)
            for gone in [name for name in self._trails if not self._pump.processor.knows(name)]:
                del self._trails[gone]
            await asyncio.sleep(min(_SHORTEST_ROUND * self._crowd(), 1.0))

    def _trail(self, symbol: str) -> tuple[Trail, int] | None:
        engine = self._pump.processor.engine
        if symbol not in engine:
            return None
        stream, number = engine._registry.known(symbol)
        trail = self._trails.get(symbol)
        if trail is None or trail.stream is not stream:  # it has been reset
            trail = self._trails[symbol] = Trail(stream)
        trail.sample(number)
        return trail, number

    async def charts(self, symbol: str, give_way: Callable[[], Awaitable[None]]) -> Document:
        """The `bars` and `samples` of a symbol that the engine has."""
        found = self._trail(symbol)
        assert found is not None
        columns = np.array(found[0].samples).reshape(-1, 3).T.tolist()
        samples = dict(zip(("time", "price", "intensity"), columns, strict=True))
        return {"bars": await _bars(*found, give_way), "samples": samples}


async def _bars(trail: Trail, number: int, give_way: Callable[[], Awaitable[None]]) -> Document:
    stream = trail.stream
    count, model = int(stream.state.members[number]["bar_count"]), stream.tails[number]
    window = oldest_first(stream.state.bars[number], count)
    bars, config = window[-POINTS:], stream.plan.config
    first, risk = count - len(bars), np.full((len(bars), 2), np.nan)
    rows = np.array(trail.forecasts).reshape(-1, 3)
    rows = rows[(rows[:, 0] >= first) & (rows[:, 0] < count)]
    risk[rows[:, 0].astype(int) - first] = rows[:, 1:]
    recorded = ~np.isnan(risk[:, 0])
    if model is not None and not recorded.all():
        tail: Any = model.state(window[: len(window) - len(bars)], config.levels[-1:])
        var, es = tail["closed"]["var"], tail["closed"]["es"]
        for place in range(np.flatnonzero(~recorded)[-1] + 1):
            if not recorded[place] and first + place >= stream.plan.tail.warmup:
                risk[place] = var[0], es[0]
            close_bar(tail, bars[place])
            await give_way()
    return {
        "time": (bars["end"] / 1e6).tolist(),
        "price": [None] * len(bars) if config.loss == "absolute" else bars["price"].tolist(),
        "loss": bars["loss"].tolist(),
        "var": risk[:, 0].tolist(),
        "es": risk[:, 1].tolist(),
        "recorded": recorded.tolist(),
    }
