"""`replay - --out -` answers a pipe as its rows come, with the records of a whole file."""

import json
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from tests.feeds.reading import save

ROWS = [(1_700_000_000 + n + n * n % 7 / 10, "AB"[n % 2], 100 + n * n % 5) for n in range(120)]
TEXT = ["time,symbol,price", *("{},{},{}".format(*row) for row in ROWS)]
JSON = [json.dumps(dict(zip(("time", "symbol", "price"), row, strict=True))) for row in ROWS]
FLAGS = ("--out", "-", "--warmup", "20", "--order", "1")


@contextmanager
def replay(*flags):
    command = [sys.executable, "-m", "streamhawkes", "replay", "-", *FLAGS, *flags]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        watchdog = threading.Timer(240, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def send(process, lines):
    print(*lines, sep="\n", file=process.stdin, flush=True)


@pytest.mark.parametrize("lines", [TEXT, JSON], ids=["text", "json"])
def test_each_row_is_answered_before_the_next_is_sent(tmp_path, cli, lines):
    expected = cli("replay", save(tmp_path, lines), *FLAGS).stdout.splitlines(keepends=True)
    with replay() as process:
        send(process, lines[:-100])
        answers = [process.stdout.readline() for _ in range(21)]
        for line in lines[-100:]:
            send(process, [line])
            answers.append(process.stdout.readline())
        rest, summary = process.communicate()
    assert (answers, rest, process.returncode) == (expected, "", 0)
    assert "120 ticks of 2 symbols" in summary


def test_a_pipe_that_is_newest_first_is_sorted_as_a_file_is(tmp_path, cli):
    with replay() as process:
        send(process, [TEXT[0], *TEXT[:60:-1]])
        assert "read to its end first" in process.stderr.readline()
        send(process, TEXT[60:0:-1])
        answers, _ = process.communicate()
    assert answers == cli("replay", save(tmp_path, TEXT), *FLAGS).stdout


def test_a_late_row_names_the_flag_that_sorts():
    with replay() as process:
        send(process, TEXT[:30])
        assert process.stdout.readline().startswith("symbol")
        send(process, TEXT[1:2])
        assert "give --whole-input" in process.communicate()[1]
    assert process.returncode == 2
