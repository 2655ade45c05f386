"""Prices that move by a few whole steps, so that losses gather at multiples of one step.

While bars move by several steps, a continuous loss `x` becomes `x - sin(ω x) / ω`, with
`ω = 2π / step`. That draws VaR toward the nearest whole number of steps, where the true quantile
lies, but never across it, so the same bars breach. Once every move is an exceedance, no VaR can be
breached at just the nominal rate, and the forecast is in whole steps.
"""

import math

import numpy as np

from streamhawkes.arrays import Record, Records
from streamhawkes.jit.decorators import inlined, internal

_MIN_MOVES = 10
_MIN_SHARE_ON_GRID = 0.95
_MAX_MEDIAN_STEPS = 4  # on a finer grid, there is nothing to gain
_WHOLE_STEPS_BELOW = 0.75  # a threshold, in steps


def find_price_step(bars: Records) -> float:
    """The step of the price grid, or 0 if there is none that is coarse beside the bars' moves."""
    if bars["price"].any():
        moves = np.abs(bars["price"] * np.expm1(np.clip(bars["loss"], -1.0, 1.0)))
        moves = np.sort(moves[moves > 1e-10 * bars["price"]])
    else:
        moves = np.abs(bars["loss"])
        moves = np.sort(moves[moves > 1e-6 * moves.mean()])
    if len(moves) < _MIN_MOVES:
        return 0.0
    step = float(moves[len(moves) // 20])  # not the least, which may be one trade off the grid
    steps = moves / step
    on_grid = np.mean(np.abs(steps - np.round(steps)) < 1e-3) >= _MIN_SHARE_ON_GRID
    coarse = round(steps[len(steps) // 2]) <= _MAX_MEDIAN_STEPS
    return float(f"{step:.8g}") if on_grid and coarse else 0.0


@inlined
def step_loss(price_step: float, price: float) -> float:
    """The loss of one step; 0 if the price has left the range where that matters."""
    if price == 0.0:  # losses are absolute
        return price_step
    return price_step / price if 1e-9 * price < price_step < 0.1 * price else 0.0


@inlined
def in_whole_steps(threshold: float, step: float) -> bool:
    return step > 0.0 and threshold < _WHOLE_STEPS_BELOW * step


@internal
def grid_pull(loss: float, outlook: Record, mean_excess: float) -> tuple[float, float]:
    """What the grid takes off this loss, and off the mean of exponential excesses over it."""
    omega = 2.0 * math.pi / outlook.step
    # Steps are even in price, not in its logarithm: this is 1 - exp(-loss) to second order.
    phase = omega * loss / (1.0 if outlook.absolute else 1.0 + 0.5 * loss)
    sine, spread = math.sin(phase), omega * mean_excess
    return sine / omega, (sine + spread * math.cos(phase)) / (omega * (1.0 + spread * spread))
