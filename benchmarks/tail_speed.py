"""What the tail models cost, beside one GARCH fit to the same bars. Needs the `bench` extra."""

from functools import partial

import numba
import numpy as np

from benchmarks.garch import garch_forecasts
from benchmarks.tail_risk import WINDOW
from benchmarks.timing import best_times
from streamhawkes.arrays import Record, Records
from streamhawkes.feeds.source import open_ticks
from streamhawkes.risk.bars import BAR
from streamhawkes.risk.tail.interface import close_bar, fit_tail, preview

LEVELS = (0.95, 0.99)
REPEATS = 15


@numba.njit
def preview_all(tail: Record, bars: Records) -> None:
    for i in range(len(bars)):
        preview(tail, bars[i])


@numba.njit
def close_all(tail: Record, bars: Records) -> None:
    for i in range(len(bars)):
        close_bar(tail, bars[i])


def daily_bars() -> Records:
    with open_ticks("sp500") as ticks:
        prices = np.concatenate([batch.price for batch in ticks])[: WINDOW + 1]
    bars = np.zeros(WINDOW, BAR)
    bars["loss"], bars["price"] = -np.diff(np.log(prices)), prices[1:]
    return bars


def main() -> None:
    bars = daily_bars()
    for kind in ("adaptive", "fixed"):
        model = fit_tail(bars, kind, 0.9)
        tail = model.state(bars, LEVELS)
        garch, fit, previews, closes = best_times(
            partial(garch_forecasts, bars["loss"], [WINDOW], WINDOW, LEVELS),
            partial(fit_tail, bars, kind, 0.9, model),
            partial(preview_all, tail, bars),
            partial(close_all, tail, bars),
            repeats=REPEATS,
        )
        print(
            f"{kind}: a fit to {WINDOW} bars takes {1e3 * fit:.1f} ms, "
            f"{fit / garch:.2f} of GARCH's time; a preview {1e9 * previews / WINDOW:.0f} ns, "
            f"closing a bar {1e9 * closes / WINDOW:.0f} ns"
        )


if __name__ == "__main__":
    main()
