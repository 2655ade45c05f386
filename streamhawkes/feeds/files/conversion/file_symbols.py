"""The symbol of a file that names none."""

import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import PurePath

from streamhawkes.engine.ticks import MAX_SYMBOL_LENGTH
from streamhawkes.feeds.files.conversion.loading import LoadedFile
from streamhawkes.feeds.reading import ReadOptions

_EXTENSIONS = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|jsonl?|ndjson|parquet|pq|arrow|feather|gz|bz2|xz|zst|zip"
    r"|xls[xmb]?|ods))+$",
    re.I,
)
_VENDOR_PREFIX = re.compile(r"^(HISTDATA_COM|DAT)_(ASCII|MT|NT|XLSX)_", re.I)
# From the first date, or word for a kind of data, to the end: BTCUSDT-trades-2024-01 is BTCUSDT.
_SUFFIX = re.compile(
    r"[-_ .]+((aggtrades|trades|quotes|klines|ticks)\b|(T_|M1_|\d+[smhdw][-_])?"
    r"(19|20)\d\d([-_.]?[01]\d([-_.]?[0-3]\d)?\d*)?(?![a-z\d])|\d\d\.\d\d\.\d{4}).*",
    re.I,
)


def symbol_in_name(name: str) -> str:
    stem = _VENDOR_PREFIX.sub("", _EXTENSIONS.sub("", name))
    stem = (_SUFFIX.sub("", stem) or stem).strip()
    return stem.encode(errors="replace").decode()[:MAX_SYMBOL_LENGTH] or "data"


def name_files(
    files: Sequence[LoadedFile], options: ReadOptions, warn: Callable[[str], None]
) -> None:
    """Give a symbol to each file that has none."""
    nameless = sorted((file for file in files if not file.symbols), key=lambda file: file.span)
    paths = [PurePath(file.reading.file) for file in nameless]
    names = [options.symbol or _partition(path) or symbol_in_name(path.name) for path in paths]
    if not options.symbol and len(set(names)) < len(names) and not _follow_on(nameless):
        names = _tell_apart_by_folder(names, paths)
    if len(set(names)) > 1 and not options.symbol_per_file and _follow_on(nameless):
        warn(
            f"{len(names)} files follow on from each other, so they are read as one series, "
            f"{names[0]}: give --symbol-per-file to keep them apart"
        )
        names = names[:1] * len(names)
    for file, name in zip(nameless, names, strict=True):
        file.symbols = [name]


def _partition(path: PurePath) -> str | None:
    """The value of a folder such as symbol=AAPL."""
    found = (re.fullmatch(r"(?i)(?:symbol|ticker|sym)=(.+)", part) for part in path.parts[:-1])
    return next((symbol_in_name(match[1]) for match in found if match), None)


def _follow_on(files: Sequence[LoadedFile]) -> bool:
    """Whether each file starts after the one before ends, and near its last price."""
    for earlier, later in itertools.pairwise(files):
        if later.span[0] < earlier.span[1]:
            return False
        before, after = earlier.end_prices, later.end_prices
        if before and after and not 0.8 < after[0] / before[1] < 1.25:
            return False
    return True


def _tell_apart_by_folder(names: list[str], paths: list[PurePath]) -> list[str]:
    """AAPL/trades.csv and MSFT/trades.csv are two symbols; 2023/ES.csv and 2024/ES.csv are one."""
    folders = [
        next((p for p in reversed(path.parts[:-1]) if not re.fullmatch(r"[\d_=-]+", p)), "")
        for path in paths
    ]
    folders = [symbol_in_name(folder) for folder in folders]
    homes: dict[str, set[str]] = {}
    for name, folder in zip(names, folders, strict=True):
        homes.setdefault(name, set()).add(folder)
    if len(homes) == 1:
        return folders if len(set(folders)) > 1 else names
    pairs = zip(names, folders, strict=True)
    return [f"{folder}/{name}" if len(homes[name]) > 1 else name for name, folder in pairs]
