"""The bootstrap of `trend` and `regress`."""

import signal
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

from streamhawkes.cli.console import progress_bar
from streamhawkes.cli.options.research import refuse_unused
from streamhawkes.cluster.connection import open_executor

if TYPE_CHECKING:
    from streamhawkes.estimation.inference.bootstrap import Bootstrap

_REPLICATIONS_PER_PROCESS = 25


def bootstrap_of(
    fit: Any, replications: int | None, seed: int, workers: int | None, scheduler: str | None
) -> "Bootstrap | None":
    if replications is None:
        refuse_unused("is for --bootstrap", workers=workers, scheduler=scheduler)
        return None
    local = workers is None and scheduler is None
    opened = _local_executor(replications) if local else open_executor(workers, scheduler)
    with opened as executor, progress_bar("Bootstrap") as advance:
        return fit.bootstrap(replications, seed=seed, executor=executor, progress=advance)


def _local_executor(replications: int) -> AbstractContextManager[Executor | None]:
    """Processes, if they repay their start: small fits mostly hold the interpreter lock."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from streamhawkes.estimation.parallel import core_count

    processes = min(core_count(), replications // _REPLICATIONS_PER_PROCESS)
    if processes < 2:
        return nullcontext()
    leave_interrupts_to_parent = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    return ProcessPoolExecutor(processes, get_context("spawn"), *leave_interrupts_to_parent)
