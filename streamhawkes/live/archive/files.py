"""The archive's files: `<table>/date=<day>/<folder id>-<number>.parquet`.

New rows join a day's last file by an atomic replacement, so a reader or a kill finds each row in
exactly one file. A file says how far into the journal it reaches, which is how the rows that a
recovery computes again are known.
"""

import time
from contextlib import suppress
from pathlib import Path

import polars as pl

from streamhawkes.feeds.output.atomic import atomic_path, sync_folder

TABLES = ("forecasts", "books")
POSITION = "_position"  # of the journal entry that a row came of; not written
FULL_BYTES = 32 << 20

_REACH = "streamhawkes.journal_position"
_ROW_GROUP = 120_000


class ArchiveFiles:
    """The part of an archive that one journal, `owner`, fills. `end` is its end at the start."""

    def __init__(self, path: Path, owner: str, end: int) -> None:
        self.path, self._owner, self._end = path, owner, end
        self._written: set[Path] = set()
        for table in TABLES:
            (path / table).mkdir(parents=True, exist_ok=True)
            for unfinished in (path / table).glob(f"date=*/.{owner}-*.tmp"):
                unfinished.unlink()

    def add(self, table: str, rows: pl.DataFrame) -> None:
        """Keep those of `rows` that are not kept yet. They are whole entries, in journal order."""
        days = rows.with_columns(_day=pl.col("time").dt.date())
        for (day,), own in days.partition_by("_day", as_dict=True, include_key=False).items():
            self._add_to_day(self.path / table / f"date={day}", own)

    def prune(self, seconds: float) -> None:
        """Delete this owner's files that were last written longer ago."""
        for table in TABLES:
            for path in (self.path / table).glob(f"date=*/{self._owner}-*.parquet"):
                if path.stat().st_mtime < time.time() - seconds:
                    path.unlink()
                    self._written.discard(path)
                    with suppress(OSError):  # it has other files
                        path.parent.rmdir()

    def _add_to_day(self, folder: Path, rows: pl.DataFrame) -> None:
        last = max(folder.glob(f"{self._owner}-*.parquet"), default=None)
        if last:
            reach = int(pl.read_parquet_metadata(last)[_REACH])
            # A folder that was put back from a copy uses its positions again, for other records.
            if reach <= self._end or last in self._written:
                rows = rows.filter(pl.col(POSITION) >= reach)
        if rows.is_empty():
            return
        reach, rows = rows[POSITION][-1] + 1, rows.drop(POSITION)
        has_room = last is not None and last.stat().st_size < FULL_BYTES
        kept = pl.scan_parquet(last, glob=False) if last and has_room else pl.LazyFrame()
        if last and kept.collect_schema() == rows.schema:
            path, whole = last, pl.concat([kept, rows.lazy()])
        else:
            number = int(last.stem.rpartition("-")[2]) + 1 if last else 0
            path, whole = folder / f"{self._owner}-{number:05d}.parquet", rows.lazy()
            folder.mkdir(parents=True, exist_ok=True)
            sync_folder(folder.parent)
        self._written.add(path)
        with atomic_path(path) as scratch:
            whole.sink_parquet(scratch, row_group_size=_ROW_GROUP, metadata={_REACH: str(reach)})
