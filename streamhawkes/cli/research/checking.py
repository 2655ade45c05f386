"""The work of `streamhawkes check`."""

from typing import Any, NamedTuple

import numpy as np
from rich.table import Table

from streamhawkes.arrays import Floats
from streamhawkes.cli.readable import plain_table
from streamhawkes.cli.research import samples
from streamhawkes.cli.research.models import Study
from streamhawkes.cli.research.output import number
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.estimation.inference.diagnostics import (
    POISSON_BURSTINESS,
    ResidualCheck,
    burstiness,
    check_residuals,
)
from streamhawkes.process.multi import MultiModel

_FEWEST = 4
_CURVE_POINTS = 200


class Checked(NamedTuple):
    series: dict[str, Floats]  # of residuals
    checks: dict[str, ResidualCheck]
    untested: dict[str, str]  # why
    log_likelihood: float
    burstiness: float
    mean_count: tuple[Floats, Floats] | None  # at these times


def check(study: Study, lags: int | None, seed: int) -> Checked:
    observation, model, _ = study
    events, marked = observation.events, observation.marked
    series = {"times": model.residuals(*events, **marked)}
    if len(series["times"]) < _FEWEST:
        raise InputError(f"a check needs {_FEWEST} events, and there are {len(series['times'])}")
    if not np.ptp(series["times"]):
        raise InputError(f"every residual is {series['times'][0]:.3g}, so they are not uniform")
    if isinstance(model, MultiModel):
        series["types"] = model.type_residuals(events[0], events[1], seed)
        series |= {f"times of {k}": own for k, own in model.own_residuals(*events).items()}
    elif model.marks:
        series["marks"] = np.concatenate(
            [model.mark_residuals(path.marks) for path in observation.paths]
        )
    checks, untested = {"times": check_residuals(series["times"], lags)}, {}
    for name in list(series)[1:]:
        try:
            checks[name] = check_residuals(series[name], lags)
        except InputError as error:  # a rare type should not stop the check of the others
            untested[name] = str(error)
    log_likelihood = model.log_likelihood(*events, observation.arguments["end"], **marked)
    index = burstiness(np.unique(observation.times))
    return Checked(series, checks, untested, log_likelihood, index, _mean_count(study))


def _mean_count(study: Study) -> tuple[Floats, Floats] | None:
    if isinstance(study.model, MultiModel) or len(study.observation.breaks):
        return None
    times = np.linspace(0.0, study.observation.end, _CURVE_POINTS)
    try:
        return times, study.model.mean_count(times)
    except ParameterError:  # some marked models have no equation for it
        return None


def to_dict(checked: Checked, significance: float) -> dict[str, Any]:
    tests = {
        name: found.to_dict() | {"passes": found.passes(significance)}
        for name, found in checked.checks.items()
    }
    return {
        "log_likelihood": checked.log_likelihood,
        "significance": significance,
        "passes": all(test["passes"] for test in tests.values()),
        "tests": tests,
        "untested": checked.untested,
        "burstiness": checked.burstiness,
        "mean_count": checked.mean_count[1][-1] if checked.mean_count else None,
    }


def table(checked: Checked, significance: float) -> Table:
    rows = [
        [
            name,
            f"{found.residuals:,}",
            *(
                f"{test.p_value:.3g}"
                for test in (found.ks, found.anderson_darling, found.ljung_box)
            ),
            str(found.lags),
            "pass" if found.passes(significance) else "FAIL",
        ]
        for name, found in checked.checks.items()
    ]
    tests = ["Kolmogorov-Smirnov p", "Anderson-Darling p", "Ljung-Box p"]
    return plain_table(["residuals", "count", *tests, "lags", f"at {100 * significance:g}%"], rows)


def remarks(study: Study, checked: Checked) -> list[str]:
    observation = study.observation
    count = len(observation.times)
    lines = [f"Not tested, {name}: {why}." for name, why in checked.untested.items()]
    lines.append(
        f"Log-likelihood {checked.log_likelihood:.3f}, or {checked.log_likelihood / count:.4f} "
        "per event."
    )
    lines.append(
        f"Burstiness {number(checked.burstiness)}; a Poisson process has {POISSON_BURSTINESS:.1f}."
    )
    if checked.mean_count:
        lines.append(
            f"The model expects {number(checked.mean_count[1][-1])} events; there are {count:,}."
        )
    gaps = np.diff(np.unique(observation.wall_times))
    if count > 50 and not observation.is_drawn and np.mean(gaps < 1.01 * gaps.min()) > 0.05:
        lines.append("Many gaps are one step of the clock, which alone can fail the tests.")
    if study.fit:
        lines.append("The model was fitted to these events, so the p-values flatter it.")
    return lines


def residual_columns(study: Study, checked: Checked) -> dict[str, Any]:
    """A row per event. One that ties with an event of another type has no time residual."""
    observation, series = study.observation, checked.series
    count = len(observation.times)
    columns = samples.columns(observation) | {"residual": np.full(count, np.nan)}
    columns["residual"][np.diff(observation.times, prepend=0.0) > 0] = series["times"]
    if "marks" in series:
        columns["mark_residual"] = series["marks"]
    if observation.types is not None:
        columns |= {"type_residual": series["types"], "own_residual": np.empty(count)}
        for kind, name in enumerate(observation.names):
            columns["own_residual"][observation.types == kind] = series[f"times of {name}"]
    return columns
