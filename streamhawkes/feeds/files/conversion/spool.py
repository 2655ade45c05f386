"""Where parsed rows wait, on disk, until they can be given out in time order.

Reading every file first finds its bad rows and its order before any forecast is made, at the cost
of 20 to 50 bytes of temporary space a row. Sorting and merging are one operation: each stored
piece is sorted, and the pieces are merged.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Rows: TypeAlias = dict[str, NDArray[Any]]

MAY_BE_UNKNOWN = ("size", "high", "low")
BATCH_ROWS = 65_536
_MERGED_ROWS = 4096  # of each overlapping piece, held at a time


@dataclass
class Piece:
    """Columns of equal length, stored one after the other."""

    store: IO[bytes]
    offset: int
    length: int
    dtypes: dict[str, np.dtype[Any]]
    owner: int
    marks: NDArray[Any]  # every `_MERGED_ROWS`-th time, and the last

    @classmethod
    def append(cls, store: IO[bytes], rows: Rows, owner: int) -> "Piece":
        dtypes = {name: cells.dtype for name, cells in rows.items()}
        piece = cls(store, store.seek(0, 2), len(rows["time"]), dtypes, owner, rows["time"][:0])
        piece.write(rows)
        return piece

    def write(self, rows: Rows) -> None:
        self.store.seek(self.offset)
        for name in self.dtypes:
            self.store.write(np.ascontiguousarray(rows[name]).data)
        self.marks = np.append(rows["time"][::_MERGED_ROWS], rows["time"][-1])

    def read(self, start: int = 0, count: int | None = None) -> Rows:
        start %= self.length
        count = min(count or self.length, self.length - start)
        rows, offset = {}, self.offset
        for name, dtype in self.dtypes.items():
            rows[name] = np.empty(count, dtype)
            self.store.seek(offset + start * dtype.itemsize)
            self.store.readinto(rows[name].data)  # type: ignore[attr-defined]
            offset += self.length * dtype.itemsize
        return rows

    def sort(self, newest_first: bool) -> None:
        """In a newest-first file, the first of two rows with one time is the later."""
        rows = self.read()
        self.write(in_time_order(take(rows, slice(None, None, -1)) if newest_first else rows))


def take(rows: Rows, which: Any) -> Rows:
    return {name: cells[which] for name, cells in rows.items()}


def join(parts: Sequence[Rows]) -> Rows:
    """Rows end to end. A column that some parts lack is zero, or unknown, there."""
    if len(parts) == 1:
        return parts[0]
    dtypes = {name: cells.dtype for part in parts for name, cells in part.items()}
    return {
        name: np.concatenate(
            [part[name] if name in part else _blank(name, part, dtype) for part in parts]
        )
        for name, dtype in dtypes.items()
    }


def _blank(name: str, rows: Rows, dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.full(len(rows["time"]), np.nan if name in MAY_BE_UNKNOWN else 0, dtype)


def order_by_code(codes: NDArray[Any]) -> NDArray[np.intp]:
    """A stable sort; numpy does that of 16-bit keys by radix, in linear time."""
    keys = codes.astype(np.uint16) if codes.max(initial=0) < 2**16 else codes
    return np.argsort(keys, kind="stable")


def rows_by_code(codes: NDArray[Any]) -> list[NDArray[np.intp]]:
    """The rows that have each code, in their order."""
    order = order_by_code(codes)
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


def in_time_order(rows: Rows) -> Rows:
    times = rows["time"]
    return rows if np.all(times[1:] >= times[:-1]) else take(rows, np.argsort(times, kind="stable"))


def merge(pieces: Sequence[Piece], prepare: Any) -> Iterator[Rows]:
    """All rows in time order; rows with one time keep the order of `pieces`.

    `prepare(piece, rows)` adapts rows as they are loaded.
    """
    blocks = sorted(
        (time, rank, number * _MERGED_ROWS)
        for rank, piece in enumerate(pieces)
        for number, time in enumerate(piece.marks[:-1].tolist())
    )
    held: list[tuple[int, int, Rows]] = []
    at = 0
    while at < len(blocks):
        loaded = 0
        while at < len(blocks) and loaded < BATCH_ROWS:
            _, rank, start = blocks[at]
            count = 0
            while at < len(blocks) and blocks[at][1] == rank and loaded + count < BATCH_ROWS:
                at, count = at + 1, count + _MERGED_ROWS
            rows = prepare(pieces[rank], pieces[rank].read(start, count))
            held.append((rank, start, rows))
            loaded += len(rows["time"])
        ready, held = _split_before(held, blocks[at][:2] if at < len(blocks) else None)
        if ready:
            yield in_time_order(join(ready))


def _split_before(
    held: list[tuple[int, int, Rows]], frontier: tuple[Any, int] | None
) -> tuple[list[Rows], list[tuple[int, int, Rows]]]:
    """Part the rows that precede everything not yet loaded from those that must wait."""
    ready, waiting = [], []
    for rank, start, rows in sorted(held, key=lambda block: block[:2]):
        cut = length = len(rows["time"])
        if frontier:
            time, next_rank = frontier
            cut = int(np.searchsorted(rows["time"], time, "right" if rank <= next_rank else "left"))
        if cut:
            ready.append(take(rows, slice(cut)))
        if cut < length:
            waiting.append((rank, start, take(rows, slice(cut, None))))
    return ready, waiting
