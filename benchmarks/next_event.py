"""`p_next` against a logistic regression with marks, on trades as given and in whole seconds.

Both are scored on the later half of each series, after each event's last fill. The regression is
the backtest's, fitted once to the earlier half.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import polars as pl

import streamhawkes as sh
from benchmarks.data import DATA
from streamhawkes.engine.backtest.next_event import log_loss
from streamhawkes.engine.backtest.regression import Features, Logistic
from streamhawkes.engine.ticks import NANOSECONDS
from streamhawkes.feeds.source import open_ticks

MOST_MISCALIBRATION = 0.03


def trade_series() -> Iterator[tuple[str, list[sh.TickBatch]]]:
    columns = "epoch", "price", "size"
    three = pl.read_csv(DATA / "trades_three_symbols.csv.gz")
    raw = pl.read_csv(DATA / "trades_raw_two_days.csv.gz", columns=list(columns))
    sources = {name: three.filter(symbol=name).select(columns) for name in ("AAA", "BBB", "ETF")}
    for name, source in ({"E-mini": "emini", "two days": raw} | sources).items():
        with open_ticks(source) as ticks:
            batches = list(ticks)
        yield name, batches
        cut = [dataclasses.replace(b, time=b.time // NANOSECONDS * NANOSECONDS) for b in batches]
        yield f"{name}, seconds", cut


def simulated() -> list[sh.TickBatch]:
    times = sh.Model(sh.Poisson(0.5), sh.Exponential(0.6, 1.0)).simulate(40_000, seed=0)
    stamps = times.astype(np.int64) * NANOSECONDS
    return [sh.TickBatch("events", ["X"], np.zeros(len(times), np.int32), stamps)]


def meets_targets(name: str, batches: list[sh.TickBatch], has_rival: bool = True) -> bool:
    engine = sh.Engine(sh.Config(risk="off"), keep_history=True)
    for batch in batches:
        engine.update_batch(batch)
    ((_, history),) = engine.take_history().items()
    features, events = Features().of(history.events)[1:], history.events[1:]
    half, outcomes = len(events) // 2, events["last_outcome"]
    rival = Logistic(features[:half], outcomes[:half])(features[half:])
    own, came = events["last_p_next"][half:], outcomes[half:]
    losses = [log_loss(forecasts, came).mean() for forecasts in (own, rival)]
    met = abs(own.mean() - came.mean()) <= MOST_MISCALIBRATION
    met &= losses[0] <= losses[1] or not has_rival
    figures = "".join(f"{figure:12.4f}" for figure in (*losses, own.mean(), came.mean()))
    print(f"{name:<20}{len(came):>8,}{figures}{'' if met else '  MISSED'}", flush=True)
    return bool(met)


def main() -> bool:
    """Whether all targets are met."""
    heads = "log loss", "regression", "mean p_next", "came true"
    print(f"{'':<20}{'events':>8}" + "".join(f"{head:>12}" for head in heads))
    met = [meets_targets(name, batches) for name, batches in trade_series()]
    met.append(meets_targets("simulated, seconds", simulated(), has_rival=False))
    print(
        f"targets: on trades, no more loss than the regression; means within {MOST_MISCALIBRATION}"
    )
    return all(met)
