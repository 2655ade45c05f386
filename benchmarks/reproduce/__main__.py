"""Find the studies and run the chosen ones."""

import argparse
import pkgutil
import sys
import time
from importlib import import_module
from pathlib import Path

from benchmarks.data import DATA
from benchmarks.reproduce._context import Context
from streamhawkes.cluster.connection import open_executor
from streamhawkes.errors import StreamHawkesError

_HERE = Path(__file__).parent


def main() -> int:
    names = [found.name for found in pkgutil.iter_modules([str(_HERE)]) if found.name[0] != "_"]
    parser = argparse.ArgumentParser(
        "python -m benchmarks.reproduce", description="Reproduce the papers' tables."
    )
    parser.add_argument("studies", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--replications", type=int, help="default: as many as the paper used")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--data", type=Path, default=DATA, help="the public data sets' folder")
    parser.add_argument("--workers", type=int, help="local Dask processes; default: threads")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(names):
        parser.error(f"no study {min(unknown)}; there are {', '.join(names)}")
    if options.replications is not None and options.replications < 2:
        parser.error("--replications must be 2 or more")

    status = 0
    with open_executor(options.workers, options.scheduler) as executor:
        context = Context(options.data, options.replications, options.seed, executor)
        for name in options.studies or names:
            study, started = import_module(f"benchmarks.reproduce.{name}"), time.perf_counter()
            print(f"## {(study.__doc__ or name).splitlines()[0]}\n", flush=True)
            try:
                study.run(context)
            except StreamHawkesError as error:
                print(f"{name}: {error}", file=sys.stderr)
                status = 2
            else:
                print(f"{name} took {time.perf_counter() - started:.0f} s\n", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
