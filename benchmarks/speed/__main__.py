"""python -m benchmarks.speed [PART...]

Prints each ratio beside its target, and exits 1 if one is missed. The peers need the `bench`
extra. The AUD/USD week is read from $STREAMHAWKES_REFERENCE_DATA.
"""

import os
import sys
from importlib import import_module

PARTS = ("peers", "renewal", "engine", "many", "scale", "startup")


def main() -> int:
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}; the parts are {', '.join(PARTS)}")
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
        os.environ[threads] = "1"
    for name in sys.argv[1:] or PARTS:
        part = import_module(f"benchmarks.speed.{name}")
        print(f"\n{part.__doc__.splitlines()[0]}")
        part.run()
    return int(bool(import_module("benchmarks.speed.measure").missed))


if __name__ == "__main__":
    sys.exit(main())
