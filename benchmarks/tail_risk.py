"""Out-of-sample VaR and ES of the engine against GARCH. Needs the `bench` extra.

python -m benchmarks.tail_risk                        the daily and the one-minute table
python -m benchmarks.tail_risk --warmup 500 FILE...   the same table for other files
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.data import DATA
from benchmarks.garch import garch_forecasts
from streamhawkes.arrays import Floats, Records
from streamhawkes.engine.config import Config
from streamhawkes.engine.core import Engine
from streamhawkes.engine.plan import Schedule
from streamhawkes.feeds.source import open_ticks
from streamhawkes.risk.evaluation.coverage import kupiec_test
from streamhawkes.risk.evaluation.losses import fz0_loss, pinball_loss

LEVELS = (0.95, 0.975, 0.99)
WINDOW, REFIT_EVERY, INTRADAY_WARMUP = 2000, 250, 60
# A GARCH fitted to a few bars can be far off until its next refit, so it also gets many more.
EAGER_REFIT_EVERY = 10


class Scores(NamedTuple):
    pinball: float
    fz0: float
    breach_rate: float
    kupiec: float

    @classmethod
    def of(cls, loss: Floats, var: Floats, es: Floats, level: float) -> "Scores":
        pinball, fz0 = pinball_loss(loss, var, level), fz0_loss(loss, var, es, level)
        kupiec = kupiec_test(loss > var, level).p_value
        return cls(pinball.mean(), fz0.mean(), np.mean(loss > var), kupiec)


class Case(NamedTuple):
    series: str
    bars: int
    level: float
    own: Scores
    garch: Scores

    @property
    def ratio(self) -> float:
        return self.own.pinball / self.garch.pinball


def replayed(sources: Sequence[str], risk: str, warmup: int) -> Iterator[tuple[str, Records]]:
    """Each symbol's closed bars, with the forecast that the engine made before each opened."""
    config = Config(
        risk=risk,
        levels=LEVELS,
        risk_window=WINDOW,
        risk_refit_every=REFIT_EVERY,
        risk_warmup=warmup,
        refit_every=0,  # the arrival model plays no part here
    )
    for source in sources:
        engine = Engine(config, keep_history=True)
        with open_ticks(source) as ticks:
            for batch in ticks:
                engine.update_batch(batch)
        for symbol, history in sorted(engine.take_history().items()):
            yield symbol, history.bars


def refit_bars(count: int, warmup: int, every: int) -> list[int]:
    """Where the engine refits, so that GARCH learns from the very same windows."""
    schedule, refits = Schedule(WINDOW, every, warmup), [warmup]
    while (following := schedule.next_after(refits[-1], True)) < count:
        refits.append(following)
    return refits


def compare(sources: Sequence[str], risk: str, warmup: int, garch_every: int) -> list[Case]:
    cases = []
    for symbol, bars in replayed(sources, risk, warmup):
        if len(bars) <= warmup + 1:
            print(f"{symbol} is left out: it has only {len(bars)} bars")
            continue
        refits = refit_bars(len(bars), warmup, garch_every)
        garch = garch_forecasts(bars["loss"], refits, WINDOW, LEVELS)
        scored = np.isfinite(bars["var"][:, 0]) & np.isfinite(garch[0][:, 0])
        for i, level in enumerate(LEVELS):
            own, rival = (
                Scores.of(bars["loss"][scored], var[scored, i], es[scored, i], level)
                for var, es in ((bars["var"], bars["es"]), garch)
            )
            cases.append(Case(symbol, int(scored.sum()), level, own, rival))
    return cases


def print_table(cases: Sequence[Case]) -> None:
    print(
        "| Series | Bars | Level | Pinball ratio | FZ0 | GARCH FZ0 | Breaches | GARCH breaches "
        "| Kupiec p | GARCH Kupiec p |\n" + "| --- " * 10 + "|"
    )
    for case in cases:
        own, garch = case.own, case.garch
        print(
            f"| {case.series} | {case.bars} | {100 * case.level:g}% | {case.ratio:.3f} "
            f"| {own.fz0:.3f} | {garch.fz0:.3f} | {own.breach_rate:.2%} | {garch.breach_rate:.2%} "
            f"| {own.kupiec:.3f} | {garch.kupiec:.3f} |"
        )


def print_summary(title: str, cases: Sequence[Case], target: str = "") -> None:
    names = [case.series for case in cases[:: len(LEVELS)]]
    ratios = np.reshape([case.ratio for case in cases], (-1, len(LEVELS))).mean(axis=1)
    own, garch = [case.own for case in cases], [case.garch for case in cases]
    fz0 = np.mean([a.fz0 - b.fz0 for a, b in zip(own, garch, strict=True)])
    passes = [sum(scores.kupiec >= 0.05 for scores in side) for side in (own, garch)]
    print(
        f"{title}: mean pinball ratio {ratios.mean():.4f}, "
        f"worst series {ratios.max():.4f}, FZ0 less GARCH's {fz0:+.4f}, "
        f"Kupiec passes {passes[0]} of {len(cases)} (GARCH {passes[1]})"
    )
    print(
        "  " + ", ".join(f"{name} {ratio:.3f}" for name, ratio in zip(names, ratios, strict=True))
    )
    print(f"  target: {target}\n" if target else "")


def reference_files(*names: str) -> list[str]:
    if missing := [name for name in names if not (DATA / name).is_file()]:
        print(f"left out, as {DATA} lacks them: {', '.join(missing)}")
    return [str(DATA / name) for name in names if name not in missing]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--warmup", type=int, default=WINDOW, help="bars before a file is scored")
    arguments = parser.parse_args()
    if arguments.files:
        if cases := compare(arguments.files, "adaptive", arguments.warmup, REFIT_EVERY):
            print_table(cases)
            print_summary("adaptive", cases)
        return

    daily = ["sp500", "nasdaq", "wti", *reference_files("bmw.csv", "siemens.csv")]
    print_table(cases := compare(daily, "adaptive", WINDOW, REFIT_EVERY))
    target = "mean at most 0.985, worst at most 1.01, FZ0 at most 0, Kupiec at least 14 of 15"
    print_summary("daily, adaptive", cases, target)
    print_summary("daily, fixed", compare(daily, "fixed", WINDOW, REFIT_EVERY))

    trades = ["emini", *reference_files("trades_three_symbols.csv.gz")]
    print_table(cases := compare(trades, "adaptive", INTRADAY_WARMUP, REFIT_EVERY))
    print_summary("one minute, adaptive", cases, "mean at most 1")
    cases = compare(trades, "adaptive", INTRADAY_WARMUP, EAGER_REFIT_EVERY)
    print_summary(f"one minute, with GARCH refitted every {EAGER_REFIT_EVERY} bars", cases)


if __name__ == "__main__":
    main()
