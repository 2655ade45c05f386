"""`streamhawkes move`."""

import asyncio
from typing import Annotated

import typer

from streamhawkes.cli.console import print_result
from streamhawkes.cli.options import shared
from streamhawkes.cli.options.declare import option
from streamhawkes.cli.options.declare import settings as settings_of
from streamhawkes.engine.config import Duration
from streamhawkes.errors import ParameterError
from streamhawkes.live.mqtt.broker import BrokerSettings
from streamhawkes.live.settings import check_name


class MoveSettings(BrokerSettings):
    timeout: Duration = option(60.0, "How long to wait for each instance's answer.")


def command(
    symbol: Annotated[str, typer.Argument(help="Move this symbol, with the rest of its group.")],
    source: str = option(..., "The instance that has it.", "--from", value="NAME"),
    target: str = option(..., "The instance to take it.", "--to", value="NAME"),
    settings: MoveSettings = settings_of("Broker", "move"),
    as_json: bool = shared.JSON,
) -> None:
    """Move a symbol between running instances, with its models, losing no tick."""
    from streamhawkes.live.migration.mover import move

    try:
        check_name(source), check_name(target), symbol.encode()
    except ValueError as error:
        raise ParameterError(str(error)) from None
    if source == target:
        raise ParameterError("--from and --to name the same instance")
    symbols = asyncio.run(move(settings, symbol, source, target, settings.timeout))
    print_result(
        as_json,
        lambda: {"symbols": symbols, "from": source, "to": target},
        lambda: [[f"Moved {', '.join(symbols)} from {source} to {target}."]],
    )
