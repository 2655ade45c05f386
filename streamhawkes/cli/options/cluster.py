"""The flags that move a command's work to a Dask cluster.

def command(..., workers: WorkersOption = None, scheduler: SchedulerOption = None):
    with open_executor(workers, scheduler) as executor:
        parallel_map(function, items, executor)
"""

from typing import Annotated

import typer

from streamhawkes.cluster.connection import open_executor
from streamhawkes.errors import InputError

__all__ = ["SchedulerOption", "WorkersOption", "open_executor", "raise_if_incomplete"]

WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="N",
        help="Run on a local Dask cluster of this many processes.",
        rich_help_panel="Cluster",
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the Dask cluster of this scheduler, such as tcp://127.0.0.1:8786.",
        rich_help_panel="Cluster",
    ),
]


def raise_if_incomplete(errors: list[str]) -> None:
    """End a run that went on past bad files, once its results are out."""
    if errors:
        raise InputError(f"the results lack {len(errors):,} of the inputs, named above")
