"""`streamhawkes check`."""

from pathlib import Path

from streamhawkes.cli.console import print_result
from streamhawkes.cli.options import research, shared
from streamhawkes.cli.options.declare import option
from streamhawkes.cli.options.research import FamilyOptions, SampleOptions
from streamhawkes.cli.options.shared import Files
from streamhawkes.cli.research.output import check_outputs, write_plot, write_table
from streamhawkes.feeds.reading import ReadOptions


def command(
    files: Files,
    sample: SampleOptions = research.SAMPLE,
    family: FamilyOptions = research.FAMILY,
    reading: ReadOptions = shared.INPUT,
    model: Path | None = research.MODEL,
    params: str | None = research.PARAMS,
    lags: int | None = option(None, "The lags of Ljung-Box. Default: 10 log10 of the count.", ge=1),
    significance: float = option(0.05, "A p-value below this fails a test.", gt=0, lt=1),
    seed: int = research.SEED,
    out: Path | None = option(None, "Write each event's residuals.", "--out", "-o"),
    plot: Path | None = research.PLOT,
    as_json: bool = shared.JSON,
) -> None:
    """Test whether a model fits events, by its residuals."""
    check_outputs([*files, model], plot=plot, table=out)
    from streamhawkes.cli.research import checking, models

    study = models.study(files, reading, sample, family, models.given_model(model, params, family))
    checked = checking.check(study, lags, seed)
    print_result(
        as_json,
        lambda: study.to_dict() | checking.to_dict(checked, significance),
        lambda: [
            study.describe(),
            checking.table(checked, significance),
            checking.remarks(study, checked),
        ],
    )
    if out:
        write_table(out, checking.residual_columns(study, checked))
    if plot:
        from streamhawkes.report.check_plots import check_figure

        counts = study.observation.times, checked.mean_count, study.observation.units
        write_plot(plot, check_figure(checked.series, checked.checks, *counts))
