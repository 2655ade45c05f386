"""`streamhawkes regress`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamhawkes.cli.console import notice, print_result
from streamhawkes.cli.options import research, shared
from streamhawkes.cli.options.declare import option
from streamhawkes.cli.options.research import given, number_list, parse_span, refuse_unused
from streamhawkes.cli.options.shared import Files
from streamhawkes.cli.research.bootstrap import bootstrap_of
from streamhawkes.cli.research.output import check_outputs, write_model, write_plot
from streamhawkes.errors import ParameterError
from streamhawkes.feeds.reading import ReadOptions

if TYPE_CHECKING:
    from streamhawkes.estimation.regression.model import Prediction, Regression

_TABLE, _TICKS, _SPLINE, _NEW = "Paths in a table", "Paths from ticks", "Spline", "A new path"
_ROUGH = 0.05


def command(
    files: Files,
    reading: ReadOptions = shared.INPUT,
    covariates: str | None = option(None, "Regress on these columns. Default: none.", value="LIST"),
    excitation: str = option("spline", "Fit none, constant, exponential or spline.", value="FORM"),
    compare: bool = option(False, "Fit all four excitations too."),
    path_column: str | None = option(None, "The column that names each row's path.", panel=_TABLE),
    start_column: str | None = option(None, "The column of each row's start.", panel=_TABLE),
    stop_column: str | None = option(None, "The column of each row's stop.", panel=_TABLE),
    status_column: str | None = option(None, "The column of how each row ends.", panel=_TABLE),
    event: str | None = option(None, "The status of an event. Default: 1.", panel=_TABLE),
    end: str | None = option(None, "The time of censoring.", value="COLUMN|NUMBER", panel=_TABLE),
    pad: float | None = option(
        None, "Lengthen paths that have no length or end on an event.", panel=_TABLE
    ),
    by: str | None = option(
        None, "Make a path per symbol, day, or span such as 1h.", value="UNIT", panel=_TICKS
    ),
    table: Path | None = option(None, "Read covariates by symbol, by day or both.", panel=_TICKS),
    order: int | None = option(None, "The spline's order. Default: 4, a cubic.", panel=_SPLINE),
    intervals: int | None = option(None, "The spline's pieces. Default: by AIC.", panel=_SPLINE),
    support: str | None = option(
        None,
        "How long an event excites. Default: the longest path.",
        value="DURATION",
        panel=_SPLINE,
    ),
    spacing: str | None = option(
        None, "Space the knots even or log. Default: even; log for ticks.", panel=_SPLINE
    ),
    values: list[str] | None = option(
        None, "Set a covariate; repeat it for each.", "--for", value="NAME=VALUE", panel=_NEW
    ),
    horizon: str | None = option(None, "Predict this far ahead.", value="DURATION", panel=_NEW),
    history: str | None = option(None, "The times of its events.", value="LIST", panel=_NEW),
    now: str | None = option(
        None, "The path's age. Default: its last event's.", value="DURATION", panel=_NEW
    ),
    out: Path | None = option(None, "Save its model, for --model.", panel=_NEW),
    bootstrap: int | None = research.BOOTSTRAP,
    seed: int = research.SEED,
    plot: Path | None = research.PLOT,
    as_json: bool = shared.JSON,
    workers: int | None = shared.WORKERS,
    scheduler: str | None = shared.SCHEDULER,
) -> None:
    """Regress the event rate of many paths on their covariates, beside the self-excitation."""
    from streamhawkes.estimation.regression.comparison import compare_excitations
    from streamhawkes.estimation.regression.fit import regress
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

    extras = {"comparison": comparison, "bootstrap": draws, "prediction": prediction}
    outlook = _describe(prediction, horizon) if prediction else None
    print_result(
        as_json,
        lambda: fit.to_dict() | {name: part and part.to_dict() for name, part in extras.items()},
        lambda: [*(part.summary() for part in (fit, comparison, draws) if part), outlook],
    )
    if out and streaming:
        write_model(out, streaming[0], _misplaced(streaming[1]))
    if plot:
        from streamhawkes.report.regression_plots import plot_regression

        write_plot(plot, plot_regression(fit, draws, comparison))


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _chosen(model: "Regression", pairs: list[str]) -> dict[str, Any]:
    from streamhawkes.feeds.files.cells.vocabulary import key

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
