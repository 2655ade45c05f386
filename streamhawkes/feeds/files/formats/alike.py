"""Text files of one shape in one folder, which share a reading."""

import re
import shutil
from contextlib import ExitStack
from pathlib import PurePath

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.cells import vocabulary as vocab
from streamhawkes.feeds.files.open.origins import Origin, scratch_folder

# Fewer or larger files cost little to read one at a time.
FEWEST_JOINED = 8
_LARGEST_JOINED = 4 << 20

Shape = tuple[str, ...]


def shape_of(origin: Origin) -> Shape | None:
    """The folder; then the header, or else which cells are text. None for all but text tables."""
    try:
        with origin.open() as stream:
            line, ended, _ = stream.read(2048).partition(b"\n")
    except InputError:  # it is reported when the file is read
        return None
    if not ended or origin.is_workbook or origin.sheet or re.search(rb"[\0-\x08{\[]|\r.", line):
        return None
    folder = series_of(str(PurePath(origin.name).parent))
    parts = re.split("([,;\t|])", line.decode(errors="replace").strip())
    if not any(vocab.is_value(part.strip('"')) for part in parts):
        return folder, "header", line.hex()
    shapes = [vocab.cell_shape(cell.strip('"')) for cell in parts[::2]]
    return folder, "none", *parts[1::2], *(s.replace("missing", "number") for s in shapes)


def series_of(name: str) -> str:
    """What the names of a series of files share, such as those of one day each."""
    return re.sub(r"\d+", "0", name)


def can_join(sizes: list[int]) -> bool:
    return len(sizes) >= FEWEST_JOINED and max(sizes) <= _LARGEST_JOINED


def join_files(origins: list[Origin], shape: Shape, scratch: ExitStack) -> Origin:
    """Files of one `shape` end to end, under the first one's header."""
    path = scratch_folder(scratch) / "joined"
    header_bytes = len(shape[2]) // 2 + 1 if shape[1] == "header" else 0
    with path.open("w+b") as target:
        for origin in origins:
            with origin.open() as stream:
                stream.read(header_bytes if target.tell() else 0)
                shutil.copyfileobj(stream, target, 1 << 20)
            target.seek(-1, 2)
            target.write(b"" if target.read(1) == b"\n" else b"\n")
    name = vocab.and_more([origin.name for origin in origins])
    return Origin(name, path, size=path.stat().st_size)
