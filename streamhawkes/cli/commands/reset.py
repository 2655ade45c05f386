"""`streamhawkes reset`."""

import asyncio
from typing import Annotated

import typer

from streamhawkes.cli.commands.move import MoveSettings
from streamhawkes.cli.console import print_result
from streamhawkes.cli.options import shared
from streamhawkes.cli.options.declare import settings as settings_of
from streamhawkes.engine.ticks import MAX_SYMBOL_LENGTH
from streamhawkes.errors import ParameterError


def command(
    symbol: Annotated[str, typer.Argument(help="Reset this symbol, with the rest of its group.")],
    settings: MoveSettings = settings_of("Broker", "move"),
    as_json: bool = shared.JSON,
) -> None:
    """Have a running service forget one symbol, which then warms up again in a new epoch."""
    from streamhawkes.live.migration.reset import reset

    if not 0 < len(symbol) <= MAX_SYMBOL_LENGTH:
        raise ParameterError(f"a symbol has 1 to {MAX_SYMBOL_LENGTH} characters")
    answer = asyncio.run(reset(settings, symbol, settings.timeout))
    print_result(
        as_json,
        lambda: {"symbols": answer.forgotten, "instance": answer.instance},
        lambda: [[f"{answer.instance} has forgotten {', '.join(answer.forgotten)}."]],
    )
