"""The work of `streamhawkes forecast`. All lags are wall time after the end of observation."""

import math
from typing import Any, NamedTuple

import numpy as np
from rich.table import Table

from streamhawkes.arrays import Floats
from streamhawkes.cli.console import progress_bar
from streamhawkes.cli.options.research import naming_flags, parse_span
from streamhawkes.cli.readable import plain_table
from streamhawkes.cli.research.models import Study
from streamhawkes.cli.research.output import number
from streamhawkes.cli.research.samples import moment
from streamhawkes.errors import ParameterError
from streamhawkes.estimation.inference.uncertainty import draw_models
from streamhawkes.feeds.research.observation import Observation
from streamhawkes.process.approximation import streamable
from streamhawkes.process.prediction.counts import CountForecast
from streamhawkes.process.prediction.iterated import iterated_forecast
from streamhawkes.process.prediction.multi_next_event import MultiCountForecast, MultiNextEvent
from streamhawkes.process.prediction.next_event import NextEvent

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_DRAWS = 100


class Simulation(NamedTuple):
    paths: int
    seed: int
    max_events: int | None
    uncertainty: bool


def parse_horizons(text: str | None, observation: Observation) -> Floats:
    """By default, round spans that hold about 1, 10 and 100 events."""
    if text:
        spans = [parse_span("--horizons", part, observation.in_seconds) for part in text.split(",")]
        return np.unique(spans)
    return np.array([1, 10, 100]) * float(f"{observation.end / max(len(observation.times), 1):.0e}")


def simulate_counts(study: Study, lags: Floats, how: Simulation) -> MultiCountForecast:
    observation, random = study.observation, np.random.default_rng(how.seed)
    models = [study.model]
    if how.uncertainty:
        if study.fit is None:
            raise ParameterError("--uncertainty needs a fit: leave out --model and --params")
        models = draw_models(study.fit, min(_DRAWS, how.paths), random)
    parts = []
    with progress_bar("Simulating") as advance, naming_flags():
        for done, model in enumerate(models):
            part = model.forecast_counts(
                *observation.events,
                observation.end,
                horizons=observation.model_lags(lags),
                paths=len(range(done, how.paths, len(models))),
                seed=random,
                max_events=how.max_events,
                **observation.marked,
            )
            parts.append(part if observation.names else MultiCountForecast(part, {}))
            advance(len(parts) / len(models))

    def joined(forecasts: list[CountForecast]) -> CountForecast:
        counts = np.concatenate([forecast.counts for forecast in forecasts])
        waits = observation.wall_lags(np.concatenate([f.first_waits for f in forecasts]))
        return CountForecast(lags, counts, waits, sum(forecast.capped for forecast in forecasts))

    by_type = {name: joined([part.by_type[name] for part in parts]) for name in observation.names}
    return MultiCountForecast(joined([part.total for part in parts]), by_type)


def wait_summary(upcoming: NextEvent, observation: Observation) -> dict[str, Any]:
    quantiles = observation.wall_lags(upcoming.quantile(QUANTILES))
    if observation.clock is None:
        mean = upcoming.mean(given_event=True)
    else:  # a mean does not carry over between clocks, but quantiles do
        shares, weights = np.polynomial.legendre.leggauss(200)
        levels = (1 - upcoming.p_never) * (shares + 1) / 2
        mean = float(observation.wall_lags(upcoming.quantile(levels)) @ weights / 2)
    return {
        "mean": math.inf if upcoming.p_never else mean,
        "mean_given_event": mean,
        "median": quantiles[QUANTILES.index(0.5)],
        "quantiles": {f"{level:g}": wait for level, wait in zip(QUANTILES, quantiles, strict=True)},
        "p_never": upcoming.p_never,
    }


def type_summaries(upcoming: MultiNextEvent, observation: Observation) -> dict[str, Any]:
    return {
        name: {"p_next": chance, "own_wait": wait_summary(upcoming.of_type(kind), observation)}
        for kind, (name, chance) in enumerate(
            zip(observation.names, upcoming.type_probabilities(), strict=True)
        )
    }


def curves(upcoming: NextEvent, observation: Observation, lags: Floats) -> dict[str, Floats]:
    own, activity = observation.model_lags(lags), observation.activity(lags)
    return {
        "probability": upcoming.probability(own),
        "density": upcoming.density(own) * activity,
        "hazard": upcoming.hazard(own) * activity,
    }


def wait_curves(
    upcoming: NextEvent, observation: Observation
) -> tuple[Floats, dict[str, Floats], dict[str, Floats]]:
    """Lags across nearly all of the wait, with `curves` at them and each type's hazard."""
    own = upcoming.quantile((1 - upcoming.p_never) * np.array([0.005, 0.995]))
    first, last = (
        observation.wall_lags(own) if 0 < own[0] < math.inf else (1.0, observation.end + 2)
    )
    lags = np.geomspace(max(first, 1e-9 * last), last, 200)
    hazards = {}
    if isinstance(upcoming, MultiNextEvent):
        for kind, name in enumerate(upcoming.names):
            hazards[name] = curves(upcoming.of_type(kind), observation, lags)["hazard"]
    return lags, curves(upcoming, observation, lags), hazards


def horizon_summaries(
    at_horizons: dict[str, Floats], counts: MultiCountForecast, horizons: Floats, level: float
) -> list[dict[str, Any]]:
    def summary(forecast: CountForecast, horizon: float) -> dict[str, float]:
        place = np.searchsorted(forecast.horizons, horizon)
        figures = forecast.mean, forecast.median, *forecast.interval(level)
        names = "mean", "median", "lower", "upper"
        return {name: float(figure[place]) for name, figure in zip(names, figures, strict=True)}

    rows = []
    for i, horizon in enumerate(horizons):
        row = {"horizon": horizon} | {name: curve[i] for name, curve in at_horizons.items()}
        row["count"] = summary(counts.total, horizon)
        if counts.by_type:
            row["count_by_type"] = {k: summary(own, horizon) for k, own in counts.by_type.items()}
        rows.append(row)
    return rows


def next_events(study: Study, count: int, by: str) -> list[dict[str, Any]]:
    observation = study.observation
    if observation.names:
        raise ParameterError("--next is for one event type")
    model = streamable(study.model)[0]
    upcoming = model.next_event(observation.times, observation.end, marks=observation.marks)
    lags, p_never = iterated_forecast(upcoming, count, by)
    return [
        {
            "lag": lag,
            "time": moment(observation, observation.wall_end + lag) if lag < math.inf else None,
            "p_never": never,
        }
        for lag, never in zip(observation.wall_lags(lags), p_never, strict=True)
    ]


def describe(result: dict[str, Any]) -> list[list[str] | Table]:
    wait, level = result["next_event"], f"{100 * result['level']:g}%"
    quantiles = ", ".join(f"{float(p):.0%} by {number(q)}" for p, q in wait["quantiles"].items())
    lines = [f"Wait for the next event: mean {number(wait['mean'])}; {quantiles}."]
    if wait["p_never"]:
        lines.append(f"No event ever comes with probability {wait['p_never']:.4g}.")
        if wait["p_never"] < 1:
            lines[-1] += f" If one does, its mean wait is {number(wait['mean_given_event'])}."
    blocks: list[list[str] | Table] = [lines]
    if "types" in result:
        rows = [
            [
                name,
                f"{own['p_next']:.4f}",
                *(number(own["own_wait"][k]) for k in ("median", "mean")),
            ]
            for name, own in result["types"].items()
        ]
        blocks.append(plain_table(["type", "P(next)", "own median wait", "own mean wait"], rows))

    def cells(count: dict[str, float]) -> list[str]:
        interval = f"{count['lower']:,.0f} to {count['upper']:,.0f}"
        return [number(count["mean"]), f"{count['median']:,.0f}", interval]

    rows = []
    for row in result["horizons"]:
        chances = [f"{row['probability']:.4f}", number(row["hazard"])]
        rows.append([number(row["horizon"]), *chances, *cells(row["count"])])
        by_type = row.get("count_by_type", {})
        rows += [[f"  {name}", "", "", *cells(count)] for name, count in by_type.items()]
    headings = ["horizon", "P(event)", "hazard", "mean count", "median", f"{level} interval"]
    blocks.append(plain_table(headings, rows))
    source = "with" if result["uncertainty"] else "without"
    remarks = [f"Counts are from {result['paths']:,} paths, {source} parameter uncertainty."]
    if result["capped"]:
        remarks.append(
            f"{result['capped']:,} paths stopped at --max-events, so counts are too low."
        )
    blocks.append(remarks)
    if "next_events" in result:
        rows = [
            [str(k), number(event["lag"]), _moment(event["time"]), f"{event['p_never']:.3g}"]
            for k, event in enumerate(result["next_events"], 1)
        ]
        columns = 4 if wait["p_never"] else 3
        headings = ["event", "lag", "time", "P(never)"][:columns]
        blocks.append(plain_table(headings, (row[:columns] for row in rows)))
    return blocks


def _moment(time: str | float | None) -> str:
    return f"{time:.10g}" if isinstance(time, float) else time or "never"
