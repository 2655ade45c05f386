"""`streamhawkes serve`."""

import asyncio
import logging
import signal
import time
from pathlib import Path
from typing import Any

from streamhawkes.cli.console import notice
from streamhawkes.cli.options import shared
from streamhawkes.cli.options.declare import settings as settings_of
from streamhawkes.engine.config import Config
from streamhawkes.live.settings import ServeSettings

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def command(
    settings: ServeSettings = settings_of("Service", "serve"),
    config: Config = shared.ENGINE,
    model: Path | None = shared.START_MODEL,
) -> None:
    """Forecast live: ticks from MQTT, forecasts to MQTT, metrics for Prometheus."""
    stops: list[int] = []  # asked for during the slow imports
    previous = [signal.signal(s, lambda number, _: stops.append(number)) for s in _STOP_SIGNALS]
    log, handler = logging.getLogger("streamhawkes"), _Notices()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        from streamhawkes.feeds.models import load_model

        asyncio.run(_serve(settings, config, load_model(model) if model else None, stops))
    finally:
        log.removeHandler(handler)
        for number, action in zip(_STOP_SIGNALS, previous, strict=True):
            signal.signal(number, action)


async def _serve(settings: ServeSettings, config: Config, model: Any, stops: list[int]) -> None:
    from streamhawkes.live.service import Service

    def interrupt() -> None:
        service.stop()
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C kills, which loses nothing

    service, loop = Service(settings, config, model), asyncio.get_running_loop()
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
