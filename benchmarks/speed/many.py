"""Many symbols: their first fits against release db9cc35's, and a replay on all cores."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import streamhawkes as sh
from benchmarks.speed.measure import figure, require, target, week
from benchmarks.timing import best_times

ROOT = Path(__file__).parents[2]
RELEASE = "db9cc35"
SYMBOLS, TICKS, TURNS = 200, 5000, 10

# It answers each file's name with the processor time of its replay.
_TIMER = """
import sys, time, polars, streamhawkes
from streamhawkes.engine.ticks import TickBatch
for line in sys.stdin:
    symbol, times, prices = polars.read_parquet(line.strip())
    names, codes = symbol.unique(maintain_order=True).to_list(), symbol.rle_id().cast(polars.Int32)
    columns = codes, times.dt.epoch("ns"), prices
    ticks = TickBatch("trades", names, *(column.to_numpy().copy() for column in columns))
    start = time.process_time()
    streamhawkes.Engine().update_batch(ticks)
    print(time.process_time() - start, flush=True)
"""


def market(numbers: range, count: int) -> pl.DataFrame:
    """Each symbol is a stretch of the week."""
    frames = []
    for number in numbers:
        seconds = week()[1000 * number :][:count]
        times = np.round((seconds - seconds[0]) * 1e9).astype(np.int64) + np.arange(count)
        moves = np.random.default_rng(number).standard_t(5, count) * 1e-5
        columns = {"time": times.astype("datetime64[ns]"), "price": np.exp(np.cumsum(moves))}
        frames.append(pl.DataFrame({"symbol": f"S{number}"} | columns))
    return pl.concat(frames)


def first_fits(folder: Path) -> None:
    """The two versions take turns, on one core."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    require(not archive.returncode, f"this checkout lacks the commit {RELEASE}")
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    line, seconds = [sys.executable, "-c", _TIMER], []
    with (
        subprocess.Popen(line, cwd=ROOT, **pipes) as ours,
        subprocess.Popen(line, cwd=folder, **pipes) as theirs,
    ):
        for numbers in [range(1), *(range(turn, SYMBOLS, TURNS) for turn in range(TURNS))]:
            market(numbers, TICKS).write_parquet(file := folder / "ticks.parquet")
            for timer in (ours, theirs):
                print(file, file=timer.stdin, flush=True)
                seconds.append(float(timer.stdout.readline()))
    now, then = np.reshape(seconds, (-1, 2))[1:].sum(axis=0)  # the first turn compiles
    figure(f"first fits of {SYMBOLS} symbols of {TICKS:,} ticks", now, "s")
    figure(f"the same at {RELEASE}", then, "s")
    target(f"first fits over {RELEASE}'s", now / then, most=0.25)


def all_cores(symbols: int, count: int) -> None:
    cores, ticks = os.sched_getaffinity(0), market(range(symbols), count).sort("time")

    def replay(allowed: set[int]) -> pl.DataFrame:
        os.sched_setaffinity(0, allowed)
        try:
            return sh.replay(ticks)
        finally:
            os.sched_setaffinity(0, cores)

    two = set(sorted(cores)[:2])
    require(replay(two).equals(replay({min(cores)})), "two cores give other records than one")
    alone, shared = best_times(
        lambda: replay({min(cores)}), lambda: replay(two), repeats=3, clock=time.perf_counter
    )
    name = f"replay of {symbols} symbols of {count:,}: two cores over one"
    target(name, alone / shared, least=1.2)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        first_fits(Path(folder))
    if hasattr(os, "sched_setaffinity"):
        all_cores(40, TICKS)
        all_cores(6, 80_000)
