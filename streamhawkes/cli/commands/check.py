"""`streamhawkes check`."""

from pathlib import Path
from typing import Annotated

import typer

from streamhawkes.cli.console import notice, print_json
from streamhawkes.cli.options import research as options
from streamhawkes.cli.options.inputs import Files
from streamhawkes.cli.options.settings import JsonFlag
from streamhawkes.cli.research.output import check_outputs, show, write_table
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.reading import ReadOptions


@options.with_research_settings
def command(
    files: Files,
    sample: options.SampleOptions,
    family: options.FamilyOptions,
    reading: ReadOptions,
    model: options.ModelOption = None,
    params: options.ParamsOption = None,
    lags: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="For Ljung-Box. Default: 10 log10 of the count."),
    ] = None,
    significance: Annotated[
        float, typer.Option(metavar="X", help="A p-value below this fails a test.")
    ] = 0.05,
    seed: options.SeedOption = 0,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write each event's residuals."),
    ] = None,
    plot: options.PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Test whether a model fits events, by its residuals."""
    check_outputs([*files, model], plot=plot, table=out)
    if not 0 < significance < 1:
        raise ParameterError(f"--significance must be between 0 and 1, not {significance:g}")
    from streamhawkes.cli.research import checking, models

    study = models.study(files, reading, sample, family, models.given_model(model, params, family))
    checked = checking.check(study, lags, seed)
    if as_json:
        print_json(study.to_dict() | checking.to_dict(checked, significance))
    else:
        show(
            study.describe(),
            checking.table(checked, significance),
            checking.remarks(study, checked),
        )
    if out:
        write_table(out, checking.residual_columns(study, checked))
        notice(f"wrote {out}")
    if plot:
        from streamhawkes.report.check_plots import check_figure
        from streamhawkes.report.style import save_figure

        counts = study.observation.times, checked.mean_count, study.observation.units
        save_figure(check_figure(checked.series, checked.checks, *counts), plot)
        notice(f"wrote {plot}")
