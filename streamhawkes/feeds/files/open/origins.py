"""From what the user names (paths, globs, archives, pipes) to streams of bytes."""

import glob
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, cast

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.open import packing
from streamhawkes.feeds.files.open.archives import data_files, tar_members, zip_members
from streamhawkes.feeds.files.open.decoding import MAX_LINE_BYTES
from streamhawkes.feeds.samples import SAMPLES, sample_path

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_TAR_BLOCK = 512


@dataclass
class Origin:
    """One file, or one member of an archive, or one sheet. It can be opened any number of times."""

    name: str
    path: Path
    member: str | None = None  # of the zip at `path`
    size: int = 0
    source: Path | None = None  # the user's file, where `path` may be a copy of a part of it
    inner_name: str | None = None  # its name in that file, if it is an archive
    sheet: str | None = None
    is_workbook: bool = False
    is_live: bool = False  # a read gives what has come, and the next may have to wait
    free_bytes: int | None = None  # its share of what an archive may unpack to at any ratio
    _stored: IO[bytes] | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, decompressed."""
        with packing.naming_damage(self.name), ExitStack() as stack:
            stored = self._stored = self._open_stored(stack)
            unpack = packing.find_unpacker(stored.read(10))
            stored.seek(0)
            if unpack is None:
                yield stored
            else:
                stream = stack.enter_context(unpack(stored))
                yield cast(IO[bytes], packing.Limited(self.name, stream, stored, self.free_bytes))

    def _open_stored(self, stack: ExitStack) -> IO[bytes]:
        if self.member is None:
            return stack.enter_context(self.path.open("rb"))
        archive = stack.enter_context(zipfile.ZipFile(self.path))
        try:
            return stack.enter_context(archive.open(self.member))
        except RuntimeError as error:  # a password, or an unusual compression method
            raise InputError(f"{self.name} cannot be unpacked: {error}") from None

    @property
    def fraction_read(self) -> float:
        if self._stored is None or self._stored.closed:
            return 1.0
        return min(self._stored.tell() / max(self.size, 1), 1.0)

    def read_start(self) -> bytes:
        """The first bytes of the content, if that is not past the limit on unpacking."""
        with self.open() as stream:
            start = stream.read(_TAR_BLOCK)
            if isinstance(stream, packing.Limited):
                stream.probe()
        return start

    def plain_path(self, scratch: ExitStack) -> Path:
        """A file that holds just the content, for readers that must seek."""
        with self.open() as stream:
            if self.member is None and stream is self._stored:
                return self.path
            copy = scratch_folder(scratch) / "data"
            with copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
            return copy


def find_origins(source: str | os.PathLike[str], scratch: ExitStack) -> list[Origin]:
    """The files that `source` stands for. Temporary copies last as long as `scratch`."""
    text = os.fspath(source)
    if text == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- reads standard input, but nothing is piped into it")
        return unpack_stream(sys.stdin.buffer, scratch)
    origins = []
    for name, path in find_paths(text):
        if not path.is_file():
            with path.open("rb") as pipe:
                path = _copy_pipe(pipe, scratch)
        origins += unpack_path(name, path, scratch)
    return origins


def find_paths(text: str) -> list[tuple[str, Path]]:
    """The name and the path of each file behind a path, a folder, a glob or a sample's name."""
    path = Path(os.path.expanduser(text))
    if text in SAMPLES and not path.is_file():
        return [(text, sample_path(text))]
    if text and os.path.isdir(path):
        inside = [str(found.relative_to(path)) for found in path.rglob("*") if found.is_file()]
        if any(Path(name).name == "streamhawkes-state.json" for name in inside):
            raise InputError(
                f"{text} holds a state folder of serve, whose files are no ticks: the commands "
                "replay, backtest and inspect read one, given by itself"
            )
        names = [str(path / name) for name in data_files(inside)]
        if not names:
            raise InputError(f"the folder {text} holds no data files")
    elif text and os.path.exists(path):
        return [(text, path)]
    elif text.startswith(("nats://", "tls://")):  # not quoted: it may hold a password
        raise InputError("only replay, backtest and inspect read what a cluster of serve has kept")
    elif "://" in text:
        raise InputError(f"{text}: addresses are not read; download the file first")
    else:
        names = sorted(filter(os.path.isfile, glob.glob(str(path), recursive=True)))
        if not names:
            raise InputError(f"{text}: no such file")
    return [(name, Path(name)) for name in names]


def unpack_stream(stream: IO[bytes], scratch: ExitStack) -> list[Origin]:
    return unpack_path("stdin", _copy_pipe(stream, scratch), scratch)


def unpack_path(name: str, path: Path, scratch: ExitStack) -> list[Origin]:
    """The file itself, or the data files in it if it is an archive."""
    origin = Origin(name, path, size=path.stat().st_size, source=path)
    members = _members(origin, scratch)
    for member in members or ():
        member.free_bytes = max(packing.FREE_BYTES // len(members or ()), 1 << 20)
        if re.search(r"(?i)\.(csv|tsv|txt|jsonl?)$", member.name):
            continue  # opening a zip for each of its members would take long
        if _members(member, scratch, is_inner=True) is not None:
            raise InputError(f"{member.name} is an archive within an archive: unpack the outer one")
    return members or [origin]


def _members(origin: Origin, scratch: ExitStack, is_inner: bool = False) -> list[Origin] | None:
    """None if it is no archive. A workbook is marked as one."""
    start, name = origin.read_start(), origin.name
    if start.startswith(_ZIP):
        path = origin.plain_path(scratch)
        sizes = zip_members(name, path)
        origin.is_workbook = sizes is None
        return (
            None
            if sizes is None
            else [
                replace(
                    origin,
                    name=f"{name}/{member}",
                    path=path,
                    member=member,
                    inner_name=member,
                    size=size,
                )
                for member, size in sizes.items()
            ]
        )
    origin.is_workbook = start.startswith(_OLD_WORKBOOK)
    if start[257:262] != b"ustar":
        return None
    if is_inner:
        return []
    with origin.open() as stream:
        copies = tar_members(name, stream, origin.size, scratch_folder(scratch))
    return [
        replace(
            origin, name=f"{name}/{member}", path=copy, inner_name=member, size=copy.stat().st_size
        )
        for member, copy in copies.items()
    ]


def is_text(start: bytes) -> bool:
    """Whether content that starts so is lines in an encoding that agrees with ASCII."""
    is_packed = packing.find_unpacker(start) or start.startswith((*_ZIP, b"PAR1", b"ARROW1"))
    return not is_packed and b"\0" not in start[:4096]


def _copy_pipe(pipe: IO[bytes], scratch: ExitStack) -> Path:
    """Keep a pipe's content, which is read more than once."""
    copy = scratch_folder(scratch) / "data"
    with copy.open("wb") as target:
        block = pipe.read(2 * MAX_LINE_BYTES)
        has_lines = (is_text(block) or not block.strip(b"\0")) and not block.startswith(
            (b"[", b"{")
        )
        unbroken = 0
        while block:
            target.write(block)
            unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
            if has_lines and unbroken >= 2 * MAX_LINE_BYTES:
                break  # a line that the reader will refuse
            block = pipe.read(2 * MAX_LINE_BYTES)
    return copy


def scratch_folder(scratch: ExitStack) -> Path:
    return Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="streamhawkes-")))
