"""A refit worker: pickled jobs on standard input, results as JSON on standard output."""

import fcntl
import json
import os
import pickle
import struct
import sys
from contextlib import suppress

LENGTH = struct.Struct("<Q")


def main() -> None:
    _yield_to_ticks()
    jobs, results = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not land among the results
    while len(prefix := jobs.read(LENGTH.size)) == LENGTH.size:  # until the service is gone
        (size,) = LENGTH.unpack(prefix)
        if len(pickled := jobs.read(size)) < size:
            return
        answer = json.dumps(pickle.loads(pickled).run().to_dict()).encode()
        results.write(LENGTH.pack(len(answer)) + answer)
        results.flush()


def _yield_to_ticks() -> None:
    with suppress(OSError):
        os.nice(10)
        if sys.platform == "linux":  # so that a waking worker never displaces the service
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            fcntl.fcntl(0, fcntl.F_SETPIPE_SZ, 1 << 20)  # a job then costs the service one write


if __name__ == "__main__":
    with suppress(BrokenPipeError, KeyboardInterrupt):
        main()
    os._exit(0)  # a normal exit would flush the broken pipe again
