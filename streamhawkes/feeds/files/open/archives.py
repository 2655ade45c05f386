"""The members of zip and tar archives. No name in an archive is ever used as a path."""

import posixpath
import re
import shutil
import tarfile
import zipfile
from pathlib import Path
from typing import IO

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.open.packing import check_size

MAX_MEMBERS = 100_000

_PACKED = r"(\.(gz|bz2|xz|zst))?$"
_DATA_FILE = re.compile(r"\.(csv|tsv|jsonl|ndjson|parquet|pq|arrow|feather|zip)" + _PACKED, re.I)
_BUNDLE = re.compile(r"\.(xls[xmb]?|ods|tar|tgz)" + _PACKED, re.I)
_CLUTTER = re.compile(r"(^|[/\\])(\.[^/\\]|~\$|__MACOSX|_SUCCESS|readme|licen[cs]e)", re.I)


def data_files(names: list[str]) -> list[str]:
    """Of the files in a folder or an archive, those that are not notes about the others."""
    names = sorted(name for name in names if not _CLUTTER.search(name))
    # A LOBSTER order book has no times: it only accompanies its messages.
    books = {name.replace("_message_", "_orderbook_") for name in names if "_message_" in name}
    names = [name for name in names if name not in books]
    if tables := list(filter(_DATA_FILE.search, names)):
        return tables
    texts = [name for name in names if re.search(r"\.(txt|dat|json)" + _PACKED, name, re.I)]
    return (
        sorted([*filter(_BUNDLE.search, names), *texts])
        if any(map(_BUNDLE.search, names))
        else names
    )


def bundles_passed_over(folder: Path) -> list[str]:
    """The workbooks and tar archives in a folder whose data are its other files."""
    names = [str(path.relative_to(folder)) for path in folder.rglob("*")]
    bundles = {name for name in names if _BUNDLE.search(name) and not _CLUTTER.search(name)}
    return sorted(bundles - set(data_files(names)))


def zip_members(name: str, path: Path) -> dict[str, int] | None:
    """The size of each data file. None for a workbook, which is a zip too."""
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {i.filename: i.file_size for i in archive.infolist() if not i.is_dir()}
    except NotImplementedError as error:
        raise InputError(f"{name} cannot be unpacked: {error}") from None
    except (zipfile.BadZipFile, ValueError) as error:
        raise InputError(f"{name} is damaged or cut short: {error}") from None
    _check_count(name, len(sizes))
    check_size(name, sum(sizes.values()), path.stat().st_size)
    if "[Content_Types].xml" in sizes or "content.xml" in sizes:
        return None
    return {member: sizes[member] for member in _some_data(name, list(sizes))}


def tar_members(name: str, stream: IO[bytes], size: int, folder: Path) -> dict[str, Path]:
    """Copy the data files of an archive of `size` bytes into `folder`, under numbers."""
    copies: dict[str, Path | None] = {}
    total = 0
    with tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 16) as archive:
        for number, member in enumerate(archive, 1):
            total += member.size  # a sparse member unpacks to more than the stream holds
            _check_count(name, number)
            check_size(name, total, size)
            inner = posixpath.normpath("/" + member.name).lstrip("/")
            if member.isfile() and (content := archive.extractfile(member)):
                copies[inner] = folder / str(number)
                with (folder / str(number)).open("wb") as target:
                    shutil.copyfileobj(content, target)
            elif member.islnk() or member.issym():
                base = posixpath.dirname(inner) if member.issym() else ""
                target_name = posixpath.normpath(posixpath.join("/", base, member.linkname))
                copies[inner] = copies.get(target_name.lstrip("/"))
    while stream.read(1 << 20):  # the checksum comes last
        pass
    members = {}
    for inner in _some_data(name, list(copies)):
        if (copy := copies[inner]) is None:
            raise InputError(f"{name}/{inner} is a link, and its content is not in the archive")
        members[inner] = copy
    return members


def _check_count(name: str, count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"{name} is past the limit of {MAX_MEMBERS:,} files in an archive")


def _some_data(name: str, members: list[str]) -> list[str]:
    if not (chosen := data_files(members)):
        raise InputError(f"the archive {name} holds no data files")
    return chosen
