"""Compressed streams, with a limit on what they may unpack to."""

import bz2
import gzip
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from streamhawkes.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# Market data shrinks 5 to 50 times. A file is refused only past both of these.
FREE_BYTES = 256 << 20
MOST_RATIO = 200

_UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
}
_DAMAGE = (
    EOFError,
    lzma.LZMAError,
    zipfile.BadZipFile,
    zlib.error,
    tarfile.TarError,
    zstd.ZstdError,
)


def find_unpacker(start: bytes) -> Any:
    """What opens a stream that starts with these ten bytes, or None if it is not compressed."""
    return next((open_ for magic, open_ in _UNPACKERS.items() if re.match(magic, start)), None)


def check_size(name: str, unpacked: int, packed: int, free: int | None = None) -> None:
    if unpacked > max(free or FREE_BYTES, MOST_RATIO * packed):
        raise InputError(
            f"{name} is past the limit on unpacking, which is {FREE_BYTES >> 20} MiB or "
            f"{MOST_RATIO} times its size: if it is sound, unpack it yourself"
        )


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno:  # gzip's and bzip2's own have no number
            raise
        if "memory" in str(error).lower():  # such as the window of zstd --long=31
            raise InputError(f"{name} cannot be unpacked here ({error}): unpack it first") from None
        raise InputError(f"{name} is damaged or cut short: {error}") from None


class Limited:
    """An unpacking stream, which stops once it has given too much for what it has taken."""

    def __init__(self, name: str, stream: IO[bytes], packed: IO[bytes], free: int | None) -> None:
        self._name, self._stream, self._packed, self._free = name, stream, packed, free
        self.given = 0

    def read(self, size: int) -> bytes:
        data = self._stream.read(size)
        self.given += len(data)
        check_size(self._name, self.given, self._packed.tell(), self._free)
        return data

    def probe(self) -> None:
        """Unpacking is far quicker than parsing, so run ahead while the ratio is too high."""
        while self.read(1 << 20) and self.given > MOST_RATIO * self._packed.tell():
            pass
