"""`streamhawkes trend`."""

from pathlib import Path
from typing import Annotated, Any

from streamhawkes.cli.console import notice, print_json
from streamhawkes.cli.options.cluster import SchedulerOption, WorkersOption
from streamhawkes.cli.options.inputs import Files, with_input_settings
from streamhawkes.cli.options.research import (
    FamilyOptions,
    PlotOption,
    SampleOptions,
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
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.feeds.reading import ReadOptions

_BASELINES = ("nonparametric", "linear", "piecewise", "periodic")
_FREE, _FIXED = "Nonparametric baseline", "Linear, piecewise and periodic baselines"


def _sample(name: str) -> Any:
    """A flag that means what it does for `fit`."""
    field = SampleOptions.model_fields[name]
    default = "" if field.default is None else f" Default: {field.default}."
    return flag(f"--{name.replace('_', '-')}", "X", f"{field.description}{default}", "Events")


@with_input_settings
def command(
    files: Files,
    reading: ReadOptions,
    baseline: Annotated[str, flag("--baseline", "X", ", ".join(_BASELINES) + ".")] = _BASELINES[0],
    events: Annotated[Text, _sample("events")] = None,
    threshold: Annotated[Text, _sample("threshold")] = None,
    start: Annotated[Text, _sample("start")] = None,
    end: Annotated[Text, _sample("end")] = None,
    ties: Annotated[Text, _sample("ties")] = None,
    session_gap: Annotated[Text, _sample("session_gap")] = None,
    bins: Annotated[Count, flag("--bins", "N", "Bins of the chi-squared test.")] = None,
    smoother: Annotated[Text, flag("--smoother", "X", "kernel (default) or cosine.", _FREE)] = None,
    bandwidth: Annotated[Text, flag("--bandwidth", "X", "Default: span / N^¼.", _FREE)] = None,
    terms: Annotated[Count, flag("--terms", "N", "Cosine terms. Default: N^¼.", _FREE)] = None,
    disorder: Annotated[
        Text, flag("--disorder", "X", "square (default) or entropy.", _FREE)
    ] = None,
    excitation: Annotated[
        Text, flag("--excitation", "X", "exponential (default) or power.", _FREE)
    ] = None,
    offset: Annotated[
        Text, flag("--offset", "X", "The power law's time scale. Default: span / 10.", _FREE)
    ] = None,
    heights: Annotated[Text, flag("--heights", "LOW,HIGH", "The height's range.", _FREE)] = None,
    decays: Annotated[Text, flag("--decays", "LOW,HIGH", "The decay's range.", _FREE)] = None,
    parents: Annotated[
        Text, flag("--parents", "X", "What excites: smoothed (default) or events.", _FREE)
    ] = None,
    order: Annotated[
        Count, flag("--order", "N", "Exponential terms; 0 for none. Default: 1.", _FIXED)
    ] = None,
    knots: Annotated[
        Text, flag("--knots", "N|0,A,B", "The number of rates, or where pieces start.", _FIXED)
    ] = None,
    period: Annotated[Text, flag("--period", "X", "Default for timestamps: 1d.", _FIXED)] = None,
    bootstrap: BootstrapOption = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    out: Annotated[Path | None, flag("--out", "FILE", "Save the model, for --model.")] = None,
    as_json: JsonFlag = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Estimate a baseline rate that varies with time, beside the self-excitation."""
    from streamhawkes.cli.research.models import fit_options, shifted
    from streamhawkes.cli.research.observing import observe
    from streamhawkes.estimation.fit import fit as fit_model
    from streamhawkes.estimation.inference.uniformity import LEAST_EVENTS, uniformity_test
    from streamhawkes.estimation.nonparametric.fit import fit_nonparametric
    from streamhawkes.feeds.files.vocabulary import listed
    from streamhawkes.feeds.models import save_model

    free = given(smoother=smoother, terms=terms, disorder=disorder, excitation=excitation)
    free |= given(parents=parents)
    ranges = given(heights=heights, decays=decays)
    spans = given(bandwidth=bandwidth, offset=offset)
    if baseline not in _BASELINES:
        raise ParameterError(f"--baseline is one of {', '.join(_BASELINES)}, not {baseline!r}")
    if baseline == "nonparametric":
        refuse_unused(
            "is not for a nonparametric baseline", order=order, knots=knots, period=period
        )
    else:
        why = "is only for a nonparametric baseline"
        refuse_unused(why, **free, **ranges, **spans, bootstrap=bootstrap)
    check_outputs(files, plot=plot, model=out)

    sample = given(events=events, threshold=threshold, start=start, end=end, ties=ties)
    sample |= given(session_gap=session_gap)
    seen = observe(files, reading, SampleOptions(**sample), periodic=baseline == "periodic")
    if seen.names:
        raise InputError(f"choose one of {listed(seen.names)} with --symbols")
    times = seen.times
    fit: Any
    if baseline == "nonparametric":
        spans = {k: parse_span(f"--{k}", text, seen.in_seconds) for k, text in spans.items()}
        free |= {name: tuple(number_list(f"--{name}", text)) for name, text in ranges.items()}
        fit = fit_nonparametric(times, seen.end, **free, **spans)
    else:
        family = FamilyOptions(**given(baseline=baseline, order=order, knots=knots, period=period))
        fit = fit_model(times, seen.end, **fit_options(family, seen))
    enough = len(times) >= LEAST_EVENTS
    test = uniformity_test(fit.model, times, seen.end, bins=bins) if enough else None
    draws = bootstrap_of(fit, bootstrap, seed, workers, scheduler)

    if as_json:
        extras = {"chi_squared": test and test._asdict(), "bootstrap": draws and draws.to_dict()}
        print_json(fit.to_dict() | extras | {"sample": seen.to_dict()})
    else:
        print(*seen.describe(), "", fit.summary(), sep="\n")
        if test:
            print(
                f"\nresiduals: chi-squared {test.statistic:.1f} over {len(test.counts)} bins, "
                f"p = {test.p_value:.2g}"
            )
        if draws:
            print("\n" + draws.summary())
    if out:
        save_model(shifted(fit.model, -seen.offset), out)
        notice(f"wrote {out}")
    if plot:
        from streamhawkes.report.style import save_figure
        from streamhawkes.report.trend_plots import plot_trend

        save_figure(plot_trend(fit, times, draws, bins=bins, unit=seen.unit), plot)
        notice(f"wrote {plot}")
