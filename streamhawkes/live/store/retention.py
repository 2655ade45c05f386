"""Deleting old history, such that what is left can always be replayed and recovered from."""

from contextlib import suppress
from pathlib import Path

from streamhawkes.live.store.folder import StateFolder
from streamhawkes.live.store.journal import numbered_files, segments
from streamhawkes.live.store.snapshots import DamagedSnapshotError, read_header, snapshot_files

STEPS = 8  # history goes in about this many pieces


def prune(folder: StateFolder, now: int, seconds: float, size: float) -> None:
    """Keep `seconds` of history, but no more than about `size` bytes of journal.

    The two newest snapshots, and the journal from the older of them on, are always kept.
    """
    paths = snapshot_files(folder.snapshots)
    times = {}
    for position, path in paths.items():
        with suppress(DamagedSnapshotError):
            times[position] = read_header(path)["time"] / 1e9
    if len(times) < 2:
        return
    kept = snapshots_to_keep(times, now / 1e9, seconds, size)
    # Snapshots go first: a crash here must not leave one whose journal is gone.
    for position in paths.keys() - kept:
        paths[position].unlink()
    first = min(kept)
    _delete_before(segments(folder.journal), first)
    _delete_before(numbered_files(folder.refused, ".jsonl"), first)


def snapshots_to_keep(times: dict[int, float], now: float, seconds: float, size: float) -> set[int]:
    """`times` has each one's, by position, oldest first. `size` is a span of positions."""
    *older, newest = times
    if not older:
        return {newest}
    first = max(
        [position for position in older if times[position] <= now - seconds]
        + [next((position for position in older if newest - position <= size), older[-1])]
    )
    kept = [first]
    for position in older:
        later, further = times[position] - times[kept[-1]], position - kept[-1]
        if further > 0 and (later >= seconds / STEPS or further >= size / STEPS):
            kept.append(position)
    return {*kept, older[-1], newest}


def _delete_before(paths: dict[int, Path], position: int) -> None:
    for path in [path for start, path in paths.items() if start <= position][:-1]:
        path.unlink()
