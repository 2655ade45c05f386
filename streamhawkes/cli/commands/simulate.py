"""`streamhawkes simulate`."""

import secrets
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from streamhawkes.cli.console import notice, print_json
from streamhawkes.cli.options import research as options
from streamhawkes.cli.options.settings import JsonFlag
from streamhawkes.cli.research.output import check_outputs, number, write_table
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.reading import ReadOptions


class Algorithm(StrEnum):
    clusters = "clusters"
    sequential = "sequential"
    inversion = "inversion"


@options.with_research_settings
def command(
    sample: options.SampleOptions,
    family: options.FamilyOptions,
    reading: ReadOptions,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE...]", help="A history to continue.", show_default=False),
    ] = None,
    model: options.ModelOption = None,
    params: options.ParamsOption = None,
    span: Annotated[
        str | None,
        typer.Option(metavar="X", help="How long to simulate. With no history, --end will do."),
    ] = None,
    paths: Annotated[int, typer.Option(metavar="N", min=1, help="Independent paths.")] = 1,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Default: a new one, which is printed.")
    ] = None,
    algorithm: Annotated[
        Algorithm | None, typer.Option(help="Default: the fastest that suits the model.")
    ] = None,
    max_events: options.MaxEventsOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="A .csv, .parquet or .jsonl file. Default: CSV on standard output.",
        ),
    ] = None,
    plot: options.PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate events from a model, from time 0 or after a history."""
    out = None if out == Path("-") else out
    check_outputs([*(files or ()), model], plot=plot, table=out)
    if not (files or model or params):
        raise ParameterError("give a model with --model or --params, or a file to fit one to")
    flag, text = ("--span", span) if span or files or not sample.end else ("--end", sample.end)
    if not text:
        raise ParameterError("give --span: how long to simulate")
    from streamhawkes.cli.research import models, simulating

    given = models.given_model(model, params, family)
    if files:
        study = models.study(files, reading, sample, family, given)
        for line in study.describe():
            notice(line)
    else:
        study = models.Study(simulating.no_history(given), given, None)
    history = study.observation
    length = options.parse_span(flag, text, history.in_seconds or not files)
    seed = secrets.randbelow(2**32) if seed is None else seed
    how = paths, seed, algorithm and algorithm.value, max_events
    drawn = simulating.simulate_paths(study.model, history, length, *how)

    columns, counts = simulating.path_columns(drawn, history), [len(path.lags) for path in drawn]
    capped = counts.count(max_events or -1)
    if out or not as_json:
        write_table(out, columns)
    if as_json:
        result = {"params": study.model.params, "seed": seed, "span": length, "counts": counts}
        result |= {"capped": capped, "sample": history.to_dict() if files else None}
        print_json(result | ({} if out else {"events": simulating.for_json(columns)}))
    each = f" on {paths:,} paths" if paths > 1 else ""
    notice(f"simulated {sum(counts):,} events{each} over {number(length)} with --seed {seed}")
    if capped:
        notice(f"{capped:,} of {paths:,} paths stopped early, at --max-events")
    if plot:
        from streamhawkes.report.path_plots import paths_figure
        from streamhawkes.report.style import save_figure

        units = history.units if files else "the model's unit"
        save_figure(paths_figure(drawn, history.names, length, units), plot)
    for path in filter(None, (out, plot)):
        notice(f"wrote {path}")
