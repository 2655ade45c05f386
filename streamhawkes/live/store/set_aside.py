"""What was refused, and why, as JSON Lines in the state folder."""

import json
import math
import os
from pathlib import Path
from typing import Any

from streamhawkes.engine.ticks import Tick
from streamhawkes.errors import TickError
from streamhawkes.feeds.messages.fields import write_time
from streamhawkes.live.pipeline.gate import time_of
from streamhawkes.live.store.journal import Entry, numbered_files, numbered_path

FORMAT_VERSION = 1

_FILE_BYTES = 16 << 20
_QUOTED_BYTES = 1024  # of a payload; the journal has all of it
_LONGEST_LINE = 1 << 19  # a topic of 65,535 escaped characters fits


def describe_refusal(entry: Entry, error: TickError, tick: Tick | None, index: int) -> str:
    """As JSON. `index` counts the entry's refusals from 0."""
    line: dict[str, Any] = {"reason": error.reason, "detail": str(error)[:_QUOTED_BYTES]}
    if tick:
        fields = tick._asdict() | {"time": write_time(time_of(tick))}
        known = (item for item in fields.items() if item[1] not in (None, math.inf, -math.inf))
        line["tick"] = dict(known)
    else:
        line |= {"topic": entry.topic, "payload_bytes": len(entry.payload)}
        if not index:  # once for all the bad elements of an array
            line["payload"] = entry.payload[:_QUOTED_BYTES].decode(errors="backslashreplace")
    line |= {"at": write_time(entry.time), "position": entry.position, "index": index}
    return json.dumps(line | {"version": FORMAT_VERSION})


class SetAside:
    """Collects refusals, and appends them on `flush`. A recovery does not write them twice."""

    where = "refused/ in the state folder"

    def __init__(self, folder: Path, journal_end: int, file_age: float) -> None:
        self._folder = folder
        self._file_age = int(file_age * 1e9)
        self._lines: list[str] = []
        self._first = (0, 0)  # the position and time of the first line waiting
        self._path: Path | None = None
        self._rotate_at = 0
        # A power cut can leave lines from past the journal's end, whose positions come again.
        self._written = min(_last_written(folder), (journal_end, -1))
        self._latest = (-1, 0)

    def add(self, entry: Entry, error: TickError, tick: Tick | None) -> None:
        position = entry.position
        self._latest = (position, self._latest[1] + 1 if self._latest[0] == position else 0)
        if self._latest <= self._written:
            return
        if not self._lines:
            self._first = (position, entry.time)
        self._lines.append(describe_refusal(entry, error, tick, self._latest[1]) + "\n")

    def flush(self) -> None:
        """After an `OSError` the lines are gone; the journal still has their messages."""
        if not self._lines:
            return
        lines, self._lines = self._lines, []
        position, time = self._first
        path, self._path = self._path, None  # after a failure, go on in a new file
        if path is None or time >= self._rotate_at:
            path = numbered_path(self._folder, position, ".jsonl")
            self._rotate_at = time + self._file_age
        with path.open("a", encoding="ascii") as file:
            file.writelines(lines)
            is_full = file.tell() >= _FILE_BYTES
        self._path = None if is_full else path


def _last_written(folder: Path) -> tuple[int, int]:
    """The position and index of the last whole line. A torn line after it is cut off."""
    for path in reversed(numbered_files(folder, ".jsonl").values()):
        with path.open("rb+") as file:
            start = file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_LINE, 0))
            whole, newline, _ = file.read().rpartition(b"\n")
            file.truncate(start + len(whole) + len(newline))
        try:
            line = json.loads(whole.rpartition(b"\n")[2])
            return line["position"], line["index"]
        except (ValueError, KeyError, TypeError):
            continue
    return -1, 0
