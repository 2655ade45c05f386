"""`streamhawkes simulate`."""

import secrets
from pathlib import Path
from typing import Annotated, Literal

import typer

from streamhawkes.cli.console import notice, print_result
from streamhawkes.cli.options import research, shared
from streamhawkes.cli.options.declare import option
from streamhawkes.cli.options.research import FamilyOptions, SampleOptions, parse_span
from streamhawkes.cli.research.output import check_outputs, number, write_plot, write_table
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.reading import ReadOptions


def command(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE...]", help="Continue the history in these files."),
    ] = None,
    sample: SampleOptions = research.SAMPLE,
    family: FamilyOptions = research.FAMILY,
    reading: ReadOptions = shared.INPUT,
    model: Path | None = research.MODEL,
    params: str | None = research.PARAMS,
    span: str | None = option(
        None, "Simulate for this long. With no history, --end will do.", value="DURATION"
    ),
    paths: int = option(1, "Simulate this many independent paths.", ge=1),
    seed: int | None = option(
        None, "Seed the random numbers. Default: a new seed, which is printed.", value="SEED", ge=0
    ),
    algorithm: Literal["clusters", "sequential", "inversion"] | None = option(
        None, "How paths are drawn. Default: the fastest that suits the model."
    ),
    max_events: int | None = research.MAX_EVENTS,
    out: Path | None = option(
        None, "Write a .csv, .parquet or .jsonl file. Default: standard output.", "--out", "-o"
    ),
    plot: Path | None = research.PLOT,
    as_json: bool = shared.JSON,
) -> None:
    """Simulate events from a model, from time 0 or after a history."""
    out = None if out == Path("-") else out
    check_outputs([*(files or ()), model], plot=plot, table=out)
    if not (files or model or params):
        raise ParameterError("give a model with --model or --params, or a file to fit one to")
    flag, text = ("--span", span) if span or files or not sample.end else ("--end", sample.end)
    if not text:
        raise ParameterError("give --span: how long to simulate")
    from streamhawkes.cli.research import models, samples, simulating

    start = models.given_model(model, params, family)
    if files:
        study = models.study(files, reading, sample, family, start)
        for line in study.describe():
            notice(line)
    else:
        study = models.Study(simulating.no_history(start), start, None)
    history = study.observation.last_path
    length = parse_span(flag, text, history.in_seconds or not files)
    seed = secrets.randbelow(2**32) if seed is None else seed
    how = paths, seed, algorithm, max_events
    drawn = simulating.simulate_paths(study.model, history, length, *how)

    columns, counts = simulating.path_columns(drawn, history), [len(path.lags) for path in drawn]
    capped = counts.count(max_events or -1)
    if out or not as_json:
        write_table(out, columns)
    result = {"params": study.model.params, "seed": seed, "span": length, "counts": counts}
    result |= {"capped": capped, "sample": samples.to_dict(study.observation) if files else None}
    print_result(
        as_json, lambda: result if out else result | {"events": simulating.for_json(columns)}, list
    )
    each = f" on {paths:,} paths" if paths > 1 else ""
    notice(f"simulated {sum(counts):,} events{each} over {number(length)} with --seed {seed}")
    if capped:
        notice(f"{capped:,} of {paths:,} paths stopped early, at --max-events")
    if plot:
        from streamhawkes.report.path_plots import paths_figure

        units = history.units if files else "the model's unit"
        write_plot(plot, paths_figure(drawn, history.names, length, units))
