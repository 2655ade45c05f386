"""`streamhawkes forecast`."""

from pathlib import Path
from typing import Literal

from streamhawkes.cli.console import print_result
from streamhawkes.cli.options import research, shared
from streamhawkes.cli.options.declare import option
from streamhawkes.cli.options.research import FamilyOptions, SampleOptions
from streamhawkes.cli.options.shared import Files
from streamhawkes.cli.research.output import check_outputs, write_plot
from streamhawkes.feeds.reading import ReadOptions

_FAN_POINTS = 60


def command(
    files: Files,
    sample: SampleOptions = research.SAMPLE,
    family: FamilyOptions = research.FAMILY,
    reading: ReadOptions = shared.INPUT,
    model: Path | None = research.MODEL,
    params: str | None = research.PARAMS,
    horizons: str | None = option(
        None,
        "Look this far past the end, as '1s,1min'. Default: about 1, 10 and 100 mean gaps.",
        "--horizons",
        "--horizon",
        value="LIST",
    ),
    level: float = option(0.95, "The coverage of the counts' intervals.", gt=0, lt=1),
    paths: int = option(2000, "Simulate this many futures.", ge=1),
    uncertainty: bool = option(False, "Draw the parameters too, from the fit's errors."),
    count: int | None = option(None, "Iterate forecasts of this many events.", "--next", ge=1),
    next_by: Literal["mean", "median", "unit"] = option(
        "mean", "How each wait of --next is taken; unit is a compensator of 1."
    ),
    max_events: int | None = research.MAX_EVENTS,
    seed: int = research.SEED,
    plot: Path | None = research.PLOT,
    as_json: bool = shared.JSON,
) -> None:
    """Forecast the next event, and numbers of events, after the end of the data."""
    check_outputs([*files, model], plot=plot)
    import numpy as np

    from streamhawkes.cli.research import forecasting, models

    study = models.study(files, reading, sample, family, models.given_model(model, params, family))
    result, heading = study.to_dict(), study.describe()
    study = study._replace(observation=(observation := study.observation.last_path))
    upcoming = study.model.next_event(*observation.events, observation.end, **observation.marked)
    result |= {"next_event": forecasting.wait_summary(upcoming, observation)}
    if observation.names:
        result["types"] = forecasting.type_summaries(upcoming, observation)
    if count:
        result["next_events"] = forecasting.next_events(study, count, next_by)

    spans = forecasting.parse_horizons(horizons, observation)
    fan = np.linspace(0.0, spans[-1], _FAN_POINTS + 1)[1:] if plot else spans
    how = forecasting.Simulation(paths, seed, max_events, uncertainty)
    counts = forecasting.simulate_counts(study, np.union1d(spans, fan), how)
    at_spans = forecasting.curves(upcoming, observation, spans)
    result["horizons"] = forecasting.horizon_summaries(at_spans, counts, spans, level)
    result |= {"level": level, "paths": paths, "uncertainty": uncertainty, "seed": seed}
    result["capped"] = counts.total.capped
    print_result(as_json, lambda: result, lambda: [heading, *forecasting.describe(result)])
    if plot:
        from streamhawkes.report.path_plots import forecast_figure

        wait = forecasting.wait_curves(upcoming, observation)
        write_plot(plot, forecast_figure(*wait, counts, level, observation.units))
