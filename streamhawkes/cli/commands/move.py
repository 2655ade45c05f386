"""`streamhawkes move`."""

import asyncio
from typing import Annotated

import typer
from pydantic import Field

from streamhawkes.cli.console import printable
from streamhawkes.cli.options.settings import with_settings
from streamhawkes.engine.config import Duration
from streamhawkes.errors import ParameterError
from streamhawkes.live.mqtt.broker import BrokerSettings
from streamhawkes.live.settings import check_name


class MoveSettings(BrokerSettings):
    timeout: Duration = Field(60.0, description="How long to wait for each instance's answer.")


@with_settings("settings", MoveSettings, "Broker", "move")
def command(
    symbol: Annotated[str, typer.Argument(help="The symbol; the rest of its group goes along.")],
    source: Annotated[
        str, typer.Option("--from", metavar="NAME", help="The instance that has it.")
    ],
    target: Annotated[str, typer.Option("--to", metavar="NAME", help="The instance to take it.")],
    settings: MoveSettings,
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
    print(printable(f"Moved {', '.join(symbols)} from {source} to {target}."))
