"""Outcomes as the running service handles them: published, set aside and counted."""

import logging

import numpy as np

from streamhawkes.engine.records import Forecast, ForecastBatch
from streamhawkes.engine.ticks import Tick
from streamhawkes.errors import TickError
from streamhawkes.feeds.messages.payloads import encode_batch, encode_forecast
from streamhawkes.live.monitoring.metrics import Metrics
from streamhawkes.live.mqtt.outbox import Outbox
from streamhawkes.live.mqtt.topics import topic_for
from streamhawkes.live.pipeline.outcomes import Outcomes
from streamhawkes.live.store.journal import Entry
from streamhawkes.live.store.set_aside import SetAside

log = logging.getLogger("streamhawkes")

_LOG_EVERY = 600 * 10**9


class Delivery(Outcomes):
    def __init__(self, prefix: str, outbox: Outbox, set_aside: SetAside, metrics: Metrics) -> None:
        self._prefix, self._outbox = prefix, outbox
        self._set_aside, self._metrics = set_aside, metrics
        self._logged: dict[str, int] = {}

    def begin(self, entry: Entry) -> None:
        self._entry = entry

    def forecast(self, tick: Tick, record: Forecast) -> None:
        self.send(topic_for(self._prefix, tick.symbol), encode_forecast(record))
        self._metrics.accepted.inc()

    def forecasts(self, records: ForecastBatch) -> None:
        codes, symbols = records.ticks.codes, records.ticks.symbols
        for code in np.unique(codes).tolist() if len(symbols) > 1 else [0]:
            rows = codes == code if len(symbols) > 1 else slice(None)
            self.send(topic_for(self._prefix, symbols[code]), encode_batch(records, rows))
        self._metrics.accepted.inc(len(records))

    def refuse(self, error: TickError, tick: Tick | None = None) -> None:
        self._set_aside.add(self._entry, error, tick)
        self._metrics.refused.labels(error.reason).inc()
        if self._entry.time - self._logged.get(error.reason, 0) > _LOG_EVERY:
            self._logged[error.reason] = self._entry.time
            text = "set aside as %s, from %.200s: %.300s (see refused/ in the state folder)"
            log.warning(text, error.reason, self._entry.topic, error)

    def skip(self, reason: str, count: int = 1) -> None:
        self._metrics.skipped.labels(reason).inc(count)

    def send(self, topic: str, payload: bytes) -> None:
        self._outbox.put(self._entry.position, self._entry.time, topic, payload)
