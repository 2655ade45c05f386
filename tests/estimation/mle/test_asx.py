"""The thesis's application to Australian stocks."""

import numpy as np
import polars as pl
import pytest

import streamhawkes as sh
from benchmarks.reproduce.thesis_asx import losses_of, value_at_risk


@pytest.fixture(scope="module")
def losses(reference_data):
    return losses_of(pl.read_csv(reference_data / "asx_daily.csv.gz", try_parse_dates=True), "JBH")


def test_the_fit_is_that_of_an_independent_implementation(losses):
    expected = {"shape": 1.545, "scale": 27.83, "mean": 30.16, "branching": 0.605, "delta": 0.669}
    found = losses.fit("weibull").params
    assert losses.threshold == pytest.approx(2.413, abs=5e-4)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_a_days_var_comes_from_earlier_days_alone(losses):
    sizes = sh.MarkovPareto(0.1, 1.2, 0.13, 0.6)
    model = sh.Model(sh.Gamma(2.0, 12.0), sh.Exponential(0.6, 30.0), sizes)
    found = value_at_risk(model, losses, 0.99)
    for day in np.flatnonzero(losses.percent > losses.threshold)[-3:]:
        times, marks = losses.exceedances(day)
        chance = model.next_event(times, day, marks=marks).probability(1.0)
        beyond = 1 + 0.1 * (found[day] - losses.threshold) / (1.2 + 0.13 * marks[-1])
        assert chance * beyond**-10 == pytest.approx(0.01, rel=1e-4)
