"""Line up the symbols' own windows of bars, which is how a new position needs no warm-up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamhawkes.arrays import Integers, Record, Records
from streamhawkes.engine.books.layout import COLUMN
from streamhawkes.engine.books.steps import is_next_row
from streamhawkes.engine.compiled.layout import NEVER
from streamhawkes.engine.stream import Stream, oldest_first
from streamhawkes.jit.decorators import compiled
from streamhawkes.risk.portfolio.revaluation import CELL, REOPENED, SILENT

Place = tuple[Stream, int]


class Aligned(NamedTuple):
    """The rows, oldest first, and how each symbol stands after all but the open one."""

    cells: Records
    ends: Integers
    columns: Records
    is_open: bool  # the last row
    first: int  # the time of its earliest bar
    spacing: int


def align(
    places: Sequence[Place | None], timed: bool, absolute: bool, closed_end: int, most: int
) -> Aligned:
    """The last `most` rows. One that ends after `closed_end` is open, if it is the last."""
    histories = [_bars(*place, timed) if place else None for place in places]
    distinct: list[Integers] = []
    for bars in (bars for bars in histories if bars is not None):
        if not any(np.array_equal(bars["end"], ends) for ends in distinct[-2:]):
            distinct.append(bars["end"].copy())
    ends = firsts = np.unique(np.concatenate([np.empty(0, np.int64), *distinct]))
    spacing = min((int(np.diff(own).min()) for own in distinct if len(own) > 1), default=NEVER)
    if not timed and len(distinct) > 1:
        _mark_rows(ends, spacing, starts := np.zeros(len(ends), np.bool_))
        firsts, ends = ends[starts], ends[np.roll(starts, -1)]
    before = int(ends[-most - 1]) if len(ends) > most else -NEVER
    ends = ends[-most:]
    is_open = bool(len(ends)) and ends[-1] > closed_end
    cells, columns = np.empty((len(places), len(ends)), CELL), np.zeros(len(places), COLUMN)
    for column, own, place, bars in zip(columns, cells, places, histories, strict=True):
        if place is None or bars is None:
            own[:] = 0.0, SILENT
            continue
        member = place[0].state.members[place[1]]
        column["price"], column["time"] = member["believed"], member["time"]
        _lay_out(bars, ends, before, absolute, is_open, own, column)
    return Aligned(cells.T, ends, columns, is_open, int(firsts[-1]) if len(ends) else 0, spacing)


def _bars(stream: Stream, number: int, timed: bool) -> Records:
    member = stream.state.members[number : number + 1]
    bars = oldest_first(stream.state.bars[number], int(member["bar_count"][0]))
    if not timed and not member["bar"]["ticks"][0]:
        return bars
    raw = f"V{bars.itemsize}"  # bytes copy faster than fields
    return np.concatenate([bars.view(raw), member["bar"].view(raw)]).view(bars.dtype)


@compiled
def _mark_rows(ends: Integers, spacing: int, starts: Records) -> None:
    first = 0
    for i in range(len(ends)):
        starts[i] = i == 0 or is_next_row(first, ends[i], spacing)
        first = ends[i] if starts[i] else first


@compiled
def _lay_out(
    bars: Records,
    ends: Integers,
    before: int,
    absolute: bool,
    is_open: bool,
    cells: Records,
    column: Record,
) -> None:
    """Fill one symbol's cells, and its column as the book's own ticks would have left it."""
    i, column.has_price = 0, True
    while i < len(bars) and bars[i].end <= before:
        i += 1
    column.bars = i
    for t in range(len(ends)):
        change, age = 0.0, SILENT
        while i < len(bars) and bars[i].end <= ends[t]:
            change -= bars[i].loss
            if bars[i].ticks > 0.0 and age != REOPENED:
                age = REOPENED if bars[i].reopened else bars[i].age
            i += 1
        cells[t].move, cells[t].age = change if absolute else math.expm1(change), age
        if is_open and t == len(ends) - 1:
            column.change, column.has_ticked = change, age != SILENT
            column.has_reopened = age == REOPENED
        elif i > 0:
            column.bars += 1
            column.longest = column.longest if age == SILENT else max(column.longest, column.silent)
            column.silent = column.silent + 1 if age == SILENT else 0
