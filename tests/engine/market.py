"""Made-up ticks, and ways to run them."""

import dataclasses

import numpy as np

import streamhawkes as sh
from streamhawkes.engine.ticks import TickBatch

START = 1_700_000_040 * 10**9  # on a whole minute
SECOND = 10**9
MODEL = sh.Model(sh.Weibull(0.6, 2.0), sh.Exponential([0.3, 0.3], [0.2, 8.0]))
QUICK = {"warmup": 60, "window": 400, "refit_every": 300, "order": 1, "horizon": "5s"}
QUICK |= {"risk_warmup": 40, "risk_window": 150, "risk_refit_every": 60}


def trades(count=3000, symbols=("A",), seed=0, kind="trades"):
    """Bursty ticks with ties, repeated prices, long lulls and one closure."""
    random = np.random.default_rng(seed)
    gaps = (random.weibull(0.5, count) * SECOND * 0.5).astype(np.int64) + 1
    gaps[random.random(count) < 0.2] = 0
    gaps[count // 2] = 6 * 3600 * SECOND
    codes = random.integers(len(symbols), size=count).astype(np.int32)
    prices = np.empty(count)
    for code in range(len(symbols)):
        steps = np.round(random.standard_t(4, np.sum(codes == code)))
        prices[codes == code] = 100 + 0.01 * np.cumsum(steps)
    sides = random.choice([-1, 1], count).astype(np.int8)
    return TickBatch(kind, symbols, codes, START + np.cumsum(gaps), prices, sides)


def sized(ticks):
    sizes = np.ceil(np.random.default_rng(1).lognormal(1, 1, len(ticks)))
    return dataclasses.replace(ticks, size=sizes)


def coarse(ticks):
    return dataclasses.replace(ticks, time=ticks.time // SECOND * SECOND)


def batch(times, prices=None, kind=None):
    kind = kind or ("events" if prices is None else "trades")
    prices = None if prices is None else np.asarray(prices, dtype=float)
    return TickBatch(kind, ["A"], np.zeros(len(times), np.int32), np.asarray(times), prices)


def one_by_one(ticks):
    for i in range(len(ticks)):
        symbol, time, price = ticks.symbols[ticks.codes[i]], ticks.time[i].item(), ticks.price[i]
        side = None if ticks.side is None else {1: "buy", -1: "sell"}[ticks.side[i]]
        if ticks.kind == "quotes":
            yield sh.Tick(symbol, time, bid=price, ask=price, side=side)
        else:
            size = None if ticks.size is None else float(ticks.size[i])
            yield sh.Tick(symbol, time, float(price), side=side, size=size)


def table(result):
    """Records as a matrix with NaN for null, from a ForecastBatch or a list of forecasts."""
    if isinstance(result, list):
        return np.array([forecast[3:] for forecast in result], dtype=float)
    return np.column_stack(list(result.columns.values())).astype(float)


def run(ticks, model=None, **settings):
    engine = sh.Engine(sh.Config(**settings), model)
    return engine, engine.update_batch(ticks).columns
