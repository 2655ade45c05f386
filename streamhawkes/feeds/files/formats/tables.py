"""What every container is turned into: named columns, read in chunks."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from streamhawkes.arrays import Integers
from streamhawkes.errors import InputError

HEAD_ROWS = 2000
HEAD_BYTES = 1 << 17
MAX_COLUMNS = 20_000


class NoRowsError(InputError):
    """A file has no data rows, which is no reason to stop when other files have some."""


class RowError(InputError):
    """A message that already names its file and row."""

    def __init__(self, name: str, row: int, cause: str) -> None:
        super().__init__(name, row, cause)

    def __str__(self) -> str:
        return "{}, row {}: {}".format(*self.args)


class Chunk(NamedTuple):
    """Some rows of a table. `rows` numbers them as an editor would."""

    frame: pl.DataFrame
    rows: Integers
    broken: Sequence[tuple[int, str]] = ()  # rows that could not be split into cells, and why
    notes: int = 0  # comments, totals and repeated headers
    legacy: bool = False


class Table(ABC):
    """Every guess about a table is made from `head`, its first rows."""

    name: str
    head: pl.DataFrame
    has_header = True
    legacy_header = False
    facts: dict[str, str]
    unreadable: Mapping[str, str] = {}  # columns that are left blank, with their types

    @abstractmethod
    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        """All the rows, from the start, with these columns."""

    def expect(self, dtypes: dict[str, pl.DataType]) -> None:  # noqa: B027
        """Let chunks have these types in place of text, where that saves time."""

    @property
    @abstractmethod
    def fraction_read(self) -> float: ...


def unique_names(names: Sequence[str]) -> list[str]:
    """Names fit for a frame: a blank one is numbered, and so is a repeat."""
    seen: Counter[str] = Counter()
    unique = []
    for number, name in enumerate(names, 1):
        name = name.strip() or f"column {number}"
        if name == "*" or (name.startswith("^") and name.endswith("$")):  # a pattern to polars
            name = f"'{name}'"
        base = name
        while seen[name]:
            seen[base] += 1
            name = f"{base} ({seen[base]})"
        seen[name] += 1
        unique.append(name)
    return unique


def text_frame(records: Sequence[Sequence[str | None]], names: Sequence[str]) -> pl.DataFrame:
    columns = zip(*records, strict=True) if records else [()] * len(names)
    return pl.DataFrame(
        {n: pl.Series(cells, dtype=pl.String) for n, cells in zip(names, columns, strict=True)}
    )


class RenamedTable(Table):
    """A table under the column names that a layout or the user gives it."""

    def __init__(self, table: Table, names: Sequence[str]) -> None:
        self._table = table
        self._old = dict(zip(unique_names(names), table.head.columns, strict=True))
        self.name, self.facts = table.name, table.facts
        self.has_header, self.legacy_header = table.has_header, table.legacy_header
        self.unreadable = {
            n: table.unreadable[o] for n, o in self._old.items() if o in table.unreadable
        }
        self.head = pl.DataFrame({new: table.head[old] for new, old in self._old.items()})

    @property
    def fraction_read(self) -> float:
        return self._table.fraction_read

    def expect(self, dtypes: dict[str, pl.DataType]) -> None:
        self._table.expect({self._old[name]: dtype for name, dtype in dtypes.items()})

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        for chunk in self._table.chunks([self._old[column] for column in columns]):
            frame = pl.DataFrame({new: chunk.frame[self._old[new]] for new in columns})
            yield chunk._replace(frame=frame)
