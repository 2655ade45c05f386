"""Splits that are declared, and jumps that look like splits or like a change of unit.

Earlier prices are divided by each split's ratio, as in an adjusted close, so the latest are as
given. A forecast of log losses does not depend on that scale, so it sees nothing of the future.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Floats, Integers
from streamhawkes.feeds.files.cells.time_text import DAY
from streamhawkes.feeds.files.conversion.spool import Rows, order_by_code, rows_by_code

# Not 1.5: real markets fall by a third, as oil did on 17 January 1991.
_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000, 10_000])
_UNIT = 100  # from here on, a jump is more likely pence among pounds than a split
LEAST_JUMP = math.log(2) - 0.12
_USUAL_MOVES = 8  # a jump is at least this many times the symbol's mean move
_PLAIN_RATIO = math.log(1.25)  # a smaller split cannot be told from a day's move
_MOST_JUMPS = 1000  # of one symbol; a price that jumps more often is not mended


class Split(NamedTuple):
    """From `time` on, in nanoseconds since 1970, one old share is `ratio` new ones."""

    symbol: str
    time: int
    ratio: float


class Jump(NamedTuple):
    time: int  # of the first tick after it
    row: int  # that tick's place among its symbol's
    ratio: float  # as declared, or the round factor by which the price fell
    before: float
    after: float

    @property
    def is_shown(self) -> bool:
        """Whether the prices moved more as the split would have them than as if there were none."""
        if min(self.before, self.after) <= 0:
            return False
        fall = math.log(self.before / self.after)
        return abs(fall - math.log(self.ratio)) < abs(fall)


@dataclass
class History:
    """What stands out in one symbol's prices."""

    splits: list[Jump] = field(default_factory=list)  # declared, and to be applied
    unshown: list[Jump] = field(default_factory=list)  # declared in a table, but not in the prices
    large: list[Jump] = field(default_factory=list)  # other moves; the ratio is 1 unless round
    jumps: list[Jump] = field(default_factory=list)  # those that are round and far from usual
    rows: int = 0


_STATE = np.dtype(
    [("rows", "i8"), ("price", "f8"), ("moves", "i8"), ("move_sizes", "f8"), ("is_signed", "?")]
)


class Watch:
    """Follows all symbols' prices, batch by batch. `table` has declared splits, by symbol code."""

    def __init__(self, table: Mapping[int, Sequence[Split]]) -> None:
        self._state = np.zeros(0, _STATE)
        self._histories = defaultdict[int, History](History)
        self._pending = [(code, split) for code, splits in table.items() for split in splits]

    def add(self, rows: Rows) -> None:
        order = order_by_code(rows["code"])
        codes, times, prices = (rows[name][order] for name in ("code", "time", "price"))
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        present, ends = codes[starts], np.append(starts[1:], len(codes))
        new = np.zeros(max(codes[-1] + 1 - len(self._state), 0), _STATE)
        state = self._state = np.append(self._state, new)
        before = np.roll(prices, 1)
        before[starts] = state["price"][present]
        with np.errstate(all="ignore"):
            falls = np.nan_to_num(np.log(before / prices), posinf=0, neginf=0)

        def jump(at: int, ratio: float) -> Jump:
            row = state["rows"][codes[at]] + at - np.searchsorted(codes, codes[at])
            return Jump(int(times[at]), int(row), ratio, float(before[at]), float(prices[at]))

        # Vendors keep the column beside prices that they have already adjusted.
        ratios = rows["split"][order] if "split" in rows else np.empty(0)
        declared = {at: jump(at, float(ratios[at])) for at in np.flatnonzero(ratios).tolist()}
        declared = {at: found for at, found in declared.items() if found.is_shown}
        for at, ratio in self._due(codes, times).items():
            if not (found := jump(at, ratio)).row:
                continue  # it came before the symbol's first price
            if found.is_shown or abs(math.log(ratio)) < _PLAIN_RATIO:
                declared[at] = found
            else:
                self._histories[int(codes[at])].unshown.append(found)
        for at, found in sorted(declared.items()):
            self._histories[int(codes[at])].splits.append(found)
            falls[at] = 0

        sizes = np.abs(falls)
        state["is_signed"][present] |= np.minimum.reduceat(prices, starts) <= 0
        for at in np.flatnonzero((sizes > LEAST_JUMP) & ~state["is_signed"][codes]).tolist():
            if len(large := self._histories[int(codes[at])].large) <= _MOST_JUMPS:
                large.append(jump(at, _round_factor(falls[at])))
        state["moves"][present] += np.add.reduceat(sizes > 0, starts, dtype=np.int64)
        state["move_sizes"][present] += np.add.reduceat(np.minimum(sizes, LEAST_JUMP), starts)
        state["rows"][present] += ends - starts
        state["price"][present] = prices[ends - 1]

    def _due(self, codes: Integers, times: Integers) -> dict[int, float]:
        """The ratio of the table's splits at each row that is the first after some."""
        due: dict[int, float] = {}
        waiting, latest = [], times.max()
        for code, split in self._pending:
            start, end = (
                np.searchsorted(codes, (code, code + 1)) if split.time <= latest else (0, 0)
            )
            at = int(start + np.searchsorted(times[start:end], split.time)) if end else 0
            if at < end:
                due[at] = due.get(at, 1.0) * split.ratio
            else:
                waiting.append((code, split))
        self._pending = waiting
        return due

    def histories(self) -> dict[int, History]:
        """Of each symbol in which something stands out so far."""
        for code, history in self._histories.items():
            state, large = self._state[code], history.large
            history.rows, history.jumps = int(state["rows"]), []
            if state["is_signed"] or len(large) > _MOST_JUMPS:
                continue
            # A penny stock doubles and halves all day, but a change of unit is no usual move.
            apart = max(sum(not 2 / _UNIT < j.before / j.after < _UNIT / 2 for j in large), 1)
            usual = (state["move_sizes"] - apart * LEAST_JUMP) / max(state["moves"] - apart, 1)
            least = max(_USUAL_MOVES * usual, 0)
            history.jumps = [jump for jump in large if abs(math.log(jump.ratio)) > least]
        return dict(sorted(self._histories.items()))


def _round_factor(fall: float) -> float:
    """The round ratio that explains a log fall up to one day's move, or 1."""
    ratio = float(_RATIOS[np.argmin(np.abs(np.log(_RATIOS) - abs(fall)))])
    slack = 0.12 if ratio < _UNIT else 0.3
    return 1.0 if abs(abs(fall) - math.log(ratio)) > slack else ratio if fall > 0 else 1 / ratio


class Scale(NamedTuple):
    """What a symbol's prices are divided by, and its sizes multiplied by, between its `jumps`."""

    jumps: list[Jump]
    splits: list[Jump]  # those that change the number of shares
    prices: Floats
    sizes: Floats


def find_scale(history: History, with_jumps: bool) -> Scale:
    guessed = history.jumps if with_jumps else []
    slips = {jump for jump in guessed if not 1 / _UNIT < jump.ratio < _UNIT}
    for out, back in itertools.pairwise(guessed):
        is_undone = math.isclose(out.ratio * back.ratio, 1) and back.time - out.time < 30 * DAY
        slips |= {out, back} if is_undone else set()
    jumps = sorted(history.splits + guessed)

    def later_product(ratios: list[float]) -> Floats:
        return np.cumprod([1.0, *ratios[::-1]], dtype=np.float64)[::-1]

    shares = later_product([1.0 if jump in slips else jump.ratio for jump in jumps])
    units = later_product([jump.ratio if jump in slips else 1.0 for jump in jumps])
    # The right unit is the one that most rows have.
    lengths = np.diff([0, *(jump.row for jump in jumps), history.rows])
    kinds = np.unique(np.log(units).round(6), return_inverse=True)[1]
    units = units / units[np.flatnonzero(kinds == np.bincount(kinds, lengths).argmax())[-1]]
    return Scale(jumps, [jump for jump in jumps if jump not in slips], shares * units, shares)


def rescaled(batches: Iterable[Rows], scales: Mapping[int, Scale]) -> Iterator[Rows]:
    """`scales` are by symbol code. The batches must be those that the histories followed."""
    seen = dict.fromkeys(scales, 0)
    for rows in batches:
        prices, sizes = np.ones((2, len(rows["time"])))
        affected = np.flatnonzero(np.isin(rows["code"], list(scales)))
        for own in (affected[part] for part in rows_by_code(rows["code"][affected])):
            scale = scales[code := int(rows["code"][own[0]])]
            places = seen[code] + np.arange(len(own))
            spans = np.searchsorted([jump.row for jump in scale.jumps], places, "right")
            prices[own], sizes[own] = scale.prices[spans], scale.sizes[spans]
            seen[code] += len(own)
        changed = {name: rows[name] / prices for name in ("price", "high", "low") if name in rows}
        yield rows | changed | ({"size": rows["size"] * sizes} if "size" in rows else {})


def describe(symbol: str, history: History, mended: bool) -> Iterator[str]:
    """A line on what was adjusted, and on what was not and should be looked at."""
    if history.splits:
        yield f"{symbol}: earlier prices are adjusted for {_some(history.splits)}"
    if history.unshown:
        yield (
            f"{symbol}: the prices do not show {_some(history.unshown)}, so it is not applied; "
            "they may be adjusted already, or the date or the ratio may be wrong"
        )
    if jumps := history.jumps:
        first = jumps[0]
        more = f" (the first of {len(jumps):,} such jumps)" * (len(jumps) > 1)
        factor = max(first.ratio, 1 / first.ratio)
        like = f"a {_ratio(first)} split" if factor < _UNIT else "a change of unit"
        cure = "adjusted" if mended else "give --adjust-jumps to adjust for it, or --splits FILE"
        yield (
            f"{symbol}: on {_day(first)} the price goes from {first.before:.7g} to "
            f"{first.after:.7g}, by a factor near {factor:g}, like {like}{more}: {cure}"
        )


def _some(splits: list[Jump]) -> str:
    more = f" and {len(splits) - 1:,} more" * (len(splits) > 1)
    return f"the {_ratio(splits[0])} split on {_day(splits[0])}{more}"


def _ratio(jump: Jump) -> str:
    if jump.ratio == 1.5:
        return "3-for-2"
    return f"{jump.ratio:g}-for-1" if jump.ratio > 1 else f"1-for-{1 / jump.ratio:g}"


def _day(jump: Jump) -> str:
    return str(np.datetime64(jump.time, "ns").astype("datetime64[s]")).removesuffix("T00:00:00")
