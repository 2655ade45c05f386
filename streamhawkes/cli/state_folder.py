"""A state folder of `serve`, as the input of a command that otherwise reads files."""

from streamhawkes.cli.console import notice
from streamhawkes.errors import InputError
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.live.store.history import JournalReplay


def open_state_folder(
    files: list[str], reading: ReadOptions, has_settings: bool = False, keep_history: bool = False
) -> JournalReplay:
    if len(files) > 1:
        raise InputError("a state folder is read by itself, with no other input")
    if has_settings:
        notice("a state folder has its own settings, models and books: those given are not used")
    return JournalReplay(files[0], notice, reading.symbols, keep_history)
