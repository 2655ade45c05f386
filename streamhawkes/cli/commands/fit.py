"""`streamhawkes fit`."""

from pathlib import Path
from typing import Any, Literal

from streamhawkes.cli.console import notice, print_result
from streamhawkes.cli.options import research, shared
from streamhawkes.cli.options.declare import option
from streamhawkes.cli.options.research import FamilyOptions, SampleOptions
from streamhawkes.cli.options.shared import Files
from streamhawkes.cli.research.output import check_outputs, write_model, write_plot, write_table
from streamhawkes.cluster.connection import open_executor
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.reading import ReadOptions


def command(
    files: Files,
    sample: SampleOptions = research.SAMPLE,
    family: FamilyOptions = research.FAMILY,
    reading: ReadOptions = shared.INPUT,
    out: Path | None = option(None, "Save the model to a .json file.", "--out", "-o"),
    model: Path | None = option(None, "Start the search from this saved model."),
    compare: bool = option(False, "Fit several families, and keep the best by AIC."),
    test: list[Literal["poisson", "critical"]] | None = option(
        None, "Test Poisson immigration, or a branching ratio of 1. It may be repeated."
    ),
    replications: int = option(199, "Simulate this many paths for --test critical.", ge=19),
    seed: int = research.SEED,
    decluster: Path | None = option(None, "Write each event's probability of being an immigrant."),
    plot: Path | None = research.PLOT,
    as_json: bool = shared.JSON,
    workers: int | None = shared.WORKERS,
    scheduler: str | None = shared.SCHEDULER,
    sandwich: bool = option(False, "Give standard errors that do not take the model to be right."),
) -> None:
    """Fit a model to events, with standard errors."""
    check_outputs(files, plot=plot, table=decluster, model=out)
    if compare and (model or test):
        raise ParameterError("--compare takes neither --model nor --test")
    from streamhawkes.cli.research import fitting, models, samples
    from streamhawkes.feeds.models import load_model
    from streamhawkes.feeds.research.observing import observe
    from streamhawkes.process.sample import Sample
    from streamhawkes.process.saving import model_to_dict

    start = load_model(model) if model else None
    family = models.family_of(start, family) if start else family
    observation = observe(files, reading, sample, start, family.baseline == "periodic", notice)
    options = models.fit_options(family, observation)
    if start:
        options["start"] = models.shifted(start, observation.offset)
    tests: dict[str, Any] = {}
    with open_executor(workers, scheduler) as executor:
        comparison = fitting.run_comparison(observation, options, executor) if compare else None
        result = observation.own(comparison.best) if comparison else observation.fit(**options)
        result = result.sandwich() if sandwich else result
        if "poisson" in (test or ()):
            tests["poisson"] = fitting.run_poisson_test(observation, options)
        if "critical" in (test or ()):
            how = replications, seed, executor
            tests["critical"] = fitting.run_criticality_test(observation, result.model, *how)

    portable = models.shifted(result.model, -observation.offset)
    if out:
        write_model(out, portable)
    facts = fitting.model_facts(result.model)
    extras: dict[str, Any] = {
        "model": model_to_dict(portable),
        "sample": samples.to_dict(observation),
        "tests": tests,
    }
    extras["comparison"] = comparison.to_dict() if comparison else None
    print_result(
        as_json,
        lambda: result.to_dict() | facts | extras,
        lambda: [
            samples.describe(observation),
            comparison.summary() if comparison else None,
            result.summary(),
            fitting.describe_facts(result.model, facts),
            [fitting.describe_test(found) for found in tests.values()],
        ],
    )
    if decluster or plot:
        observation = observation.drawn(result.model)
        ends = observation.arguments["end"]
        p_immigrant = result.model.decluster(*observation.events, ends, **observation.marked)
    if decluster:
        write_table(decluster, samples.columns(observation) | {"p_immigrant": p_immigrant})
    if plot:
        from streamhawkes.report.fit_plots import fit_figure

        sample_drawn = Sample.of(observation.paths)
        write_plot(
            plot, fit_figure(result, sample_drawn, p_immigrant, observation.units, comparison)
        )
