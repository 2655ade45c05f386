"""Reading: time against polars alone, a folder against one file, and peak memory against length.

Run `python -m benchmarks.reading`. It needs about 1 GB of temporary space.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.timing import best_times
from streamhawkes.feeds.source import open_ticks

ROWS = 1_000_000
REPEATS = 7
TIME_TARGET, MEMORY_TARGET, FOLDER_TARGET = 2.0, 1.5, 3.0
DAYS, SYMBOLS = 252, 1500

# ru_maxrss is inherited from the parent on Linux, so the child reads its own high-water mark.
_PEAK = """
import re, resource, sys
from pathlib import Path
from streamhawkes.feeds.source import open_ticks
assert sum(map(len, open_ticks(sys.argv[1]))) == int(sys.argv[2])
status = Path("/proc/self/status")
if status.exists():
    print(int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def write_trades(path: Path, millions: int, spelling: str) -> Path:
    random, start = np.random.default_rng(0), 1_700_000_000 * 10**6
    with path.open("wb") as file:
        for part in range(millions):
            microseconds = start + np.cumsum(random.integers(1, 100_000, ROWS))
            start, times = microseconds[-1], pl.Series(microseconds)
            trades = {
                "time": times.cast(pl.Datetime("us")) if spelling == "ISO 8601" else times,
                "symbol": pl.Series(["AAA", "BBB", "CCC"]).gather(random.integers(0, 3, ROWS)),
                "price": np.round(100 + random.random(ROWS), 2),
                "size": random.integers(1, 500, ROWS),
            }
            pl.DataFrame(trades).write_csv(
                file, include_header=part == 0, datetime_format="%Y-%m-%dT%H:%M:%S%.6fZ"
            )
    return path


def compare_times(path: Path, spelling: str) -> None:
    readers = {
        "streamhawkes": lambda: sum(map(len, open_ticks(path))),
        "polars": lambda: pl.read_csv(path, try_parse_dates=True).height,
    }
    if spelling == "ISO 8601":
        readers["polars, times left as text"] = lambda: pl.read_csv(path).height
    assert all(read() == ROWS for read in readers.values())
    seconds = dict(zip(readers, best_times(*readers.values(), repeats=REPEATS), strict=True))
    own = seconds.pop("streamhawkes")
    for rival, theirs in seconds.items():
        target = f" (target: at most {TIME_TARGET:g})" if rival == "polars" else ""
        print(f"{spelling}: {own:.3f} s; {rival} {theirs:.3f} s; ratio {own / theirs:.2f}{target}")


def compare_folder(folder: Path) -> None:
    """A year of headerless daily files, against the same rows in one."""
    random, days = np.random.default_rng(0), folder / "days"
    days.mkdir()
    closes = random.lognormal(3, 1, SYMBOLS)
    symbols = ["".join(chr(65 + n // 26**k % 26) for k in range(3)) for n in range(SYMBOLS)]
    with (folder / "year.csv").open("wb") as year:
        for day in np.busday_offset("2011-01-03", np.arange(DAYS)):
            opens, closes = closes, closes * random.lognormal(0, 0.02, SYMBOLS)
            date = str(day).replace("-", "")
            bars = {"symbol": symbols, "date": date, "open": opens}
            bars |= {
                "high": 1.01 * np.maximum(opens, closes),
                "low": 0.99 * np.minimum(opens, closes),
            }
            bars |= {"close": closes, "volume": random.integers(100, 10**6, SYMBOLS)}
            text = pl.DataFrame(bars).write_csv(include_header=False, float_precision=3).encode()
            year.write(text)
            (days / f"NYSE_{date}.csv").write_bytes(text)
    readers = [lambda p=path: sum(map(len, open_ticks(p))) for path in (days, folder / "year.csv")]
    assert all(read() == DAYS * SYMBOLS for read in readers)
    many, one = best_times(*readers, repeats=REPEATS)
    print(
        f"{DAYS} daily files of {SYMBOLS:,} symbols: {many:.3f} s; as one file {one:.3f} s; "
        f"ratio {many / one:.2f} (target: at most {FOLDER_TARGET:g})"
    )


def peak_megabytes(folder: Path, millions: int) -> float:
    path = write_trades(folder / "long.csv", millions, "ISO 8601")
    command = [sys.executable, "-c", _PEAK, str(path), str(millions * ROWS)]
    return int(subprocess.run(command, capture_output=True, check=True).stdout) / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"CPU time to read {ROWS:,} trades, the least of {REPEATS} runs")
        for spelling in ("ISO 8601", "epoch"):
            compare_times(write_trades(folder / "trades.csv", 1, spelling), spelling)
        compare_folder(folder)
        short, long = (peak_megabytes(folder, millions) for millions in (1, 10))
    print(
        f"Peak memory: {short:.0f} MB at 1 million rows, {long:.0f} MB at 10 million; "
        f"ratio {long / short:.2f} (target: at most {MEMORY_TARGET:g})"
    )


if __name__ == "__main__":
    main()
