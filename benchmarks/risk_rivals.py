"""VaR with ranges, of a rise, over ten bars and over the night, against the strongest rivals.

    python -m benchmarks.risk_rivals

Needs the `bench` extra, and the reference data. Exits 1 if a target is missed.
"""

import sys
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

import streamhawkes as sh
from benchmarks.data import DATA
from benchmarks.garch import garch_forecasts
from benchmarks.speed.measure import missed, target
from benchmarks.tail_risk import LEVELS, REFIT_EVERY, WINDOW, refit_bars
from streamhawkes.arrays import Floats, Records
from streamhawkes.engine.ticks import TickBatch
from streamhawkes.feeds.source import open_ticks
from streamhawkes.risk.evaluation.coverage import kupiec_test
from streamhawkes.risk.evaluation.losses import pinball_loss
from streamhawkes.risk.evaluation.range_rival import range_rival

CHOSE = ("ABC", "BEN", "COH", "DOW", "JBH", "NAB", "QBE", "WBC")
HELD_OUT = ("AMC", "BOQ", "CPU", "HVN", "JHX", "ORG", "SUN")
STEPS, DAY = 10, 86_400 * 10**9


def stocks(symbols: Sequence[str]) -> pl.DataFrame:
    """From the day after DOW's reverse split."""
    days = pl.read_csv(DATA / "asx_daily.csv.gz", try_parse_dates=True)
    return days.filter(pl.col("symbol").is_in(symbols), pl.col("date") > pl.date(2003, 12, 5))


def closed_bars(source: object) -> list[Records]:
    config = sh.Config(levels=LEVELS, risk_warmup=WINDOW, refit_every=0, short=True, steps=STEPS)
    engine = sh.Engine(config, keep_history=True)
    with open_ticks(source) as ticks:
        for batch in ticks:
            engine.update_batch(batch)
    return [history.bars for history in engine.take_history().values()]


class Standing:
    """Our VaR beside a rival's, over several series."""

    def __init__(self, name: str) -> None:
        self.name, self._rows = name, list[tuple[float, ...]]()

    def add(self, loss: Floats, own: Floats, rival: Floats) -> None:
        scored = np.isfinite(own[:, 0] + rival[:, 0])
        for i, level in enumerate(LEVELS):
            losses, pair = loss[scored], (own[scored, i], rival[scored, i])
            ours, theirs = (pinball_loss(losses, var, level).mean() for var in pair)
            passes = (kupiec_test(losses > var, level).p_value >= 0.05 for var in pair)
            self._rows.append((ours / theirs, *(np.mean(losses > var) for var in pair), *passes))

    def report(self, most: float = np.inf, overlaps: bool = False) -> None:
        ratio, ours, theirs, *passes = np.array(self._rows, float).T
        rates = [
            ", ".join(f"{r:.2%}" for r in s.reshape(-1, len(LEVELS)).mean(0))
            for s in (ours, theirs)
        ]
        kupiec = f"; Kupiec {passes[0].sum():.0f} of {len(ratio)} ({passes[1].sum():.0f})"
        breaches = f"breaches {rates[0]} ({rates[1]}){kupiec * (not overlaps)}"
        print(f"{self.name}: {ratio.mean():.3f}; {breaches}")
        if most < np.inf:
            target(f"{self.name}, in thousandths", 1000 * ratio.mean(), most=1000 * most, unit="")


def garch(loss: Floats) -> Floats:
    return garch_forecasts(loss, refit_bars(len(loss), WINDOW, REFIT_EVERY), WINDOW, LEVELS)[0]


def compare(title: str, source: object, is_daily: bool) -> None:
    names = "range rival", "GARCH", "GARCH, rises", "GARCH by the root of time", "ours by that root"
    ranges, falls, rises, spans, roots = (Standing(f"{title}, over {name}") for name in names)
    for bars in closed_bars(source):
        loss, extras, count = bars["loss"], bars["extras"], 2 * len(LEVELS)
        ranges.add(loss, bars["var"], range_rival(loss, bars["swing"], LEVELS)[0])
        falls.add(loss, bars["var"], rival := garch(loss))
        if is_daily:
            rises.add(-loss, extras[:, :count:2], garch(-loss))
            sums = np.convolve(loss, np.ones(STEPS), "valid")
            for standing, one_bar in ((spans, rival), (roots, bars["var"])):
                standing.add(sums, extras[: len(sums), count::2], one_bar[: len(sums)] * STEPS**0.5)
    ranges.report(0.995)
    falls.report()
    if is_daily:
        rises.report(0.975)
        spans.report(0.985, overlaps=True)
        roots.report(overlaps=True)


def compare_closes(title: str, symbols: Sequence[str]) -> None:
    standing = Standing(title)
    for bars in closed_bars(stocks(symbols).select("date", "symbol", "close")):
        standing.add(bars["loss"], bars["var"], garch(bars["loss"]))
    standing.report()


def night_breaches(symbols: Sequence[str]) -> Iterator[Floats]:
    """Each stock as two ticks a day, its open and its close."""
    for days in stocks(symbols).filter(pl.col("open") > 0).partition_by("symbol"):
        midnights = days["date"].to_physical().to_numpy().astype(np.int64) * DAY
        times = (midnights[:, None] + [0, DAY // 4]).ravel()
        prices = days.select("open", "close").to_numpy().ravel()
        config = sh.Config(
            levels=LEVELS, overnight=True, horizon="30min", session_gap="12h", refit_every=0
        )
        ticks = TickBatch("trades", ["X"], np.zeros(len(times), np.int32), times, prices)
        columns = sh.Engine(config).update_batch(ticks).columns
        var = np.array(
            [c[1:-1:2] for name, c in columns.items() if name.endswith("overnight")][::2]
        )
        yield (np.log(prices[1:-1:2] / prices[2::2]) > var)[:, 10:].mean(axis=1)


def main() -> int:
    for title, symbols, minutes in (
        ("chose", CHOSE, "gbpusd_minutes.csv.gz"),
        ("held out", HELD_OUT, "btc_minutes.csv.gz"),
    ):
        compare(f"{title}, daily", stocks(symbols), True)
        compare_closes(f"{title}, daily, closes only, over GARCH", symbols)
        compare(f"{title}, minutes", DATA / minutes, False)
        rates = np.mean(list(night_breaches(symbols)), axis=0)
        print(f"{title}, overnight: breaches {', '.join(f'{rate:.2%}' for rate in rates)}\n")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
