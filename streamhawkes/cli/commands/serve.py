"""`streamhawkes serve`."""

import asyncio
import logging
import signal
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from streamhawkes.cli.console import notice, progress_bar
from streamhawkes.cli.options import shared
from streamhawkes.cli.options.declare import settings as settings_of
from streamhawkes.engine.config import Config
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.reading import ReadOptions
from streamhawkes.live.settings import ServeSettings

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_MORE_HISTORY = typer.Argument(metavar="[FILE]...", help="Read these too, after --history FILE.")


def command(
    more_history: Annotated[list[str] | None, _MORE_HISTORY] = None,
    settings: ServeSettings = settings_of("Service", "serve"),
    config: Config = shared.ENGINE,
    model: Path | None = shared.START_MODEL,
    reading: ReadOptions = settings_of("Input, for --history", "input"),
) -> None:
    """Forecast live: ticks from MQTT, forecasts to MQTT, metrics for Prometheus."""
    if more_history:  # a flag takes one value, and a shell's glob gives many
        if not settings.history:
            raise ParameterError(
                f"serve takes files only after --history, so not {more_history[0]}"
            )
        settings = settings.model_copy(update={"history": (*settings.history, *more_history)})
    stops: list[int] = []  # asked for during the slow imports
    previous = [signal.signal(s, lambda number, _: stops.append(number)) for s in _STOP_SIGNALS]
    log, handler = logging.getLogger("streamhawkes"), _Notices()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        from streamhawkes.feeds.models import load_model

        asyncio.run(_serve(settings, config, load_model(model) if model else None, reading, stops))
    finally:
        log.removeHandler(handler)
        for number, action in zip(_STOP_SIGNALS, previous, strict=True):
            signal.signal(number, action)


async def _serve(
    settings: ServeSettings, config: Config, model: Any, reading: ReadOptions, stops: list[int]
) -> None:
    from streamhawkes.live.service import Service

    def interrupt() -> None:
        service.stop()
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C kills, which loses nothing

    service, loop = (
        Service(settings, config, model, reading, progress_bar),
        asyncio.get_running_loop(),
    )
    loop.add_signal_handler(signal.SIGTERM, service.stop)
    loop.add_signal_handler(signal.SIGINT, interrupt)
    if not stops:
        await service.run()


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        try:
            notice(f"{stamp} {record.levelname.lower()}: {record.getMessage()}")
            for line in self.format(record).splitlines()[1:] if record.exc_info else ():
                notice(line)
        except OSError:
            pass  # a log on a full disk must not stop the service
