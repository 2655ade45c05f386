"""The folder that a cluster run writes, and the checkpoints from which it resumes."""

import hashlib
import json
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from streamhawkes.errors import InputError, check_format_version
from streamhawkes.feeds.output.atomic import atomic_path, write_atomically

FORMAT = "streamhawkes-run"
FORMAT_VERSION = 1

_PLAIN_NAME = re.compile(r"(?!(CON|PRN|AUX|NUL|COM\d|LPT\d)\b)[A-Z0-9]([A-Z0-9._-]{0,60}[A-Z0-9])?")


class Checkpoint(NamedTuple):
    """A unit's state after `parts` parts, made from the first `ticks` ticks, with this digest."""

    parts: int
    ticks: int
    digest: str
    notes: dict[str, Any]
    snapshots: list[bytes]
    range_digest: str | None = None  # of the sizes, highs and lows; absent in older folders


def folder_name(unit: Sequence[str]) -> str:
    """The symbol itself, if that is safe on any file system, also one that ignores case."""
    if len(unit) == 1 and _PLAIN_NAME.fullmatch(unit[0]):
        return unit[0]
    readable = re.sub(r"[^A-Za-z0-9+]+", "-", "+".join(unit)).strip("-")[:40]
    return f"{readable}~{hashlib.sha256(json.dumps(list(unit)).encode()).hexdigest()[:12]}"


@dataclass(frozen=True)
class RunFolder:
    """`tables` are the subfolders that hold a folder of parts for each unit; "" is the root."""

    root: Path
    tables: tuple[str, ...]

    @contextmanager
    def claim(self, settings: dict[str, Any]) -> Iterator[Path]:
        """Keep other runs out, and yield a scratch folder. Workers must be able to reach both."""
        state = self.root / "_state"
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{self.root} is a file, and a cluster writes a folder of Parquet")
        if self.root.exists() and not state.is_dir() and any(self.root.iterdir()):
            raise InputError(f"{self.root} holds other files: give a new or empty folder")
        state.mkdir(parents=True, exist_ok=True)
        with (state / "lock").open("w") as lock:
            self._lock(lock.fileno())
            self._check_settings(state / "run.json", json.loads(json.dumps(settings)))
            for left in state.glob("scratch-*"):
                shutil.rmtree(left, ignore_errors=True)
            scratch = state / f"scratch-{secrets.token_hex(4)}"
            scratch.mkdir()
            try:
                yield scratch
            finally:
                shutil.rmtree(scratch, ignore_errors=True)

    def names(self) -> set[str]:
        """Of the units that have a checkpoint."""
        return {path.stem for path in self.root.glob("_state/*.checkpoint")}

    def part_paths(self, name: str, number: int) -> list[Path]:
        return [self.root / table / name / f"part-{number:06}.parquet" for table in self.tables]

    def keep_parts(self, name: str, count: int) -> None:
        """Remove later parts, and whatever a killed worker left half written."""
        if not count:  # first, so that no checkpoint ever vouches for parts of another input
            self._checkpoint(name).unlink(missing_ok=True)
        kept = {path for number in range(count) for path in self.part_paths(name, number)}
        for first in self.part_paths(name, 0):
            first.parent.mkdir(parents=True, exist_ok=True)
            for path in set(first.parent.iterdir()) - kept:
                if path.name.startswith(".streamhawkes-"):
                    shutil.rmtree(path)
                elif path.name.startswith(("part-", ".part-")):
                    path.unlink()

    def save(self, name: str, checkpoint: Checkpoint) -> None:
        header = {"format": FORMAT, "version": FORMAT_VERSION} | checkpoint._asdict()
        header["snapshots"] = len(checkpoint.snapshots)
        with atomic_path(self._checkpoint(name)) as path, zipfile.ZipFile(path, "w") as archive:
            archive.writestr("header.json", json.dumps(header))
            for number, snapshot in enumerate(checkpoint.snapshots):
                archive.writestr(f"{number}.snapshot", snapshot)

    def load(self, name: str) -> Checkpoint | None:
        """None if it is absent or damaged, or a part is: then the work is simply done again."""
        try:
            with zipfile.ZipFile(self._checkpoint(name)) as archive:
                header = json.loads(archive.read("header.json"))
                check_format_version("checkpoint", header.get("version"), FORMAT_VERSION)
                snapshots = [archive.read(f"{n}.snapshot") for n in range(header["snapshots"])]
                facts = (header[key] for key in ("parts", "ticks", "digest", "notes"))
                found = Checkpoint._make([*facts, snapshots, header.get("range_digest")])
        except (FileNotFoundError, zipfile.BadZipFile, KeyError):
            return None
        parts = (path for number in range(found.parts) for path in self.part_paths(name, number))
        return found if all(path.is_file() for path in parts) else None

    def _checkpoint(self, name: str) -> Path:
        return self.root / "_state" / f"{name}.checkpoint"

    def _lock(self, descriptor: int) -> None:
        if os.name != "posix":
            return
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {self.root}") from None
        except OSError:  # some network file systems have no locks
            pass

    def _check_settings(self, path: Path, settings: dict[str, Any]) -> None:
        if not self.names():
            header = {"format": FORMAT, "version": FORMAT_VERSION, "settings": settings}
            write_atomically(path, json.dumps(header, indent=2) + "\n")
            return
        try:
            saved = dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError):
            raise InputError(f"{path} is damaged: give a new folder") from None
        check_format_version("run folder", saved.get("version"), FORMAT_VERSION)
        # Settings that a later release adds are not in the file, and take their defaults.
        for name, before in saved["settings"].items():
            if before != (now := settings.get(name)):
                change = "differs" if name == "model" else f"was {before} and is now {now}"
                raise InputError(
                    f"{self.root} holds another run ({name} {change}): give a new folder"
                )
