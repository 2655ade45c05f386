"""A state folder's journal, as the pump reads and writes it."""

from streamhawkes.engine.refits import RefitResult
from streamhawkes.live.pipeline.processor import Swap
from streamhawkes.live.store.journal import Entry, JournalReader, Kind
from streamhawkes.live.store.recovery import encode_delivered
from streamhawkes.live.store.storage import Storage


class FolderJournal:
    """It has one writer, so a refit can take effect at once, ahead of any backlog."""

    def __init__(self, reader: JournalReader, storage: Storage) -> None:
        self._reader, self._storage, self._writer = reader, storage, storage.journal
        # An earlier process may have published any forecast up to here. A new swap before this
        # position would make the repeat of such a forecast differ from the first.
        self._recovered_at = storage.journal.end
        self._clock_entry = -1

    @property
    def position(self) -> int:
        return self._reader.position

    @property
    def end(self) -> int:
        return self._writer.end

    @property
    def has_recovered(self) -> bool:
        return self._reader.position >= self._recovered_at

    def read(self) -> Entry | None:
        return self._reader.read(self._writer.end)

    def bytes_from(self, position: int) -> int:
        return max(self._writer.end - position, 0)

    def record_refit(self, result: RefitResult) -> Swap | bool:
        payload = Swap.encode(at := self.position, result)
        position = self._storage.append(Kind.SWAP, payload)
        return position >= 0 and Swap(at, position, payload)

    def record_clock(self) -> None:
        if self._clock_entry < self.position:
            self._clock_entry = self._storage.append(Kind.CLOCK)

    def record_delivered(self, position: int) -> bool:
        return self._storage.append(Kind.DELIVERED, encode_delivered(position)) >= 0

    def flush(self) -> None:
        self._storage.flush_set_aside()
