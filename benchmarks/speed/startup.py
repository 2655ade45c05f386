"""Start-up of the command line."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.speed.measure import figure, target
from benchmarks.timing import best_times


def run() -> None:
    with tempfile.TemporaryDirectory() as cache:

        def command(*arguments: str) -> None:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            line = [sys.executable, "-m", "streamhawkes", *arguments]
            subprocess.run(line, env=environment, check=True, capture_output=True)

        replay = "replay", "emini", "--out", f"{cache}/out.parquet"
        start = time.perf_counter()
        command(*replay)
        first = time.perf_counter() - start
        usage, small, sample = best_times(
            lambda: command("--help"),
            lambda: command("replay", "sp500"),
            lambda: command(*replay),
            repeats=3,
            clock=time.perf_counter,
        )
    target("first run, compiling", first, most=30, unit="s")
    target("the same, over a later one", first / sample, most=8)
    figure("--help", usage, "s")
    target("replay of a small file", small, most=2, unit="s")
    target("replay of the 500,000-trade sample to Parquet", sample, most=5, unit="s")
