"""Several paths of one model, dates, and sandwich errors."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamhawkes as sh
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.estimation.optimize.differences import central_differences

KERNEL, BURSTY = sh.Exponential(0.5, 1.0), sh.Weibull(0.6, 1.0)
RENEWAL = sh.Model(BURSTY, KERNEL)
WEAK = sh.Exponential(0.25, 0.5)
FAMILIES = {
    "weibull": (RENEWAL, {}),
    "newton": (RENEWAL, {"method": "newton"}),
    "em": (RENEWAL, {"method": "em"}),
    "poisson": (sh.Model(sh.Poisson(1.0), KERNEL), {}),
    "omori": (sh.Model(BURSTY, sh.Omori.with_branching(0.5, 0.1, 1.8)), {}),
    "critical": (sh.Model(sh.Poisson(0.2), sh.Critical([0.6, 0.4], [0.5, 30.0])), {}),
    "piecewise": (sh.Model(sh.Piecewise([0, 40], [2.0, 0.5]), KERNEL), {}),
    "marks": (sh.Model(BURSTY, KERNEL, sh.MarkovPareto(0.2, 1.0, 0.2, 0.5)), {}),
    "types": (sh.MultiModel([BURSTY, BURSTY], [[WEAK, WEAK], [WEAK, WEAK]]), {}),
}
ENDS = [120.0, 80.0, 1e-9, 150.0] * 3  # with paths that have no events


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_to_paths_maximises_the_sum_of_their_likelihoods(family):
    model, options = FAMILIES[family]
    times = [model.simulate(end, seed, max_events=10**5) for seed, end in enumerate(ENDS)]
    extra = {}
    if family in ("marks", "types"):
        times, extra[family] = map(list, zip(*times, strict=True))
    fit = sh.fit(times, ENDS, start=model, **extra, **options)

    def by_path(model):
        rest = ({name: own[k] for name, own in extra.items()} for k in range(len(ENDS)))
        paths = zip(times, ENDS, rest, strict=True)
        return np.array([model.log_likelihood(t, end=end, **own) for t, end, own in paths])

    assert fit.converged
    assert fit.log_likelihood == pytest.approx(by_path(fit.model).sum(), abs=1e-3)
    assert fit.model.log_likelihood(times, end=ENDS, **extra) == sum(by_path(fit.model).tolist())
    assert fit.log_likelihood > by_path(model).sum()
    assert len(fit.residuals()) == fit.events == sum(map(len, times))
    assert sh.check_residuals(fit.model.residuals(times, **extra)).passes(0.001)
    assert fit.plot().axes
    robust = fit.sandwich()
    assert "over 12 paths" in robust.summary()
    if family == "marks":  # they are fitted first, so the whole is not at its maximum
        ratios = np.sqrt(np.diag(robust.covariance) / np.diag(fit.covariance))
        assert np.all((ratios > 0.4) & (ratios < 2))
    elif family != "critical":  # whose weights cannot move one by one
        values = np.array([*fit.params.values()])
        scores = central_differences(
            lambda near: by_path(fit.model.with_params(dict(zip(fit.params, near, strict=True)))),
            values,
            1e-3 * values,
        )
        influence = (fit.covariance @ scores).T
        errors = np.sqrt(np.diag(influence.T @ influence) * 12 / 11)
        assert np.all(np.abs(influence.sum(axis=0)) < 0.02 * errors)
        assert [*robust.std_errors.values()] == pytest.approx(errors, rel=0.02)


def test_paths_are_compared_and_their_faults_named():
    days = [RENEWAL.simulate(300, seed) for seed in range(3)]
    comparison = sh.compare(days, 300, candidates=[{"baseline": "poisson"}, {}])
    assert comparison.best.model.baseline.name == "weibull"
    assert comparison.best.end == 900
    assert sh.fit([days[0]]).params == sh.fit(days[0]).params
    assert sh.fit(days, baseline="linear").converged
    with pytest.raises(InputError, match="3 paths, so end needs as many"):
        sh.fit(days, [300, 300])
    with pytest.raises(InputError, match=r"path 1: times\[1\]"):
        sh.fit([days[0], days[1][::-1]])
    with pytest.raises(InputError, match="takes one path"):
        RENEWAL.next_event(days)


SECONDS = np.unique(RENEWAL.simulate(400, 1).round(6))
BEGAN = np.datetime64("2024-03-10T06:58", "us")  # New York's clocks change two minutes later
DATES = BEGAN + np.rint(SECONDS * 1e6).astype("timedelta64[us]")


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.tolist(),
        pd.Series(DATES),
        pd.DatetimeIndex(DATES, tz="UTC").tz_convert("America/New_York"),
        pl.Series(DATES),
        pl.Series(DATES).dt.replace_time_zone("UTC").dt.convert_time_zone("America/New_York"),
    ],
    ids=lambda dates: type(dates).__name__,
)
def test_dates_are_seconds_from_the_first_or_from_the_origin(dates):
    fit, later = sh.fit(dates), SECONDS[1:] - SECONDS[0]
    assert fit.params == pytest.approx(sh.fit(later).params, rel=1e-4)
    assert RENEWAL.residuals(dates) == pytest.approx(RENEWAL.residuals(later), abs=1e-6)
    assert RENEWAL.compensator(dates, DATES[-1]) == pytest.approx(
        RENEWAL.compensator(later, later[-1])
    )
    end = dt.datetime(2024, 3, 10, 7, 5, tzinfo=dt.UTC)
    whole = sh.fit(dates, end, origin="2024-03-10T01:58-05:00")
    assert whole.params == pytest.approx(sh.fit(SECONDS, 420).params, rel=1e-4)


def test_durations_columns_of_paths_and_the_other_checks():
    expected = sh.fit(SECONDS).params
    assert sh.fit(pd.Series(DATES - BEGAN)).params == pytest.approx(expected, rel=1e-4)
    frame = pl.DataFrame({"time": DATES, "day": np.arange(len(DATES)) // 200})
    days = frame.group_by("day", maintain_order=True).agg("time")["time"]
    plain = [own[1:] - own[0] for own in np.split(SECONDS, range(200, len(SECONDS), 200))]
    for column in (days, frame.to_pandas().groupby("day")["time"].apply(list)):
        assert sh.fit(column).params == pytest.approx(sh.fit(plain).params, rel=1e-4)
    waits = np.concatenate([np.diff(own, prepend=0) for own in plain])
    assert sh.burstiness(days) == pytest.approx(sh.burstiness(np.cumsum(waits)), rel=1e-3)
    totals = [RENEWAL.compensator(own, own[-1]) for own in plain]
    assert sh.uniformity_test(RENEWAL, days).total == pytest.approx(sum(totals))
    assert sh.fit_nonparametric(DATES).events == len(DATES) - 1
    with pytest.raises(InputError, match="takes one path"):
        sh.criticality_test(days)
    with pytest.raises(InputError, match="one column of dates"):
        sh.fit(frame.select("time", again="time"))


def test_a_first_event_far_from_zero_is_named():
    with pytest.raises(InputError, match="since 1970, give origin"):
        sh.fit(SECONDS + 1.7e9)
    with pytest.warns(UserWarning, match="give origin"):
        sh.fit(SECONDS + 2000)
    found = sh.fit(SECONDS + 2**20, 2**20 + 400, origin=2**20)
    assert found.params == pytest.approx(sh.fit(SECONDS, 400).params, rel=1e-3)
    with pytest.raises(InputError, match="before observation began"):
        sh.fit(SECONDS, origin=100)
    with pytest.raises(InputError, match="missing"):
        sh.fit(np.append(DATES, np.datetime64("NaT")))
    with pytest.raises(InputError, match="origin must be one too"):
        sh.fit(DATES, origin=3)


@pytest.mark.parametrize("family", ["weibull", "omori", "piecewise", "types"])
def test_over_blocks_the_sandwich_of_a_right_model_is_the_usual_error(family):
    model = FAMILIES[family][0]
    model = sh.Model(sh.Periodic(50, [2.0, 0.5]), KERNEL) if family == "piecewise" else model
    path = model.simulate(3000, 1)
    times, types = path if model.names else (path, None)
    fit = sh.fit(times, 3000, types=types, start=model)
    assert fit.sandwich(100).std_errors == pytest.approx(fit.std_errors, rel=0.3)
    with pytest.raises(ParameterError, match="from 2"):
        fit.sandwich(1)


def test_a_truncated_kernels_sandwich_is_that_of_the_whole_kernel():
    times = RENEWAL.simulate(1500, 1)
    whole, truncated = sh.fit(times).sandwich(100), sh.fit(times, parents=60).sandwich(100)
    assert truncated.std_errors == pytest.approx(whole.std_errors, rel=0.02)
