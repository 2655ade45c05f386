"""Columns as a JSON array of objects, with no Python object for a row or a number.

orjson writes each column as an array, and a compiled loop deals their cells out among the rows.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from streamhawkes.arrays import Integers, Records
from streamhawkes.engine.ticks import NANOSECONDS
from streamhawkes.jit.decorators import compiled, inlined

Text = NDArray[np.uint8]

_STAMP = b'"0000-00-00T00:00:00.000000000Z",'
_STAMP_SIZE = len(_STAMP)
_COMMA, _ZERO = b",0"
_BLOCK_SIZE = 32
_BLOCK = np.dtype([("bytes", "u1", _BLOCK_SIZE)])


class Cells(bytes):
    """A column that is JSON already: its values, with commas between."""


def time_cells(times: Integers) -> Cells:
    """Each as `write_time` gives it."""
    text = bytearray(_STAMP * len(times))
    _write_stamps(times.copy(), np.frombuffer(text, np.uint8))
    return Cells(memoryview(text)[:-1])


def join_rows(columns: Mapping[str, Any], count: int) -> bytes:
    """A column is `Cells`, an array, a list, or one value for all rows. NaN is null."""
    if not count:
        return b"[]"
    texts, literals = [], [b""]  # a literal comes before each column's cell, and one after the last
    for number, (name, values) in enumerate(columns.items()):
        literals[-1] += (b"," if number else b"{") + _json(name) + b":"
        if type(values) is Cells:
            texts.append(values)
        elif type(values) not in (list, np.ndarray):
            literals[-1] += _json(values)
        elif _is_constant(values):
            literals[-1] += _json(values[0])
        else:
            texts.append(memoryview(_json(values))[1:-1])  # type: ignore[arg-type]
        literals += [b""] * (len(texts) + 1 - len(literals))
    literals[-1] += b"},"
    cells = b",".join([b"", *texts, bytes(_BLOCK_SIZE)])
    commas = (np.frombuffer(cells, np.uint8) == _COMMA).nonzero()[0]
    if len(commas) != count * len(texts) + 1:  # some text has a comma of its own
        return _join_slowly(literals, texts, count)
    fixed, sizes = b"".join([*literals, bytes(_BLOCK_SIZE)]), np.array(list(map(len, literals)))
    out = np.empty(len(cells) + count * len(fixed), np.uint8)
    size = _deal(_blocks(fixed), sizes, _blocks(cells), commas, count, _blocks(out))
    out[0], out[size - 1] = b"[]"
    return out[:size].tobytes()


def _json(value: Any) -> bytes:
    value = np.ascontiguousarray(value) if type(value) is np.ndarray else value
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def _is_constant(values: Any) -> bool:
    if type(values) is list:
        return values[0] == values[-1] and values.count(values[0]) == len(values)
    bits = values.tobytes()  # so NaN equals itself, and -0.0 is not 0.0
    return bits.startswith(memoryview(bits)[values.itemsize :])


def _join_slowly(literals: list[bytes], texts: list[Any], count: int) -> bytes:
    columns = [list(map(_json, orjson.loads(b"[%b]" % text))) for text in texts]
    rows = (
        b"".join(literal + column[row] for literal, column in zip(literals, columns, strict=False))
        for row in range(count)
    )
    return b"[%b]" % (literals[-1].join(rows) + literals[-1][:-1])


def _blocks(text: Any) -> Records:
    """A view with a block that starts at each byte: one copies faster than a few bytes do."""
    return np.ndarray(len(text) - _BLOCK_SIZE + 1, _BLOCK, text, strides=(1,))


@inlined
def _copy(source: Records, start: int, size: int, out: Records, at: int) -> int:
    """It copies too much, which the next piece writes over."""
    for offset in range(0, size, _BLOCK_SIZE):
        out[at + offset] = source[start + offset]
    return at + size


@compiled
def _deal(
    literals: Records, sizes: Integers, cells: Records, commas: Integers, count: int, out: Records
) -> int:
    """Write the rows from `out[1]` on, and return where they end."""
    at = 1
    for row in range(count):
        start = 0
        for column in range(len(sizes)):
            at = _copy(literals, start, sizes[column], out, at)
            start += sizes[column]
            if column + 1 < len(sizes):
                first = commas[column * count + row] + 1
                at = _copy(cells, first, commas[column * count + row + 1] - first, out, at)
    return at


@inlined
def _write_digits(out: Text, end: int, count: int, value: int) -> None:
    rest, ten = np.uint64(value), np.uint64(10)  # unsigned division is the faster
    for place in range(1, count + 1):
        out[end - place] = np.uint64(_ZERO) + rest % ten
        rest //= ten


@compiled
def _write_stamps(times: Integers, out: Text) -> None:
    last_day, year, month, day = -(2**62), 0, 0, 0
    for row in range(len(times)):
        seconds, at = times[row] // NANOSECONDS, row * _STAMP_SIZE
        if seconds // 86_400 != last_day:
            last_day = seconds // 86_400
            # Counted from 1 March of the year 0, a leap day is the last of its year.
            era, days = divmod(last_day + 719_468, 146_097)
            years = (days - days // 1460 + days // 36_524 - days // 146_096) // 365
            days -= 365 * years + years // 4 - years // 100
            months = (5 * days + 2) // 153
            year, month = 400 * era + years + (months >= 10), (months + 2) % 12 + 1
            day = days - (153 * months + 2) // 5 + 1
        second = seconds - 86_400 * last_day
        _write_digits(out, at + 5, 4, year)
        _write_digits(out, at + 8, 2, month)
        _write_digits(out, at + 11, 2, day)
        _write_digits(out, at + 14, 2, second // 3600)
        _write_digits(out, at + 17, 2, second // 60 % 60)
        _write_digits(out, at + 20, 2, second % 60)
        _write_digits(out, at + 30, 9, times[row] % NANOSECONDS)
