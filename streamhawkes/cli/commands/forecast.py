"""`streamhawkes forecast`."""

from enum import StrEnum
from typing import Annotated

import typer

from streamhawkes.cli.console import notice, print_json
from streamhawkes.cli.options import research as options
from streamhawkes.cli.options.inputs import Files
from streamhawkes.cli.options.settings import JsonFlag
from streamhawkes.cli.research.output import check_outputs, show
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.reading import ReadOptions

_FAN_POINTS = 60


class Statistic(StrEnum):
    mean = "mean"
    median = "median"
    unit = "unit"


@options.with_research_settings
def command(
    files: Files,
    sample: options.SampleOptions,
    family: options.FamilyOptions,
    reading: ReadOptions,
    model: options.ModelOption = None,
    params: options.ParamsOption = None,
    horizons: Annotated[
        str | None,
        typer.Option(
            "--horizons",
            "--horizon",
            metavar="LIST",
            help="Spans after the end, as '1s,1min'. Default: about 1, 10 and 100 mean gaps.",
        ),
    ] = None,
    level: Annotated[float, typer.Option(metavar="X", help="Of the counts' intervals.")] = 0.95,
    paths: Annotated[int, typer.Option(metavar="N", min=1, help="Futures to simulate.")] = 2000,
    uncertainty: Annotated[
        bool, typer.Option("--uncertainty", help="Draw the parameters too, from the fit's errors.")
    ] = False,
    count: Annotated[
        int | None,
        typer.Option("--next", metavar="N", min=1, help="Iterate forecasts of this many events."),
    ] = None,
    next_by: Annotated[
        Statistic, typer.Option(help="Each wait of --next; unit is a compensator of 1.")
    ] = Statistic.mean,
    max_events: options.MaxEventsOption = None,
    seed: options.SeedOption = 0,
    plot: options.PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Forecast the next event, and numbers of events, after the end of the data."""
    check_outputs([*files, model], plot=plot)
    if not 0 < level < 1:
        raise ParameterError(f"--level must be between 0 and 1, not {level:g}")
    import numpy as np

    from streamhawkes.cli.research import forecasting, models

    study = models.study(files, reading, sample, family, models.given_model(model, params, family))
    observation = study.observation
    upcoming = study.model.next_event(*observation.events, observation.end, **observation.marked)
    result = study.to_dict() | {"next_event": forecasting.wait_summary(upcoming, observation)}
    if observation.names:
        result["types"] = forecasting.type_summaries(upcoming, observation)
    if count:
        result["next_events"] = forecasting.next_events(study, count, next_by.value)

    spans = forecasting.parse_horizons(horizons, observation)
    fan = np.linspace(0.0, spans[-1], _FAN_POINTS + 1)[1:] if plot else spans
    how = forecasting.Simulation(paths, seed, max_events, uncertainty)
    counts = forecasting.simulate_counts(study, np.union1d(spans, fan), how)
    at_spans = forecasting.curves(upcoming, observation, spans)
    result["horizons"] = forecasting.horizon_summaries(at_spans, counts, spans, level)
    result |= {"level": level, "paths": paths, "uncertainty": uncertainty, "seed": seed}
    result["capped"] = counts.total.capped
    if as_json:
        print_json(result)
    else:
        show(study.describe(), *forecasting.describe(result))
    if plot:
        from streamhawkes.report.path_plots import forecast_figure
        from streamhawkes.report.style import save_figure

        wait = forecasting.wait_curves(upcoming, observation)
        save_figure(forecast_figure(*wait, counts, level, observation.units), plot)
        notice(f"wrote {plot}")
