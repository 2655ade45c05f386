"""`streamhawkes fit`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from streamhawkes.cli.console import notice, print_json
from streamhawkes.cli.options.cluster import SchedulerOption, WorkersOption, open_executor
from streamhawkes.cli.options.inputs import Files
from streamhawkes.cli.options.research import (
    FamilyOptions,
    PlotOption,
    SampleOptions,
    SeedOption,
    with_research_settings,
)
from streamhawkes.cli.options.settings import JsonFlag
from streamhawkes.cli.research.output import check_outputs, show, write_table
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.reading import ReadOptions


class Null(StrEnum):
    poisson = "poisson"
    critical = "critical"


@with_research_settings
def command(
    files: Files,
    sample: SampleOptions,
    family: FamilyOptions,
    reading: ReadOptions,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Save the model to a .json file."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start the search from this saved model.")
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Fit several families, and keep the best by AIC.")
    ] = False,
    test: Annotated[
        list[Null] | None,
        typer.Option(help="Test Poisson immigration, or a branching ratio of 1. May be repeated."),
    ] = None,
    replications: Annotated[
        int, typer.Option(metavar="N", min=19, help="Simulated paths for --test critical.")
    ] = 199,
    seed: SeedOption = 0,
    decluster: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write each event's probability of being an immigrant."),
    ] = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Fit a model to events, with standard errors."""
    check_outputs(files, plot=plot, table=decluster, model=out)
    if compare and (model or test):
        raise ParameterError("--compare takes neither --model nor --test")
    from streamhawkes.cli.research import fitting, models
    from streamhawkes.cli.research.observing import observe
    from streamhawkes.estimation.fit import fit
    from streamhawkes.feeds.models import load_model, save_model
    from streamhawkes.process.saving import model_to_dict

    start = load_model(model) if model else None
    family = models.family_of(start, family) if start else family
    observation = observe(files, reading, sample, start, family.baseline == "periodic")
    options = models.fit_options(family, observation)
    if start:
        options["start"] = models.shifted(start, observation.offset)
    tests: dict[str, Any] = {}
    with open_executor(workers, scheduler) as executor:
        comparison = fitting.run_comparison(observation, options, executor) if compare else None
        result = (
            comparison.best if comparison else fit(observation.times, observation.end, **options)
        )
        if Null.poisson in (test or ()):
            tests["poisson"] = fitting.run_poisson_test(observation, options)
        if Null.critical in (test or ()):
            how = replications, seed, executor
            tests["critical"] = fitting.run_criticality_test(observation, result.model, *how)

    portable = models.shifted(result.model, -observation.offset)
    if out:
        save_model(portable, out)
    facts = fitting.model_facts(result.model)
    if as_json:
        extras = {"tests": tests, "comparison": comparison.to_dict() if comparison else None}
        saved = {"model": model_to_dict(portable), "sample": observation.to_dict()}
        print_json(result.to_dict() | facts | saved | extras)
    else:
        show(
            observation.describe(),
            comparison.summary().split("\n") if comparison else [],
            result.summary().split("\n"),
            fitting.describe_facts(result.model, facts),
            [fitting.describe_test(found) for found in tests.values()],
        )
    if decluster or plot:
        p_immigrant = result.model.decluster(
            *observation.events, observation.end, **observation.marked
        )
    if decluster:
        write_table(decluster, observation.columns() | {"p_immigrant": p_immigrant})
    if plot:
        from streamhawkes.report.fit_plots import fit_figure
        from streamhawkes.report.style import save_figure

        events = observation.times, observation.types, observation.marks, p_immigrant
        figure = fit_figure(result, *events, observation.units, observation.clock, comparison)
        save_figure(figure, plot)
    for path in filter(None, (out, decluster, plot)):
        notice(f"wrote {path}")
    if out and observation.clock:
        notice("the model is on the adjusted clock: give --time-of-day wherever you use it")
