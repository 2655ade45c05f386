"""Results go to standard output; progress and notices to standard error."""

import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from streamhawkes.errors import InputError
from streamhawkes.plain import plain

Block = str | Sequence[str] | Table | Text | None


def make_console(*, stderr: bool = False) -> Console:
    """A console on which users' text stays text, and which folds no table when piped."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 160
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def printable(text: str) -> str:
    """`text` with control characters escaped, so that data cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def notice(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


class _CompileNotice(logging.Handler):
    def emit(self, _: logging.LogRecord) -> None:
        self.setLevel(logging.INFO)  # once is enough
        with suppress(OSError):
            notice("Compiling for this processor, once only; that can take half a minute.")


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say so if code has to be compiled, rather than pause without a word."""
    log, handler = logging.getLogger("streamhawkes.compiler"), _CompileNotice()
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def print_result(
    as_json: bool,
    document: Callable[[], Any],
    blocks: Callable[[], Iterable[Block]],
    *,
    stderr: bool = False,
) -> None:
    """Print a command's result. Only the form that is asked for is made.

    Args:
        as_json: Print `document` as strict JSON, where a number that is not finite is null.
        document: Makes the result for programs.
        blocks: Makes it for people: tables, and paragraphs as text or as lists of lines. A blank
            line comes between them, and empty ones are left out.
        stderr: Print the blocks there, since standard output is taken.
    """
    if as_json:
        print(json.dumps(plain(document()), indent=2, allow_nan=False))
        return
    console = make_console(stderr=stderr)
    for place, block in enumerate(filter(None, blocks())):
        if not isinstance(block, Table | Text):
            lines = block.split("\n") if isinstance(block, str) else block
            block = Text("\n".join(map(printable, lines)))
        if place:
            console.print()
        console.print(block, soft_wrap=isinstance(block, Text))


def raise_if_incomplete(errors: list[str]) -> None:
    """End a run that went on past bad files, once its results are out."""
    if errors:
        raise InputError(f"the results lack {len(errors):,} of the inputs, named above")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. It draws only on a terminal."""
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=make_console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    ) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda fraction: progress.update(task, completed=fraction)
