"""Open each source as a table, telling the format from the content."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import IO, Any, NamedTuple, cast

import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.formats.delimited import DelimitedTable
from streamhawkes.feeds.files.formats.json_records import looks_like_json, open_json
from streamhawkes.feeds.files.formats.tables import NoRowsError, Table
from streamhawkes.feeds.files.formats.typed import FrameTable, frame_table
from streamhawkes.feeds.files.formats.workbooks import find_sheets
from streamhawkes.feeds.files.open.decoding import find_encoding
from streamhawkes.feeds.files.open.origins import Origin, find_origins, unpack_stream
from streamhawkes.feeds.files.open.pipes import Pipe
from streamhawkes.feeds.reading import ReadOptions

_CONVERT = "export it as CSV or Parquet"
_OTHER_FORMATS = {
    rb"DBN[\x01-\x09]": "Databento's DBN: convert it, as by "
    "databento.DBNStore.from_file(path).to_csv(...)",
    rb"\x89HDF": f"HDF5: {_CONVERT}",
    rb"SQLite format 3": f"an SQLite database: {_CONVERT}",
    rb"\x80[\x02-\x05]": f"a Python pickle: {_CONVERT}",
    rb"\x93NUMPY": f"a NumPy array: {_CONVERT}",
    rb"RD[XAB]\d\n|X\n\0\0\0": f"R data: {_CONVERT}",
    rb"<stata_dta>": f"a Stata file: {_CONVERT}",
    rb"MATLAB \d": f"a MATLAB file: {_CONVERT}",
    rb"FEA1|\xff{4}..\0\0": f"Feather 1 or an Arrow stream: {_CONVERT}",
    rb"PARE\W": "encrypted Parquet: write a copy without encryption",
    rb"%PDF-": f"a PDF document: {_CONVERT}",
    rb"7z\xbc\xaf": "a 7z archive: unpack it",
    rb"Rar!\x1a": "a RAR archive: unpack it",
    rb"\x04\x22\x4d\x18": "compressed with LZ4: unpack it",
    rb"\x1f\x9d": "compressed with compress (.Z): unpack it",
}
_CODE_PAGES = ("gb18030", "cp950", "cp932", "cp1251")


class Input(NamedTuple):
    name: str
    size: int
    open: Callable[[ReadOptions], Table]
    origin: Origin | None = None  # None for a frame


def find_inputs(sources: Any, options: ReadOptions, scratch: ExitStack) -> list[Input]:
    """The tables behind a path, a glob, "-" or a frame, or a list of these; each file once."""
    inputs: dict[object, list[Input]] = {}
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if isinstance(source, Pipe):
            origins = unpack_stream(cast(IO[bytes], source), scratch)
        elif isinstance(source, str | os.PathLike):
            origins = find_origins(source, scratch)
        else:
            inputs[id(source)] = [Input("data", 1, partial(_open_frame, source))]
            continue
        for origin in origins:
            file = os.path.realpath(origin.source or origin.path)
            key = file, origin.inner_name
            if key not in inputs:
                inputs[key] = inputs_of(origin, options, scratch)
    if not inputs:
        raise InputError("no input was given")
    return [found for same in inputs.values() for found in same]


def inputs_of(origin: Origin, options: ReadOptions, scratch: ExitStack) -> list[Input]:
    """The file's table, or those on the sheets of a workbook."""
    parts = find_sheets(origin, options.sheet, scratch) if origin.is_workbook else [origin]
    return [Input(o.name, o.size, partial(open_table, o, scratch=scratch), o) for o in parts]


def _open_frame(source: Any, _: ReadOptions) -> Table:
    return frame_table(source)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before the message of an input error that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{name}, row", f"{name} is ", f"{name} cannot ")):
            raise
        kind = NoRowsError if isinstance(error, NoRowsError) else InputError
        raise kind(f"{name}: {error}") from None


def open_rows(found: Input, options: ReadOptions) -> Table:
    table = found.open(options)
    if table.head.is_empty():
        raise NoRowsError("it has a header but no data rows")
    return table


def open_table(origin: Origin, options: ReadOptions, scratch: ExitStack) -> Table:
    with origin.open() as stream:
        start = stream.read(1 << 14)
    if origin.sheet is not None:
        as_text = options.model_copy(update={"separator": "\t"})
        table = DelimitedTable(origin, "utf-8", as_text)
        table.facts = {"format": "workbook", "sheet": origin.sheet, "header": table.facts["header"]}
        return table
    for magic, name in ((b"PAR1", "Parquet"), (b"ARROW1", "Arrow")):
        if start.startswith(magic):
            path = origin.plain_path(scratch)
            with path.open("rb") as stream:
                stream.seek(-len(magic), os.SEEK_END)
                if stream.read() != magic:
                    raise InputError(f"it is damaged or cut short: its {name} footer is missing")
            scan = pl.scan_parquet if name == "Parquet" else pl.scan_ipc
            return FrameTable(origin.name, scan(path, glob=False, hive_partitioning=False), name)
    for magic, what in _OTHER_FORMATS.items():
        if re.match(magic, start, re.DOTALL):
            raise InputError(f"{origin.name} is {what}")
    encoding = options.encoding or _code_page(start) or find_encoding(start)
    text = start.decode(encoding, "replace").lstrip("\ufeff").replace("\r", "\n")
    if looks_like_json(text) and not options.separator:
        return open_json(origin, encoding, text)
    return DelimitedTable(origin, encoding, options)


def _code_page(start: bytes) -> str | None:
    """The one legacy code page in which a line holds several familiar column names, if any."""
    lines = [line for line in start.splitlines()[:20] if not line.isascii()]
    if b"\0" in start or not any("\ufffd" in line.decode(errors="replace") for line in lines):
        return None

    def familiar(line: bytes, page: str) -> int:
        cells = re.split(r"[,;\t| ]", line.decode(page, "replace"))
        return sum(not (key := vocab.key(cell)).isascii() and key in vocab.KNOWN for cell in cells)

    counts = {page: max(familiar(line, page) for line in lines) for page in _CODE_PAGES}
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] > 1 else None
