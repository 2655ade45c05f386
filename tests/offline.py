"""The service's processor, fed by hand with no broker, disk or clock."""

import json
from collections import Counter

from streamhawkes.engine.config import Config
from streamhawkes.engine.core import Engine
from streamhawkes.engine.ticks import Tick
from streamhawkes.feeds.messages.payloads import encode_batch, encode_forecast
from streamhawkes.live.pipeline.outcomes import Outcomes
from streamhawkes.live.pipeline.processor import Processor
from streamhawkes.live.pipeline.rules import Rules
from streamhawkes.live.store.journal import Entry, Kind
from streamhawkes.process.components.baselines import Weibull
from streamhawkes.process.components.kernels import Exponential
from streamhawkes.process.model import Model

SECOND = 10**9
NOW = 1_800_000_000 * SECOND
MODEL = Model(Weibull(shape=0.7, scale=0.2), Exponential(branching=0.4, mean=1.0))
FIXED = {"refit_every": 0, "risk": "off"}


class Instance(Outcomes):
    def __init__(self, name="a", filters=("ticks/#",), reorder=0, desk=None, **settings):
        engine = Engine(Config(**FIXED | settings), MODEL, defer_refits=True)
        self.processor = Processor(
            Rules.of(name, filters, 600, engine, reorder, **desk or {}), engine
        )
        self.clock, self.position, self.epochs = NOW, 0, []
        self.published, self.sent, self.refused, self.skipped = [], [], [], Counter()

    @property
    def records(self):
        return [r for m in self.published for r in (m if isinstance(m, list) else [m])]

    def feed(self, *payloads, topic="ticks/A", packet_id=0, flags=0, kind=Kind.MESSAGE):
        for payload in payloads:
            payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
            self.position, self.clock = self.position + 1, self.clock + 1000
            entry = Entry(self.position, kind, flags, self.clock, packet_id, topic, payload)
            self.processor.take(entry, self)

    def wait(self, seconds):
        self.clock += round(seconds * SECOND)
        self.feed(b"", kind=Kind.CLOCK)

    def restart(self):
        snapshot = self.processor.snapshot(self.position, self.clock)
        saved = snapshot._replace(state=json.loads(json.dumps(snapshot.state)))
        self.processor = Processor.restore(saved, [])

    def forecast(self, tick, record, epoch):
        self.epochs.append(epoch)
        self.published.append(json.loads(encode_forecast(record)))

    def forecasts(self, records, ids, epochs):
        self.epochs += [epochs[code] for code in records.ticks.codes]
        self.published.append(json.loads(encode_batch(records)))

    def refuse(self, error, tick=None):
        self.refused.append(error.reason)

    def skip(self, reason, count=1):
        self.skipped += Counter({reason: count})

    def send(self, topic, payload, retain=False):
        self.sent.append((topic, payload))


def expected(symbol, ticks, **settings):
    """The records of a plain engine that is given these ticks and nothing else."""
    engine = Engine(Config(**FIXED | settings), MODEL)
    records = (engine.update(Tick(**{"symbol": symbol} | tick)) for tick in ticks)
    return [json.loads(encode_forecast(record)) for record in records]
