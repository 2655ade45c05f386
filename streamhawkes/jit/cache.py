"""The cache of compiled code, keyed by the content of all the source that it was made from."""

import functools
import hashlib
import itertools
import os
import re
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import bytecode, caching
from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(
    r"^ *(?:from (\.*)((?<=\.)[\w.]*|streamhawkes[\w.]*) import (\([^)]*|.*)"
    r"|import (streamhawkes[\w.]*))",
    re.MULTILINE,
)

# numba names compiled symbols by per-process counters. Two processes can thus cache different
# record layouts under one name, and a third link the wrong one. A random start rules that out.
bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48) << 16)


@functools.cache
def cache_root() -> Path | None:
    """Where compiled code is kept: NUMBA_CACHE_DIR, else the first place that can be written."""
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR) / "streamhawkes"
    for place in _cache_places():
        with suppress(OSError):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so another user's folder will not do.
            ours = not hasattr(os, "getuid") or place.lstat().st_uid == os.getuid()
            if ours and os.access(place, os.W_OK):
                return place
    return None


def _cache_places() -> Iterator[Path]:
    with suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamhawkes"
    with suppress(FileNotFoundError):  # no temporary folder
        user = os.getuid() if hasattr(os, "getuid") else "cache"
        yield Path(tempfile.gettempdir()) / f"streamhawkes-{user}"


@functools.cache
def _source_digest(path: Path) -> str:
    """A digest of a module and of all that it imports from this package, however indirectly.

    numba watches only a function's own file, and would keep running an old copy of a callee
    that changed in another.
    """
    reached, waiting = {path}, [path]
    while waiting:
        waiting += (new := _imported_by(waiting.pop()) - reached)
        reached |= new
    return hashlib.sha256(b"".join(map(_file_digest, sorted(reached)))).hexdigest()[:16]


@functools.cache
def _file_digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@functools.cache
def _imported_by(path: Path) -> frozenset[Path]:
    """The package's files that `path` imports from. Parsing it would slow every start."""
    places = []
    for dots, module, names, plain in _IMPORT.findall(path.read_text(encoding="utf-8")):
        root = path.parents[len(dots) - 1] if dots else _PACKAGE.parent
        place = root.joinpath(*(module or plain).split("."))
        places += [place, *(place / name for name in re.findall(r"\w+", names) if place.is_dir())]
    # The package's own names load lazily, from where its stub says.
    files = (place / f"__init__.py{'i' * (place == _PACKAGE)}" for place in places)
    return frozenset(filter(Path.is_file, (*files, *(p.with_suffix(".py") for p in places))))


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return f"{cache_root()}/{Path(self._py_file).stem}-{self.get_source_stamp()}"

    def get_source_stamp(self) -> str:
        return _source_digest(Path(self._py_file))

    def get_disambiguator(self) -> str:
        return str(self._line)


class Cache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = (_Locator,)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first import its whole compiler, a second's work. Loading needs only this.
            rtsys.initialize(context)
            compiled = self._load_overload(signature, context)
        except Exception:  # a damaged file can fail in any way, and compiling again mends it
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can leave the index pointing at the other's code.
        arguments = tuple(getattr(signature, "args", signature))
        return compiled if compiled and compiled.signature.args == arguments else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a read-only or full disk costs time, not the run
            super().save_overload(signature, compiled)
