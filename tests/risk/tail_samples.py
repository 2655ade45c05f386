"""Bars and models that the tests of the tail models share."""

import dataclasses

import numpy as np

from streamhawkes.risk.bars import BAR
from streamhawkes.risk.tail.adaptive import AdaptiveTail
from streamhawkes.risk.tail.fixed import FixedTail
from streamhawkes.risk.tail.interface import close_bar
from tests.naive.tails import Outlook, loss_quantile

LEVELS = (0.9, 0.95, 0.975, 0.99, 0.999)

FIXED = FixedTail(
    threshold=0.012,
    shape=0.8,
    wait_scale=15.0,
    branching=0.4,
    mean_delay=10.0,
    xi=0.15,
    a=0.005,
    b=0.2,
    delta=60.0,
    quantile=0.9,
)
ADAPTIVE = AdaptiveTail(
    threshold=1.2,
    shape=0.85,
    wait_scale=7.0,
    branching=0.16,
    mean_delay=4.3,
    xi=0.12,
    gain_branching=0.04,
    mean_excess=0.8,
    excess_scale=0.6,
    coupling=5.0,
    unit=0.01,
    level_weight=0.7,
    leverage_weight=0.2,
    long_leverage_weight=-0.4,
    trend_weight=0.08,
    time_of_day_weight=0.8,
)


def adaptive(**changes):
    return dataclasses.replace(ADAPTIVE, **changes)


def bars_of(losses, seconds=86_400, first_price=100.0):
    bars = np.zeros(len(losses), BAR)
    bars["loss"], bars["ticks"] = losses, 1
    bars["price"] = first_price * np.exp(-np.clip(np.cumsum(losses), -300, 300))
    bars["end"] = (1 + np.arange(len(losses))) * seconds * 10**9
    return bars


def clustered_bars(count, seconds=86_400, seed=0):
    """Heavy tails, a scale that comes and goes, and a swing beyond each loss."""
    random = np.random.default_rng(seed)
    scales = 0.008 * np.exp(0.6 * np.sin(np.arange(count) / 25))
    bars = bars_of(scales * random.standard_t(4, count), seconds)
    bars["swing"] = np.abs(bars["loss"]) + 0.3 * scales * random.random(count)
    return bars


def grid_bars(steps, step=0.25, first_price=1600.0):
    """Minute bars that fall by these numbers of price steps."""
    prices = first_price - step * np.cumsum(np.append(0, steps))
    bars = bars_of(-np.diff(np.log(prices)), 60)
    bars["price"] = prices[1:]
    return bars


def outlook_of(tail):
    return Outlook(*(float(tail["outlook"][name]) for name in Outlook._fields))


def forecasts(tail, bars):
    """The forecast before each bar, closing them one by one."""
    found = np.zeros(len(bars), tail["closed"].dtype)
    for i, bar in enumerate(bars):
        found[i] = tail["closed"]
        close_bar(tail, bar)
    return found


def simulate(model, count, seed):
    """Bars whose losses follow the model. Gains mirror losses; the fixed model's body is flat."""
    random, bars = np.random.default_rng(seed), bars_of(np.zeros(count))
    tail = model.state(bars[:0], LEVELS)
    for bar, mass in zip(bars, random.random(count), strict=True):
        outlook = outlook_of(tail)
        if model.kind == "fixed" and mass > outlook.p_exceed:
            bar["loss"] = outlook.threshold * random.uniform(-1, 1)
        elif model.kind == "fixed" or mass < 0.5:
            bar["loss"] = loss_quantile(outlook, model.xi, mass)
        else:
            bar["loss"] = -loss_quantile(outlook, model.xi, 1 - mass)
        close_bar(tail, bar)
    return bars_of(bars["loss"])
