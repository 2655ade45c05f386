import json
import os
import resource
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.errors import InputError
from streamhawkes.live.store import journal
from streamhawkes.live.store.journal import (
    JournalReader,
    JournalWriter,
    Kind,
    journal_end,
    segments,
)


def write(folder, payloads, **options):
    options = {"segment_age": 1e6, "sync_each": False} | options
    with closing(JournalWriter(folder, journal_end(folder), **options)) as writer:
        return [writer.append(Kind.MESSAGE, 1, payload, "ticks/é", 7) for payload in payloads]


def read(folder, position=0):
    damage = []
    with closing(JournalReader(folder, position, lambda _, size: damage.append(size))) as reader:
        end = journal_end(folder)
        return [entry.payload for entry in iter(lambda: reader.read(end), None)], sum(damage)


def test_entries_come_back_whole_across_segments(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SEGMENT_BYTES", 1000)
    payloads = [bytes([n]) * n for n in range(200)] + [bytes(range(256)) * 2000]
    positions = write(tmp_path, payloads)
    assert len(segments(tmp_path)) > 10
    assert read(tmp_path) == (payloads, 0)
    with closing(JournalReader(tmp_path, positions[150])) as reader:
        entry = reader.read(journal_end(tmp_path))
    assert entry == (positions[150], Kind.MESSAGE, 0, 1, 7, "ticks/é", payloads[150])


def test_a_reader_follows_the_writer_over_rotations_by_age(tmp_path):
    with (
        closing(JournalWriter(tmp_path, 0, 10, sync_each=False)) as writer,
        closing(JournalReader(tmp_path, 0)) as reader,
    ):
        for second in range(35):
            writer.append(Kind.CLOCK, second * 10**9)
            assert reader.read(writer.end).time == second * 10**9
            assert reader.read(writer.end) is None
    assert len(segments(tmp_path)) == 4


def test_a_tail_torn_at_any_byte_costs_only_the_torn_entry(tmp_path):
    whole = tmp_path / "whole"
    whole.mkdir()
    positions = write(whole, [b"first", b"second"])
    (path,) = segments(whole).values()
    content, length = path.read_bytes(), journal_end(whole) - positions[1]
    for cut in range(1, length + 1):
        (folder := tmp_path / str(cut)).mkdir()
        (folder / path.name).write_bytes(content[:-cut])
        write(folder, [b"after the restart"])
        assert read(folder) == ([b"first", b"after the restart"], length - cut)


@given(st.lists(st.binary(max_size=40), min_size=1, max_size=8), st.data())
def test_a_damaged_byte_costs_only_its_entry(payloads, data):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        positions = write(folder, payloads)
        place = data.draw(st.integers(0, journal_end(folder) - 1))
        (path,) = segments(folder).values()
        content = bytearray(path.read_bytes())
        content[place - journal_end(folder)] ^= data.draw(st.integers(1, 255))
        path.write_bytes(content)
        hit = sum(position <= place for position in positions) - 1
        found, damaged = read(folder)
    assert found == payloads[:hit] + payloads[hit + 1 :]
    assert damaged > len(payloads[hit])


def test_a_frame_quoted_in_a_torn_payload_is_not_an_entry(tmp_path):
    write(tmp_path, [b"real"])
    (path,) = segments(tmp_path).values()
    write(tmp_path, [path.read_bytes() + b"padding"])
    last = list(segments(tmp_path).values())[-1]
    os.truncate(last, last.stat().st_size - 1)
    assert read(tmp_path)[0] == [b"real"]


def test_a_hole_of_zeros_and_a_missing_segment_are_passed_over(tmp_path):
    for payload in (b"a", b"b", b"c" * 9000, b"d"):
        write(tmp_path, [payload, payload])
    _, second, third, _ = segments(tmp_path).values()
    second.unlink()
    with third.open("rb+") as file:
        file.write(bytes(8192))
    assert read(tmp_path)[0] == [b"a", b"a", b"c" * 9000, b"d", b"d"]


def test_a_write_that_fails_half_way_leaves_nothing(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with closing(JournalWriter(tmp_path, 0, 1e6, sync_each=False)) as writer:
        writer.append(Kind.MESSAGE, 1, b"before")
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
        try:
            with pytest.raises(OSError, match="too large"):
                writer.append(Kind.MESSAGE, 1, b"x" * 1000)
            with pytest.raises(OSError, match="too large"):
                writer.probe(1, 1000)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        writer.probe(1, 1000)
        writer.append(Kind.MESSAGE, 1, b"after")
    assert read(tmp_path) == ([b"before", b"after"], 0)


def test_sync_each_flushes_before_append_returns_and_a_failure_is_not_retried(
    tmp_path, monkeypatch
):
    writer = JournalWriter(tmp_path, 0, 1e6, sync_each=True)
    writer.append(Kind.CLOCK, 1)
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.append(journal_end(tmp_path)))
    writer.append(Kind.CLOCK, 2)
    assert flushed == [writer.end]
    monkeypatch.setattr(os, "fsync", lambda descriptor: os.close(-1))
    with pytest.raises(journal.SyncError, match="cannot flush the journal"):
        writer.append(Kind.CLOCK, 3)
    monkeypatch.undo()
    writer.close()


def test_a_later_format_is_refused(tmp_path):
    write(tmp_path, [b"a"])
    (path,) = segments(tmp_path).values()
    with path.open("rb+") as file:
        file.write(json.dumps({"format": journal.FORMAT, "version": 9}).encode())
    with pytest.raises(InputError, match=r"format version 9.*upgrade"):
        read(tmp_path)
