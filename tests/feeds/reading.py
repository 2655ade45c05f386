"""Shared by the tests of the file readers."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from streamhawkes.engine.ticks import to_nanoseconds
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.feeds.source import open_ticks

ns = to_nanoseconds


class Read(NamedTuple):
    kinds: set
    symbols: list
    times: list
    prices: list
    sides: list
    skipped: dict
    notices: str


def read(sources, loss="log", **options):
    notices, kinds, symbols, times, prices, sides = [], set(), [], [], [], []
    with open_ticks(sources, ReadOptions(**options), notices.append, loss=loss) as source:
        for batch in source:
            kinds.add(batch.kind)
            symbols += [batch.symbols[code] for code in batch.codes]
            times += batch.time.tolist()
            prices += [] if batch.price is None else batch.price.tolist()
            sides += [] if batch.side is None else batch.side.tolist()
    return Read(kinds, symbols, times, prices, sides, dict(source.skipped), "\n".join(notices))


def columns(sources, *names, loss="log", **options):
    """These columns of all batches, as lists with None for unknown; and the source."""
    with open_ticks(sources, ReadOptions(**options), loss=loss) as source:
        found = [[] for _ in names]
        for batch in source:
            for name, cells in zip(names, found, strict=True):
                values = getattr(batch, name)
                values = [None] * len(batch) if values is None else values.tolist()
                cells += [value if value == value else None for value in values]
    return *found, source


def save(folder, content, name="x.csv", encoding="utf-8"):
    """Write bytes, text, or a list of lines."""
    if isinstance(content, list):
        content = "\n".join(content) + "\n"
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def stamp(nanoseconds, pattern="%Y-%m-%dT%H:%M:%S.%fZ", hours=0):
    """Format a time `hours` east of UTC. %3 is milliseconds."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(
        microseconds=nanoseconds // 1000, hours=hours
    )
    return moment.strftime(pattern.replace("%3", f"{moment.microsecond // 1000:03d}"))
