"""Made-up markets with opening hours, whose true VaR is known."""

import numpy as np

from streamhawkes.engine.ticks import TickBatch

HOUR, DAY = 3600, 86_400
MONDAY = 1_704_672_000  # 2024-01-08
SIGMA = 1e-4  # of the log price, over one second of open time
NEW_YORK, TOKYO, ALWAYS = [(14.5, 21)], [(0, 2.5), (3.5, 6)], [(0, 24)]


def market(per_day, days=30, hours=NEW_YORK, weekends=True, burst=1, seed=0, symbol="A"):
    """Poisson trades, or bursts of them, of a random walk that jumps over each closure.

    Returns the ticks, and how many closures lie between them.
    """
    random = np.random.default_rng(seed)
    open_days = [day for day in range(2 * days) if not weekends or day % 7 < 5][:days]
    length = sum(stop - start for start, stop in hours)
    times, sessions = [], []
    for day in open_days:
        for start, stop in hours:
            count = random.poisson(per_day / burst * (stop - start) / length)
            own = np.repeat(random.uniform(start * HOUR, stop * HOUR, count), burst)
            times.append(day * DAY + np.sort(own + random.exponential(burst - 1, len(own))))
            sessions.append(np.full(len(own), 0 if hours == ALWAYS else len(sessions)))
    times, reopens = np.sort(np.concatenate(times)), np.diff(np.concatenate(sessions)) > 0
    moves = np.where(reopens, 0.01, SIGMA * np.sqrt(np.diff(times))) * random.normal(
        size=len(reopens)
    )
    prices = 100 * np.exp(np.append(0, moves.cumsum()))
    stamps = MONDAY * 10**9 + (times * 1e9).astype(np.int64)
    codes = np.zeros(len(times), np.int32)
    return TickBatch("trades", [symbol], codes, stamps, prices), int(reopens.sum())
