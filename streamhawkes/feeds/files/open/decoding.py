"""Bytes in any encoding, with any line ends, as blocks of whole UTF-8 lines."""

import codecs
import io
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from streamhawkes.errors import InputError

MAX_LINE_BYTES = 1 << 20
BLOCK_BYTES = 4 << 20
MAX_QUOTED_LINES = 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Block(NamedTuple):
    """Lines that each end in a line feed. `legacy` says that some bytes were not UTF-8."""

    data: bytes
    first_row: int
    lines: int
    legacy: bool


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("streamhawkes.western", _as_western)


def find_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def count_byte(data: bytes, byte: str) -> int:
    """As `bytes.count`, in a fraction of the time."""
    cells, step = np.frombuffer(data, np.uint8), 1 << 17  # a step stays in the cache
    parts = (cells[start : start + step] for start in range(0, len(cells), step))
    return sum(int(np.count_nonzero(part == ord(byte))) for part in parts)


def read_blocks(
    stream: IO[bytes], name: str, encoding: str, size: int | None = None
) -> Iterator[Block]:
    row, rest = 1, b""
    for piece in read_utf8(stream, name, encoding, size or BLOCK_BYTES):
        data = rest + piece
        _check_line_lengths(data, name, row)
        cut = _last_row_end(data)
        data, rest = data[:cut], data[cut:]
        if data:
            block = _block(data, row)
            row += block.lines
            yield block
    if rest:
        yield _block(rest.removesuffix(b"\n") + b"\n", row)


def read_utf8(stream: IO[bytes], name: str, encoding: str, size: int) -> Iterator[bytes]:
    """Pieces with line feeds for line ends. What claims to be UTF-8 is passed on unchecked."""
    decoder = None if encoding.startswith("utf-8") else codecs.getincrementaldecoder(encoding)()
    after_return = False
    while piece := stream.read(_to_line_end(stream, size)):
        if decoder:
            try:
                piece = decoder.decode(piece).encode()
            except UnicodeError as error:
                raise InputError(
                    f"{name} is not {encoding} text ({error}): name its encoding with --encoding"
                ) from None
        if after_return:
            piece = piece.removeprefix(b"\n")
        after_return = piece.endswith(b"\r")
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield piece


def _to_line_end(stream: IO[bytes], size: int) -> int:
    """A read that ends with a line needs no copying. Only a plain file can look ahead cheaply."""
    if not isinstance(stream, io.BufferedReader):
        return size
    start = stream.tell()
    stream.seek(start + size)
    size += len(stream.readline(4096))
    stream.seek(start)
    return size


def _block(data: bytes, first_row: int) -> Block:
    legacy = False
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # joined files have one in the middle
        try:
            data.decode()
        except UnicodeDecodeError:
            # Numbers and times survive any guess. A symbol that depends on it is refused later.
            data, legacy = data.decode(errors="streamhawkes.western").encode(), True
    return Block(data, first_row, count_byte(data, "\n"), legacy)


def _last_row_end(data: bytes) -> int:
    """Where the last whole row ends: not at a line break inside quotes."""
    end = cut = data.rfind(b"\n") + 1
    if b'"' not in data:
        return end
    quotes = count_byte(data, '"') - data.count(b'"', end)
    for _ in range(MAX_QUOTED_LINES):
        if quotes % 2 == 0:
            return cut
        earlier = data.rfind(b"\n", 0, max(cut - 1, 0)) + 1
        quotes -= data.count(b'"', earlier, cut)
        cut = earlier
    return end


def _check_line_lengths(data: bytes, name: str, first_row: int) -> None:
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            row = first_row + data.count(b"\n", 0, start)
            raise InputError(f"{name}, row {row}: the line is longer than the limit of 1 MiB")
        start = end + 1
