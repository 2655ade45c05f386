"""The health of a tick stream: span, ties, resolution, closures, duplicates and price spikes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamhawkes.arrays import Floats, Record, new_record
from streamhawkes.engine.ticks import NANOSECONDS, Kind
from streamhawkes.estimation.preprocessing.closures import DAY_SECONDS, SILENCES, find_closures
from streamhawkes.feeds.files.conversion.spool import rows_by_code
from streamhawkes.feeds.source import TickSource

SPIKE_MOVES = 20
_RESOLUTIONS = (86_400 * 10**9, 3600 * 10**9, 60 * 10**9, *(10**n for n in range(9, -1, -1)))


@dataclass
class Health:
    """Of one symbol. Times and spans are nanoseconds, or in the data's unit for bare numbers."""

    kind: Kind
    ticks: int = 0
    first: Any = None
    last: Any = None
    ties: int = 0
    duplicates: int = 0  # ties at the same price
    resolution: int | None = None
    longest_gap: Any = 0
    closures: int = 0
    lowest_price: float | None = None
    highest_price: float | None = None
    largest_move: float | None = None  # a log return, or with absolute losses a difference
    spikes: int = 0
    spike_times: list[Any] = field(default_factory=list)  # the first few


@dataclass
class _Tally:
    health: Health
    loss: str
    divisor: int = 0
    moves: int = 0
    log_move_sizes: float = 0.0
    last_move: float = 0.0
    last_move_time: Any = 0

    def moves_of(self, prices: Floats) -> Floats:
        return np.diff(np.log(prices) if self.loss == "log" else prices)

    silences: Record = field(default_factory=lambda: new_record(SILENCES))


def check_health(source: TickSource, loss: str = "log") -> dict[str, Health]:
    """Two passes: closures and spikes are judged against a symbol's usual gap and move."""
    tallies = {symbol: _Tally(Health(source.kinds[symbol]), loss) for symbol in source.symbols}
    for symbol, times, prices, new in _by_symbol(source):
        _count(tallies[symbol], times, prices, new)
    for symbol, times, prices, _ in _by_symbol(source):
        if prices is not None:
            _find_outliers(tallies[symbol], times, prices)
    return {symbol: tally.health for symbol, tally in tallies.items() if tally.health.ticks}


def _by_symbol(source: TickSource) -> Iterator[tuple[str, NDArray[Any], Floats | None, int]]:
    """Each symbol's part of each batch, after its last tick before that; and how many are new."""
    previous: dict[int, tuple[Any, Any]] = {}
    for batch in source:
        for rows in rows_by_code(batch.codes):
            code, own = int(batch.codes[rows[0]]), batch[rows]
            times, prices = own.time, own.price
            if code in previous:
                times = np.append(previous[code][0], times)
                prices = None if prices is None else np.append(previous[code][1], prices)
            previous[code] = (times[-1], None if prices is None else prices[-1])
            yield batch.symbols[code], times, prices, len(rows)


def _count(tally: _Tally, times: NDArray[Any], prices: Floats | None, new: int) -> None:
    health, gaps = tally.health, np.diff(times)
    health.first = health.first if health.ticks else times[0].item()
    health.last = times[-1].item()
    health.ticks += new
    health.ties += int(np.count_nonzero(gaps == 0))
    health.longest_gap = max(health.longest_gap, gaps.max(initial=0).item())
    if times.dtype.kind == "i":
        tally.divisor = math.gcd(tally.divisor, int(np.gcd.reduce(gaps, initial=0)))
        health.resolution = next(
            (r for r in _RESOLUTIONS if tally.divisor % r == 0 < tally.divisor), None
        )
    if prices is None:
        return
    moves = tally.moves_of(prices)
    health.duplicates += int(np.count_nonzero((gaps == 0) & (moves == 0)))
    seen = [price for price in (health.lowest_price, health.highest_price) if price is not None]
    health.lowest_price = min([float(prices.min()), *seen])
    health.highest_price = max([float(prices.max()), *seen])
    moves = moves[np.abs(moves) > 1e-12]  # a mid-price can differ by rounding alone
    if len(moves):
        largest = float(moves[np.argmax(np.abs(moves))])
        health.largest_move = max(health.largest_move or 0.0, largest, key=abs)
        tally.moves += len(moves)
        tally.log_move_sizes += float(np.log(np.abs(moves)).sum())


def _find_outliers(tally: _Tally, times: NDArray[Any], prices: Floats) -> None:
    health = tally.health
    if health.kind != "bars":
        seconds = (times - (times[0] - times[0] % (DAY_SECONDS * NANOSECONDS))) / NANOSECONDS
        health.closures += int(find_closures(seconds, seen=tally.silences).sum())
    moves = tally.moves_of(prices)
    moved = np.abs(moves) > 1e-12
    if not moved.any():
        return
    moves = np.append(tally.last_move, moves[moved])
    moments = np.append(tally.last_move_time, times[1:][moved])
    tally.last_move, tally.last_move_time = moves[-1], moments[-1]
    # The geometric mean of the moves, which the spikes themselves hardly raise.
    usual = math.exp(tally.log_move_sizes / tally.moves)
    out, back = moves[:-1], moves[1:]
    spikes = (np.abs(out) > SPIKE_MOVES * usual) & (np.abs(out + back) < 0.25 * np.abs(out))
    health.spikes += int(np.count_nonzero(spikes))
    health.spike_times = (health.spike_times + moments[:-1][spikes][:3].tolist())[:3]
