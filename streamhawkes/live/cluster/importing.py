"""A single service's state folder, as the beginning of a cluster."""

from contextlib import closing
from pathlib import Path

from streamhawkes.errors import InputError
from streamhawkes.live.cluster.setup import Beginning
from streamhawkes.live.pipeline.outcomes import Outcomes
from streamhawkes.live.pipeline.processor import Processor
from streamhawkes.live.store.folder import StateFolder, is_state_dir
from streamhawkes.live.store.journal import JournalReader, Kind
from streamhawkes.live.store.opening import latest


def open_folder(path: Path) -> StateFolder:
    if not is_state_dir(path):
        raise InputError(f"{path} is not a state folder of serve")
    return StateFolder(path)


def beginning_from(folder: StateFolder) -> Beginning:
    """Its state after its last entry. Nothing in the folder changes."""
    if folder.is_in_use():
        raise InputError(f"stop the service on {folder.path} first: the cluster takes its place")
    snapshot, tail = latest(folder)
    processor, silence = Processor.restore(snapshot, tail.swaps), Outcomes()
    with closing(JournalReader(folder.journal, snapshot.position)) as reader:
        while entry := reader.read(tail.end):
            if entry.kind == Kind.MESSAGE and entry.position >= tail.delivered:
                raise InputError(
                    f"{folder.path} has ticks that were not answered: run serve on it until it "
                    "has caught up, stop it, and import it then"
                )
            processor.take(entry, silence)
    if processor.handover.arriving or processor.handover.departed:
        raise InputError(
            f"{folder.path} is in the middle of a move: run serve on it to finish that"
        )
    return Beginning(processor.snapshot(tail.end, snapshot.time), folder.id, folder.subscriptions)
