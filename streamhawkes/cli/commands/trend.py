"""`streamhawkes trend`."""

import dataclasses
from pathlib import Path
from typing import Any, Literal

from streamhawkes.cli.console import notice, print_result
from streamhawkes.cli.options import research, shared
from streamhawkes.cli.options.declare import option, settings
from streamhawkes.cli.options.research import (
    FamilyOptions,
    SampleOptions,
    given,
    number_list,
    parse_span,
    refuse_unused,
)
from streamhawkes.cli.options.shared import Files
from streamhawkes.cli.research.bootstrap import bootstrap_of
from streamhawkes.cli.research.output import check_outputs, write_model, write_plot
from streamhawkes.errors import InputError
from streamhawkes.feeds.reading import ReadOptions

_FREE, _FIXED = "Nonparametric baseline", "Linear, piecewise and periodic baselines"
_PARAMETRIC = ("linear", "piecewise", "periodic")


def command(
    files: Files,
    reading: ReadOptions = shared.INPUT,
    sample: SampleOptions = research.SAMPLE,
    stored: FamilyOptions = settings(None, "fit"),
    baseline: Literal["nonparametric", "linear", "piecewise", "periodic"] | None = option(
        None, "The form of the baseline. Default: nonparametric."
    ),
    bins: int | None = option(None, "The bins of the chi-squared test."),
    smoother: str | None = option(None, "Smooth by kernel (default) or cosine.", panel=_FREE),
    bandwidth: str | None = option(
        None, "The smoother's width. Default: span / N^¼.", value="DURATION", panel=_FREE
    ),
    terms: int | None = option(None, "The number of cosines. Default: N^¼.", panel=_FREE),
    disorder: str | None = option(None, "Measure it by square (default) or entropy.", panel=_FREE),
    excitation: str | None = option(None, "Decay as exponential (default) or power.", panel=_FREE),
    offset: str | None = option(
        None, "The power law's time scale. Default: span / 10.", value="DURATION", panel=_FREE
    ),
    heights: str | None = option(None, "The height's range.", value="LOW,HIGH", panel=_FREE),
    decays: str | None = option(None, "The decay's range.", value="LOW,HIGH", panel=_FREE),
    parents: str | None = option(None, "What excites: smoothed (default) or events.", panel=_FREE),
    order: int | None = option(None, "The exponential terms, or 0. Default: 1.", panel=_FIXED),
    knots: str | None = option(None, research.KNOTS_HELP, value="COUNT|LIST", panel=_FIXED),
    period: str | None = option(None, research.PERIOD_HELP, value="DURATION", panel=_FIXED),
    bootstrap: int | None = research.BOOTSTRAP,
    seed: int = research.SEED,
    plot: Path | None = research.PLOT,
    out: Path | None = option(None, "Save the model, for --model."),
    as_json: bool = shared.JSON,
    workers: int | None = shared.WORKERS,
    scheduler: str | None = shared.SCHEDULER,
) -> None:
    """Estimate a baseline rate that varies with time, beside the self-excitation."""
    from streamhawkes.cli.research import samples
    from streamhawkes.cli.research.models import fit_options, shifted
    from streamhawkes.estimation.inference.uniformity import LEAST_EVENTS, uniformity_test
    from streamhawkes.estimation.nonparametric.fit import fit_nonparametric
    from streamhawkes.feeds.files.cells.vocabulary import listed
    from streamhawkes.feeds.research.observing import observe

    free = given(smoother=smoother, terms=terms, disorder=disorder, excitation=excitation)
    free |= given(parents=parents)
    ranges = given(heights=heights, decays=decays)
    spans = given(bandwidth=bandwidth, offset=offset)
    fixed = given(order=order, knots=knots, period=period)
    form: Any = baseline or (stored.baseline if stored.baseline in _PARAMETRIC else "nonparametric")
    if form == "nonparametric":
        refuse_unused("is not for a nonparametric baseline", **fixed)
    else:
        why = "is only for a nonparametric baseline"
        refuse_unused(why, **free, **ranges, **spans, bootstrap=bootstrap)
    check_outputs(files, plot=plot, model=out)

    seen = observe(files, reading, sample, periodic=form == "periodic", notice=notice)
    if seen.names:
        raise InputError(f"choose one of {listed(seen.names)} with --symbols")
    if sample.by_day:
        raise InputError("trend takes one path: fit --by-day --baseline piecewise takes several")
    seen = dataclasses.replace(seen, marks=None)  # they only choose the events here
    fit: Any
    if form == "nonparametric":
        spans = {k: parse_span(f"--{k}", text, seen.in_seconds) for k, text in spans.items()}
        free |= {name: tuple(number_list(f"--{name}", text)) for name, text in ranges.items()}
        seen = seen.drawn()
        fit = fit_nonparametric(seen.times, seen.end, **free, **spans)
    else:
        shape = given(knots=stored.knots) if form != "linear" else {}
        shape |= given(period=stored.period) if form == "periodic" else {}
        shape = shape if stored.baseline in (None, form) else {}
        family = FamilyOptions(**given(baseline=form, order=stored.order) | shape | fixed)
        fit = seen.fit(**fit_options(family, seen))
        seen = seen.drawn(fit.model)
    times = seen.times
    for doubt in seen.doubts if form == "nonparametric" else ():
        notice(doubt)
    enough = len(times) >= LEAST_EVENTS
    test = uniformity_test(fit.model, times, seen.end, bins=bins) if enough else None
    draws = bootstrap_of(fit, bootstrap, seed, workers, scheduler)

    extras = {"chi_squared": test and test._asdict(), "bootstrap": draws and draws.to_dict()}
    verdict = test and (
        f"residuals: chi-squared {test.statistic:.1f} over {len(test.counts)} bins, "
        f"p = {test.p_value:.2g}"
    )
    print_result(
        as_json,
        lambda: fit.to_dict() | extras | {"sample": samples.to_dict(seen)},
        lambda: [
            samples.describe(seen),
            fit.summary(),
            verdict,
            draws.summary() if draws else None,
        ],
    )
    if out:
        write_model(out, shifted(dataclasses.replace(fit.model, clock=seen.clock), -seen.offset))
    if plot:
        from streamhawkes.report.trend_plots import plot_trend

        write_plot(plot, plot_trend(fit, times, draws, bins=bins, unit=seen.unit))
