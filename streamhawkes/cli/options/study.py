"""The flags and steps that `trend` and `regress` share."""

import signal
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamhawkes.cli.console import progress_bar
from streamhawkes.cli.options.cluster import open_executor
from streamhawkes.errors import ParameterError

if TYPE_CHECKING:
    from streamhawkes.estimation.inference.bootstrap import Bootstrap

Text = str | None
Count = int | None

_REPLICATIONS_PER_PROCESS = 25


def flag(name: str, metavar: str, description: str, panel: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=description, rich_help_panel=panel)


BootstrapOption = Annotated[
    int | None, flag("--bootstrap", "N", "Add percentile bands from this many simulated refits.")
]


def refuse_unused(why: str, **flags: Any) -> None:
    for name, value in flags.items():
        if value is not None:
            raise ParameterError(f"--{name.replace('_', '-')} {why}")


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def number_list(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ParameterError(f"{name} takes numbers with commas between, not {text!r}") from None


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
