"""Starting on a state folder: new, as it was left, or with other settings than last time."""

import logging
import time

from streamhawkes.engine.core import Engine
from streamhawkes.errors import ParameterError
from streamhawkes.live.pipeline.processor import Processor
from streamhawkes.live.pipeline.rules import Rules, conflicts, describe_conflicts
from streamhawkes.live.store.folder import StateFolder
from streamhawkes.live.store.journal import segments
from streamhawkes.live.store.recovery import AWAITS_HISTORY, Tail, scan_tail
from streamhawkes.live.store.snapshots import (
    Snapshot,
    first_sound_snapshot,
    read_snapshot,
    snapshot_files,
    write_snapshot,
)

log = logging.getLogger("streamhawkes")


def recover(
    folder: StateFolder, rules: Rules, fresh: Engine, has_history: bool = False
) -> tuple[Processor, int, Tail]:
    """The processor of the newest snapshot, that snapshot's position, and what follows it."""
    paths, snapshot = snapshot_files(folder.snapshots), None
    if paths or segments(folder.journal):
        snapshot = first_sound_snapshot(reversed(paths.values()), _warn)
    if snapshot is None or AWAITS_HISTORY in snapshot.state:  # nothing has been answered yet
        snapshot = Processor(rules, fresh).snapshot(0, time.time_ns())
        snapshot.state.update({AWAITS_HISTORY: True} if has_history else {})
        write_snapshot(folder.snapshots, snapshot)
        snapshot = read_snapshot(snapshot_files(folder.snapshots)[0])
    elif has_history:
        log.info("--history is not read: only a new --state-dir starts from it")
    tail = scan_tail(folder, snapshot, _warn)
    return Processor.restore(snapshot, tail.swaps), snapshot.position, tail


def latest(folder: StateFolder) -> tuple[Snapshot, Tail]:
    """The newest snapshot and what follows it, with nothing written."""
    snapshot = first_sound_snapshot(reversed(snapshot_files(folder.snapshots).values()), _warn)
    return snapshot, scan_tail(folder, snapshot, _warn)


def check_change(store: str, old: Rules, new: Rules, *, rewarm: bool) -> None:
    """Say what a change of settings will do, and refuse one that loses the models unasked."""
    if found := conflicts(old.config, new.config):
        change = describe_conflicts(found, "{} was {} and is now {}")
        if not rewarm:
            raise ParameterError(
                f"{store} was made with other settings: {change}. Start as before, or add "
                "--rewarm to forget the models and warm up again"
            )
        log.warning("%s: every symbol warms up again, from seq 1 of a new epoch", change)
    elif old.model != new.model:
        log.warning("--model has changed: that affects new symbols; known ones keep their models")


def _warn(message: str) -> None:
    log.warning("%s", message)
