"""`streamhawkes regress`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from streamhawkes.cli.console import notice, print_json
from streamhawkes.cli.options.cluster import SchedulerOption, WorkersOption
from streamhawkes.cli.options.inputs import Files, with_input_settings
from streamhawkes.cli.options.research import (
    PlotOption,
    SeedOption,
    parse_span,
)
from streamhawkes.cli.options.settings import JsonFlag
from streamhawkes.cli.options.study import (
    BootstrapOption,
    Count,
    Text,
    bootstrap_of,
    flag,
    given,
    number_list,
    refuse_unused,
)
from streamhawkes.cli.research.output import check_outputs
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.reading import ReadOptions

if TYPE_CHECKING:
    from streamhawkes.estimation.regression.model import Prediction, Regression

_TABLE, _TICKS, _SPLINE, _NEW = "Paths in a table", "Paths from ticks", "Spline", "A new path"
_ROUGH = 0.05


@with_input_settings
def command(
    files: Files,
    reading: ReadOptions,
    covariates: Annotated[Text, flag("--covariates", "A,B", "Default: an intercept only.")] = None,
    excitation: Annotated[
        str, flag("--excitation", "X", "none, constant, exponential or spline.")
    ] = "spline",
    compare: Annotated[bool, flag("--compare", " ", "Fit all four excitations too.")] = False,
    path_column: Annotated[
        Text, flag("--path-column", "X", "Names each row's path.", _TABLE)
    ] = None,
    start_column: Annotated[Text, flag("--start-column", "X", "A row's start.", _TABLE)] = None,
    stop_column: Annotated[Text, flag("--stop-column", "X", "A row's stop.", _TABLE)] = None,
    status_column: Annotated[Text, flag("--status-column", "X", "How a row ends.", _TABLE)] = None,
    event: Annotated[Text, flag("--event", "X", "An event's status. Default: 1.", _TABLE)] = None,
    end: Annotated[
        Text, flag("--end", "X", "Censoring time: a column or a number.", _TABLE)
    ] = None,
    pad: Annotated[
        float | None,
        flag("--pad", "X", "Lengthen paths that have no length or end on an event.", _TABLE),
    ] = None,
    by: Annotated[
        Text, flag("--by", "X", "A path per symbol, per day, or per span such as 1h.", _TICKS)
    ] = None,
    table: Annotated[
        Path | None, flag("--table", "FILE", "Covariates by symbol, by day or by both.", _TICKS)
    ] = None,
    order: Annotated[Count, flag("--order", "N", "Default: 4, a cubic.", _SPLINE)] = None,
    intervals: Annotated[
        Count, flag("--intervals", "N", "Between knots. Default: by AIC.", _SPLINE)
    ] = None,
    support: Annotated[
        Text,
        flag("--support", "X", "How long an event excites. Default: the longest path.", _SPLINE),
    ] = None,
    spacing: Annotated[
        Text, flag("--spacing", "X", "even or log. Default: even; log for ticks.", _SPLINE)
    ] = None,
    values: Annotated[
        list[str] | None, flag("--for", "NAME=X", "A covariate's value; one for each.", _NEW)
    ] = None,
    horizon: Annotated[Text, flag("--horizon", "X", "Predict this far ahead.", _NEW)] = None,
    history: Annotated[Text, flag("--history", "A,B", "The times of its events.", _NEW)] = None,
    now: Annotated[Text, flag("--now", "X", "Its age. Default: the last event's.", _NEW)] = None,
    out: Annotated[Path | None, flag("--out", "FILE", "Save its model, for --model.", _NEW)] = None,
    bootstrap: BootstrapOption = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Regress the event rate of many paths on their covariates, beside the self-excitation."""
    from streamhawkes.estimation.regression.comparison import compare_excitations
    from streamhawkes.estimation.regression.fit import regress
    from streamhawkes.feeds.models import save_model
    from streamhawkes.feeds.research.market_paths import market_paths
    from streamhawkes.feeds.research.paths import read_paths

    columns = given(path=path_column, start=start_column, stop=stop_column, status=status_column)
    layout = given(event=event, end=end and _number_or_name(end), pad=pad)
    options = given(order=order, intervals=intervals, spacing=spacing)
    if excitation != "spline" and not compare:
        shape = options if excitation == "constant" else options | given(support=support)
        refuse_unused("is for a spline excitation", **shape)
    if horizon is None:
        refuse_unused("needs --horizon", history=history, now=now)
        refuse_unused("needs --horizon or --out", **{"for": None if out else values})
    check_outputs([*files, table], plot=plot, model=out)

    names, stamped = covariates or (), by is not None
    if by is None:
        refuse_unused("needs --by", table=table)
        paths = read_paths(files, names, **columns, **layout, options=reading, notify=notice)
    else:
        refuse_unused(
            "is not for ticks", **layout, **{f"{k}_column": v for k, v in columns.items()}
        )
        paths = market_paths(files, by, names, table=table, options=reading, notify=notice)
        options.setdefault("spacing", "log")
    options |= given(support=support and parse_span("--support", support, stamped))
    comparison = compare_excitations(paths, **options) if compare else None
    fit = (comparison and comparison.fits.get(excitation)) or regress(paths, excitation, **options)

    chosen, prediction = _chosen(fit.model, values or []), None
    if horizon is not None:
        prediction = fit.model.predict(
            chosen,
            parse_span("--horizon", horizon, stamped),
            history=number_list("--history", history) if history else (),
            start=parse_span("--now", now, stamped, zero=True) if now else None,
            seed=seed,
        )
    streaming = fit.model.streaming_model(chosen) if out else None
    draws = bootstrap_of(fit, bootstrap, seed, workers, scheduler)

    if as_json:
        extras = {"comparison": comparison, "bootstrap": draws, "prediction": prediction}
        print_json(fit.to_dict() | {k: part and part.to_dict() for k, part in extras.items()})
    else:
        parts = [part.summary() for part in (fit, comparison, draws) if part]
        print("\n\n".join(parts + ([_describe(prediction, horizon)] if prediction else [])))
    if out and streaming:
        save_model(streaming[0], out)
        notice(f"wrote {out}{_misplaced(streaming[1])}")
    if plot:
        from streamhawkes.report.regression_plots import plot_regression
        from streamhawkes.report.style import save_figure

        save_figure(plot_regression(fit, draws, comparison), plot)
        notice(f"wrote {plot}")


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _chosen(model: "Regression", pairs: list[str]) -> dict[str, Any]:
    from streamhawkes.feeds.files.vocabulary import key

    spelled, chosen = {key(name): name for name in model.coding.levels}, {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise ParameterError(f"--for takes NAME=VALUE, not {pair!r}")
        chosen[name if name in model.coding.levels else spelled.get(key(name), name)] = (
            value.strip()
        )
    return chosen


def _describe(prediction: "Prediction", horizon: str | None) -> str:
    low, high = prediction.interval()
    return (
        f"new path: baseline {prediction.baseline:.4g}, intensity now {prediction.intensity:.4g}\n"
        f"within {horizon}: P(an event) {prediction.p_event:.3f}, "
        f"{prediction.mean:.4g} events on average, {low:,} to {high:,} with probability 95%"
    )


def _misplaced(error: float) -> str:
    if not error:
        return ""
    advice = "; --excitation exponential streams exactly" * (error > _ROUGH)
    return f"; its sum of exponentials misplaces {error:.1%} of the excitation{advice}"
