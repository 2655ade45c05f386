"""The thesis's bursty cases again, simulated with the slip of the R package RHawkes 0.0.

That simulator draws 50 waits, estimates from them how many more surely fit before the end, and
then tops up in tens. It passes the top-up's scale as a second shape, so those waits have scale 1,
and shapes that alternate between the model's shape and its scale.
"""

import dataclasses
import math

import numpy as np
import polars as pl

import streamhawkes as sh
from benchmarks.reproduce import thesis_3_6_1, thesis_4_4_1
from benchmarks.reproduce._context import Context, print_table
from benchmarks.reproduce._monte_carlo import Scenario, study
from benchmarks.reproduce.thesis_earthquakes import END, TO_MID_2016
from streamhawkes.arrays import Floats
from streamhawkes.process.simulation.history import past_of
from streamhawkes.process.simulation.paths import cascade


class SlippedWeibull(sh.Weibull):
    def draw_times(self, random: np.random.Generator, end: float) -> Floats:
        waits = self.draw_waits(random, 50)
        mean, deviation = waits.mean(), waits.std(ddof=1)
        sure = math.ceil(((math.sqrt(deviation**2 + mean * end) - deviation) / mean) ** 2)
        times = np.cumsum(np.append(waits, self.draw_waits(random, sure)))
        while times[-1] <= end:
            top_up = random.weibull([self.shape, self.scale] * 5)
            times = np.append(times, times[-1] + np.cumsum(top_up))
        return times[times <= end]


def _slipped(scenarios: list[Scenario]) -> list[Scenario]:
    return [
        scenario._replace(model=dataclasses.replace(scenario.model, baseline=baseline))
        for scenario in scenarios
        if (baseline := SlippedWeibull(**scenario.model.baseline.params)).shape < 1
    ]


def _earthquake_counts(context: Context) -> None:
    times = pl.read_csv(context.file("japan_quakes.csv"))["time"].to_numpy()
    model = sh.Model(SlippedWeibull(0.314, 22.2), sh.Exponential(0.512, 1266))
    past, end = past_of(model.next_event(times, END), END, None), END + TO_MID_2016
    random, counts = np.random.default_rng(context.seed), []
    for _ in range(context.replications or 10_000):
        first = past.draw_first_immigrant(random, end)
        later = first + model.baseline.draw_times(random, max(end - first, 0.0))
        ancestors = np.concatenate([[first], later, past.draw_children(random, end)])
        counts.append(len(cascade(model.kernel, ancestors[ancestors <= end], end, random)))
    ours = np.median(counts), np.mean(counts), *np.quantile(counts, [0.025, 0.975])
    rows = [("published", 149, 211, 18, 1011), ("with the slip", *map(round, ours))]
    print_table(["earthquakes to mid-2016", "median", "mean", "2.5%", "97.5%"], rows)


def run(context: Context) -> None:
    study(context, _slipped(thesis_3_6_1.scenarios()), thesis_3_6_1.STATISTICS)
    # The other two methods give Newton's estimates.
    distinct = [case for case in thesis_4_4_1.scenarios() if case.label in ("NR,", "AL1,")]
    study(context, _slipped(distinct), thesis_4_4_1.STATISTICS)
    _earthquake_counts(context)
