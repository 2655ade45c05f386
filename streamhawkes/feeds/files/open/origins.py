"""From what the user names (paths, globs, archives, pipes) to streams of bytes."""

import bz2
import glob
import gzip
import lzma
import os
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import polars as pl

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.open.decoding import MAX_LINE_BYTES
from streamhawkes.feeds.samples import SAMPLES, sample_path

_ZIP, _ZSTD = b"PK\x03\x04", b"\x28\xb5\x2f\xfd"
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_PACKED = (_ZIP, _ZSTD, *_UNPACKERS, b"PAR1", b"ARROW1")
_DAMAGE = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
_DATA_FILE = re.compile(
    r"\.(csv|tsv|jsonl|ndjson|parquet|pq|arrow|feather|zip)(\.(gz|bz2|xz|zst))?$", re.IGNORECASE
)
_WORKBOOK = "is a spreadsheet workbook: save the sheet as CSV"


@dataclass
class Origin:
    """One file, or one member of a zip archive. It can be opened any number of times."""

    name: str
    path: Path
    member: str | None = None
    size: int = 0
    _stored: IO[bytes] | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, decompressed."""
        try:
            with ExitStack() as stack:
                stream = self._stored = self._open_stored(stack)
                magic = stream.read(8)
                stream.seek(0)
                for prefix, unpack in _UNPACKERS.items():
                    if magic.startswith(prefix):
                        stream = stack.enter_context(unpack(stream))
                yield stream
        except _DAMAGE as error:
            raise InputError(f"{self.name} is damaged or cut short: {error}") from None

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

    def plain_path(self, scratch: ExitStack) -> Path:
        """A file that holds just the content, for readers that must seek."""
        with self.open() as stream:
            if self.member is None and stream is self._stored:
                return self.path
            copy = _scratch_file(scratch)
            with copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
            return copy


def find_origins(source: str | os.PathLike[str], scratch: ExitStack) -> list[Origin]:
    """The files that `source` stands for. Temporary copies last as long as `scratch`."""
    text = os.fspath(source)
    if text == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- reads standard input, but nothing is piped into it")
        return unpack_path("stdin", _copy_pipe(sys.stdin.buffer, scratch), scratch)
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
        names = [str(path / name) for name in _data_files(inside)]
        if not names:
            raise InputError(f"the folder {text} holds no data files")
    elif text and os.path.exists(path):
        return [(text, path)]
    elif "://" in text:
        raise InputError(f"{text}: addresses are not read; download the file first")
    else:
        names = sorted(filter(os.path.isfile, glob.glob(str(path), recursive=True)))
        if not names:
            raise InputError(f"{text}: no such file")
    return [(name, Path(name)) for name in names]


def _data_files(names: list[str]) -> list[str]:
    """Of the files in a folder or an archive, those that are not notes about the others."""
    clutter = re.compile(r"(^|[/\\])(\.[^/\\]|__MACOSX|_SUCCESS|readme|licen[cs]e)", re.IGNORECASE)
    names = sorted(name for name in names if not clutter.search(name))
    # A LOBSTER order book has no times: it only accompanies its messages.
    books = {name.replace("_message_", "_orderbook_") for name in names if "_message_" in name}
    names = [name for name in names if name not in books]
    return [name for name in names if _DATA_FILE.search(name)] or names


def unpack_path(name: str, path: Path, scratch: ExitStack) -> list[Origin]:
    with path.open("rb") as stream:
        magic = stream.read(8)
    if magic.startswith(_ZIP):
        return _zip_members(name, path)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} {_WORKBOOK}")
    if magic.startswith(_ZSTD):
        path = _unpack_zstd(name, path, scratch)
    origin = Origin(name, path, size=path.stat().st_size)
    with origin.open() as stream:
        if stream.read(tarfile.BLOCKSIZE)[257:262] == b"ustar":
            raise InputError(f"{name} is a tar archive: unpack it, and give the folder")
    return [origin]


def _zip_members(name: str, path: Path) -> list[Origin]:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {i.filename: i.file_size for i in archive.infolist() if not i.is_dir()}
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{name} is damaged or cut short: {error}") from None
    if "[Content_Types].xml" in sizes or "content.xml" in sizes:
        raise InputError(f"{name} {_WORKBOOK}")
    members = _data_files(list(sizes))
    if not members:
        raise InputError(f"the archive {name} holds no data files")
    return [Origin(f"{name}/{member}", path, member, sizes[member]) for member in members]


def _unpack_zstd(name: str, path: Path, scratch: ExitStack) -> Path:
    """Python has no Zstandard before 3.14, but polars has."""
    copy = _scratch_file(scratch)
    try:
        lines = pl.scan_lines(path, glob=False)
        lines.sink_csv(copy, include_header=False, quote_style="never")
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"{name} cannot be unpacked: {str(error).splitlines()[0]}") from None
    return copy


def _copy_pipe(pipe: IO[bytes], scratch: ExitStack) -> Path:
    """Keep a pipe's content, which is read more than once."""
    copy = _scratch_file(scratch)
    with copy.open("wb") as target:
        block = pipe.read(2 * MAX_LINE_BYTES)
        has_lines = not block.startswith((*_PACKED, b"[", b"{"))
        while block:
            target.write(block)
            if has_lines and b"\n" not in block and b"\r" not in block:
                break  # the end of the input, or a line that the reader will refuse
            block = pipe.read(2 * MAX_LINE_BYTES)
    return copy


def _scratch_file(scratch: ExitStack) -> Path:
    return Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="streamhawkes-"))) / "data"
