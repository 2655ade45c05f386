"""JSON Lines, and JSON documents that hold a list of records."""

import codecs
import json
import re
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells.vocabulary import is_value, shown
from streamhawkes.feeds.files.formats.dialect import COMMENT
from streamhawkes.feeds.files.formats.tables import (
    HEAD_BYTES,
    HEAD_ROWS,
    MAX_COLUMNS,
    Chunk,
    NoRowsError,
    RowError,
    Table,
    text_frame,
    unique_names,
)
from streamhawkes.feeds.files.formats.typed import FrameTable
from streamhawkes.feeds.files.open.decoding import Block, read_blocks, read_utf8
from streamhawkes.feeds.files.open.origins import Origin

MAX_DOCUMENT_BYTES = 256 << 20

# Numbers stay text, since a float would lose the nanoseconds of 1700000000.123456789.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
_PREAMBLE = re.compile(r"(\s*(//|#|```).*\n)*\s*")
_LONG_DECIMAL = re.compile(rb":\s*-?\d{5,}\.\d{7}")

Record = dict[str, str | None]


def looks_like_json(start: str) -> bool:
    return bool(re.match(r'\{\s*["}]|\[\s*[-\d{\["\]]', _PREAMBLE.sub("", start, count=1)))


def open_json(origin: Origin, encoding: str, start: str) -> Table:
    first, _, rest = _PREAMBLE.sub("", start, count=1).partition("\n")
    if rest.strip():
        is_lines = first.rstrip(", ").endswith(("}", "]")) and not re.match(r"\[\s*[{\[]", first)
        is_lines = is_lines or (first.startswith('{"') and rest.startswith("{"))
    else:
        is_lines = first.startswith("{") and not re.search(r":\s*[\[{]", first)
    return JsonLinesTable(origin, encoding) if is_lines else _read_document(origin, encoding)


class JsonLinesTable(Table):
    def __init__(self, origin: Origin, encoding: str) -> None:
        self.name, self._origin, self._encoding = origin.name, origin, encoding
        self.facts = {"format": "JSON Lines", "encoding": encoding}
        with origin.open() as stream:
            start = next(read_blocks(stream, self.name, encoding, HEAD_BYTES))
        records, _, broken, _ = _parse_lines(start)
        if broken and not records:
            raise RowError(self.name, *broken[0])
        self.head, self._keys = _tabulate(records[:HEAD_ROWS])
        self.has_header = not start.data.lstrip().startswith(b"[")
        is_flat = start.data.count(b"{") == start.lines and b"[" not in start.data
        self._suits_polars = is_flat and not _LONG_DECIMAL.search(start.data)

    @property
    def fraction_read(self) -> float:
        return self._origin.fraction_read

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        keys = [self._keys[column] for column in columns]
        with self._origin.open() as stream:
            for block in read_blocks(stream, self.name, self._encoding):
                frame = self._parse_regular(block, keys)
                if frame is not None:
                    frame.columns = list(columns)
                    rows = np.arange(block.first_row, block.first_row + block.lines)
                    yield Chunk(frame, rows, legacy=block.legacy)
                    continue
                records, numbers, broken, notes = _parse_lines(block)
                # A record with none of the keys, such as a subscription's reply, is not data.
                is_data = np.array([not record.keys().isdisjoint(keys) for record in records], bool)
                cells = [[record.get(key) for key in keys] for record in compress(records, is_data)]
                rows, notes = (
                    np.array(numbers, np.int64)[is_data],
                    notes + len(records) - len(cells),
                )
                yield Chunk(text_frame(cells, columns), rows, broken, notes, block.legacy)

    def _parse_regular(self, block: Block, keys: list[str]) -> pl.DataFrame | None:
        if not self._suits_polars:
            return None
        try:
            frame = pl.read_ndjson(block.data, schema=dict.fromkeys(keys, pl.String))
        except pl.exceptions.PolarsError:
            return None
        has_gaps = frame.select(pl.all_horizontal(pl.all().is_null()).any()).item()
        return frame if frame.height == block.lines and not has_gaps else None


def _parse_lines(block: Block) -> tuple[list[Record], list[int], list[tuple[int, str]], int]:
    records, rows, broken, notes = [], [], [], 0
    for row, line in enumerate(block.data.decode().split("\n"), block.first_row):
        line = line.strip().removesuffix(",")
        if line.startswith(COMMENT):
            notes += 1
        elif line:
            try:
                records.append(_flatten(_decode(line)))
                rows.append(row)
            except (ValueError, RecursionError):
                broken.append((row, f"{shown(line)} is not a JSON record"))
    return records, rows, broken, notes


def _flatten(value: Any) -> Record:
    """A record's cells by name. Those of a nested record count as its own."""
    if isinstance(value, list):
        value = {f"column {number}": cell for number, cell in enumerate(value, 1)}
    if not isinstance(value, dict):
        raise ValueError("not a record")
    record: Record = {}
    for name, cell in value.items():
        if isinstance(cell, dict):
            record = _flatten(cell) | record
        elif not isinstance(cell, list):
            text = None if cell is None else str(cell)
            record[_encodable(name)] = text and _encodable(text)
    return record


def _encodable(text: str) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _tabulate(records: list[Record]) -> tuple[pl.DataFrame, dict[str, str]]:
    """The records as a frame, and the key behind each of its columns."""
    keys = list(dict.fromkeys(key for record in records[:HEAD_ROWS] for key in record))
    if len(keys) > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    names = unique_names(keys)
    frame = text_frame([[record.get(key) for key in keys] for record in records], names)
    return frame, dict(zip(names, keys, strict=True))


def _read_document(origin: Origin, encoding: str) -> Table:
    content = bytearray()
    with origin.open() as stream:
        for piece in read_utf8(stream, origin.name, encoding, 1 << 22):
            content += piece
            if len(content) > MAX_DOCUMENT_BYTES:
                raise InputError("a JSON document is limited to 256 MiB: use JSON Lines")
    try:
        text = _PREAMBLE.sub("", content.removeprefix(codecs.BOM_UTF8).decode(), count=1)
        items = _find_records(_decode(text.rstrip().removesuffix("```")))
        records = [_flatten(i if isinstance(i, dict | list) else [i]) for i in items]
    except (ValueError, RecursionError, KeyError, TypeError) as error:
        raise InputError(f"it is not a list of JSON records: {error}") from None
    if not records:
        raise NoRowsError("it has no data rows")
    table = FrameTable(origin.name, _tabulate(records)[0].lazy(), "JSON")
    table.has_header = isinstance(items[0], dict)
    return table


def _find_records(document: Any) -> list[Any]:
    """The rows of a document, however it lays them out: as APIs do, and as pandas does."""
    if isinstance(document, list):
        return document
    lists = {name: cells for name, cells in document.items() if isinstance(cells, list)}
    nested = {name: cells for name, cells in document.items() if isinstance(cells, dict)}
    if {"columns", "data"} <= lists.keys():
        rows = [dict(zip(lists["columns"], row, strict=True)) for row in lists["data"]]
        return [{"index": i} | row for i, row in zip(lists["index"], rows, strict=True)]
    if len(lists) == 1:
        return next(iter(lists.values()))
    if len(set(map(len, lists.values()))) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if not lists and document and all(map(is_value, document)):  # keyed by time
        return [{"index": i} | nested.get(i, {"value": cell}) for i, cell in document.items()]
    keyed = {name: cells for name, cells in nested.items() if is_value(next(iter(cells), ""))}
    if len(keyed) == 1 < len(document):
        return _find_records(*keyed.values())
    if keyed:
        index = dict.fromkeys(i for cells in keyed.values() for i in cells)
        return [{"index": i} | {name: cells.get(i) for name, cells in keyed.items()} for i in index]
    if lists:
        raise ValueError("it holds no single list of them")
    return [document]
