"""What `streamhawkes replay` says when it is done."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamhawkes.cli.console import Block
from streamhawkes.cli.readable import MOST_SYMBOLS, count_of, plain_table, show_span, show_time
from streamhawkes.engine.config import level_label
from streamhawkes.engine.core import Engine
from streamhawkes.engine.records import ForecastBatch
from streamhawkes.engine.status import Refits, SymbolStatus
from streamhawkes.feeds.replay import explain_nulls
from streamhawkes.feeds.source import describe_skipped

_ARRIVALS = ("Arrivals", "ticks", "events", "intensity", "p_next", "median wait", "branching")
_PER = {"second": "/s", "bar": "/bar", "unit": ""}


class Summary:
    """Follows the records as they pass, and keeps each symbol's last."""

    def __init__(self) -> None:
        self.ticks = 0
        self.only: set[str] = set()  # if the engine has more symbols than were asked for
        self.skipped: Counter[str] = Counter()
        self._first_time: Any = None
        self._last_time: Any = None
        self._latest: dict[str, tuple[list[str], list[Any]]] = {}

    def add(self, batch: ForecastBatch) -> None:
        ticks = batch.ticks
        if not len(ticks):
            return
        self._first_time = self._first_time if self.ticks else ticks.time[0].item()
        self._last_time = ticks.time[-1].item()
        self.ticks += len(ticks)
        last_rows = np.full(len(ticks.symbols), -1)
        np.maximum.at(last_rows, ticks.codes, np.arange(len(ticks)))
        rows = last_rows[last_rows >= 0]
        names, columns = list(batch.columns), [c[rows].tolist() for c in batch.columns.values()]
        for code, *values in zip(ticks.codes[rows].tolist(), *columns, strict=True):
            self._latest[ticks.symbols[code]] = (names, values)

    def latest(self, symbol: str) -> dict[str, Any]:
        return dict(zip(*self._latest.get(symbol, ((), ())), strict=True))

    def to_dict(self, engine: Engine) -> dict[str, Any]:
        symbols = {name: self._facts(name, s) for name, s in self._statuses(engine).items()}
        return {"ticks": self.ticks, "skipped": self.skipped + engine.refused, "symbols": symbols}

    def _statuses(self, engine: Engine) -> dict[str, SymbolStatus]:
        names = (name for name in engine.symbols if not self.only or name in self.only)
        return {name: engine.status(name) for name in names}

    def _facts(self, symbol: str, status: SymbolStatus) -> dict[str, Any]:
        names: tuple[str, ...] = (
            "kind",
            "ticks",
            "events",
            "ties",
            "closures",
            "bars",
            "bars_scored",
        )
        names += ("suspect_prices", "bad_extras")
        return {name: getattr(status, name) for name in names} | {
            "breaches": {f"var_{level_label(level)}": n for level, n in status.breaches.items()},
            "arrival_fits": _outcomes(status.arrival_refits),
            "tail_fits": _outcomes(status.tail_refits),
            "why_no_model": status.why_no_model,
            "why_no_tail": status.why_no_tail,
            "latest": self.latest(symbol),
        }

    def blocks(self, engine: Engine, closing: str, books: Iterable[Block] = ()) -> Iterator[Block]:
        statuses = self._statuses(engine)
        heading = f"{count_of(self.ticks, 'tick')} of {count_of(len(statuses), 'symbol')}"
        if self.ticks:
            heading += f", {show_time(self._first_time)} to {show_time(self._last_time)}"
        yield heading
        shown = sorted(statuses.items(), key=lambda pair: (-pair[1].ticks, pair[0]))[:MOST_SYMBOLS]
        yield plain_table(_ARRIVALS, [self._arrivals(*pair) for pair in shown])
        if with_tail := [pair for pair in shown if pair[1].tail is not None]:
            level = engine.config.levels[-1]
            sizes = (f"{name}_{level_label(level)}" for name in ("var", "es"))
            headings = ["Risk", "horizon", "bars", *sizes, "breaches", "expected"]
            yield plain_table(headings, [self._risk(*pair, level) for pair in with_tail])
        yield from books
        lines = [_totals(statuses), *explain_nulls(engine)]
        if len(statuses) > len(shown):
            lines.insert(0, f"These are the {len(shown)} busiest symbols; --json lists them all")
        if skipped := self.skipped + engine.refused:
            lines.append(f"Rows left out: {describe_skipped(skipped)}")
        yield [*(f"{line.rstrip('.')}." for line in lines), closing]

    def _arrivals(self, symbol: str, status: SymbolStatus) -> list[str]:
        latest = self.latest(symbol)
        intensity = latest.get("intensity", np.nan)
        wait = _number(latest.get("wait_median"), ".3g", " bars" if status.unit == "bar" else "")
        if wait != "-" and status.unit == "second":
            wait = show_span(round(latest["wait_median"] * 1e9))
        return [
            symbol,
            f"{status.ticks:,}",
            f"{status.events:,}",
            _number(intensity, ",.0f" if 100 <= intensity < 1e7 else ".3g", _PER[status.unit]),
            _number(latest.get("p_next"), ".1%"),
            wait,
            _number(latest.get("branching_ratio"), ".2f"),
        ]

    def _risk(self, symbol: str, status: SymbolStatus, level: float) -> list[str]:
        latest, horizon = self.latest(symbol), status.horizon
        sizes = (latest.get(f"{name}_{level_label(level)}", np.nan) for name in ("var", "es"))
        return [
            symbol,
            show_span(round(horizon * 1e9)) if isinstance(horizon, float) else "1 row",
            f"{status.bars:,}",
            *(_number(100 * size, "#.3g", "%") for size in sizes),
            f"{status.breaches[level]:,}",
            f"{status.bars_scored * (1 - level):,.1f}",
        ]


def _number(value: float | None, style: str, unit: str = "") -> str:
    return "-" if value is None or not np.isfinite(value) else f"{value:{style}}{unit}"


def _outcomes(refits: Refits) -> dict[str, int]:
    return {"adopted": refits.adopted, "worse": refits.worse, "failed": refits.failed}


def _totals(statuses: dict[str, SymbolStatus]) -> str:
    # The members of a group share one arrival model, and one clock.
    streams = {s.types if name in s.types else name: s for name, s in statuses.items()}.values()
    fits: Counter[str] = Counter()
    for record in [s.arrival_refits for s in streams] + [s.tail_refits for s in statuses.values()]:
        fits.update(_outcomes(record))
    parts = [f"{count_of(fits['adopted'], 'fit')} adopted"]
    parts += [f"{fits['worse']:,} not better"] if fits["worse"] else []
    parts += [f"{fits['failed']:,} failed"] if fits["failed"] else []
    counts = {
        "tied tick": sum(status.ties for status in statuses.values()),
        "closure": sum(status.closures for status in streams),
        "suspect price": sum(status.suspect_prices for status in statuses.values()),
    }
    parts += [count_of(count, noun) for noun, count in counts.items() if count]
    return f"Forecasts are as of each symbol's last tick. {', '.join(parts)}"
