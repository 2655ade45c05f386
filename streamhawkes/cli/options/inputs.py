"""The arguments that every command which reads data shares."""

from typing import Annotated

import typer

from streamhawkes.cli.options.settings import with_settings
from streamhawkes.feeds.reading import ReadOptions

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="Files, folders or globs; - for standard input; or a sample: emini, sp500, nasdaq, "
        "wti.",
        show_default=False,
    ),
]

with_input_settings = with_settings("reading", ReadOptions, "Input", "input")
