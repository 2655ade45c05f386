"""Times that are known only to a clock's step."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import streamhawkes as sh
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.estimation.censoring.imputation import Imputation
from streamhawkes.estimation.preprocessing.samples import censored
from streamhawkes.process.sample import Sample

HAWKES = sh.Model(sh.Poisson(0.5), sh.Exponential(0.6, 0.3))
FAST, SLOW = sh.Exponential(0.4, 0.3), sh.Exponential(0.05, 1.0)
PAIR = sh.MultiModel([sh.Poisson(0.4), sh.Weibull(0.7, 2.0)], [[FAST, SLOW], [FAST, FAST]])
MARKED = sh.Model(sh.Poisson(0.5), FAST, sh.MarkovPareto(0.1, 1.0, 0.0, 1.0))


def assert_recovers(fit, model):
    assert fit.converged
    for name, error in fit.std_errors.items():
        assert np.isnan(error) or abs(fit.params[name] - model.params[name]) < 3.5 * error, name
    assert fit.model.branching_ratio == pytest.approx(model.branching_ratio, abs=0.1)


@pytest.mark.parametrize(
    ("model", "rounding"),
    [
        (HAWKES, np.floor),
        (sh.Model(sh.Weibull(0.6, 1.0), sh.Exponential(0.6, 2.0)), np.ceil),
        (sh.Model(sh.Linear(0.2, 0.0003, 2000), sh.Exponential(0.6, 0.5)), np.ceil),
    ],
)
def test_rounded_simulations_give_the_true_parameters(model, rounding):
    stamps = rounding(model.simulate(2000, 1))
    fit = sh.fit(stamps, 2000, baseline=model.baseline.name, ties="censor")
    assert_recovers(fit, model)
    assert not fit.at_bounds
    assert sh.check_residuals(fit.residuals()).passes(0.001)


def test_with_types_marks_and_paths():
    times, types = PAIR.simulate(4000, 1)
    ranks = np.lexsort([types, np.ceil(times)])  # the order within a stamp is lost
    as_fitted = sh.MultiModel([sh.Weibull(1.0, 2.5), PAIR.baselines[1]], PAIR.kernels)
    assert_recovers(sh.fit(np.ceil(times), 4000, types=types[ranks], ties="censor"), as_fitted)
    times, marks = zip(*(MARKED.simulate(700, seed) for seed in range(3)), strict=True)
    stamps = [np.ceil(own) for own in times]
    assert_recovers(sh.fit(stamps, 700, marks=marks, baseline="poisson", ties="censor"), MARKED)


@pytest.mark.parametrize(
    "model",
    [HAWKES, sh.Model(sh.Weibull(0.7, 1.0), FAST), sh.Model(sh.Gamma(2.0, 0.5), FAST), PAIR],
)
def test_the_sampler_and_the_likelihood_against_plain_integration(model):
    stamps, random = np.array([1.0, 1.0, 2.0, 4.0]), np.random.default_rng(0)
    types = np.array([0, 1, 1, 0]) if model.names else None
    points = stamps - stats.qmc.Sobol(4, rng=random).random(2048)
    logs = [
        model.log_likelihood(
            np.sort(t), end=30.0, **{} if types is None else {"types": types[t.argsort()]}
        )
        for t in points
    ]
    weights = np.exp(np.array(logs) - max(logs))
    chain = Imputation(censored(Sample(stamps, 30.0, None, types, model.names), 1.0))
    chain.use(model)
    orders = 1 if model.names else 2  # of the two events in the first step
    expected = max(logs) + np.log(weights.mean() / orders)
    assert chain.log_likelihood()[0] == pytest.approx(expected, abs=0.08)
    means = np.mean([chain.draw(3).times for _ in range(3000)], axis=0)
    assert means == pytest.approx(weights @ np.sort(points) / weights.sum(), abs=0.025)


def test_merging_warns_only_where_it_distorts():
    times = HAWKES.simulate(2000, 1)
    with pytest.warns(UserWarning, match="clock is coarse"):
        merged = sh.fit(np.ceil(times), baseline="poisson", ties="merge")
    assert merged.params["branching"] < 0.3
    assert "censor the ties" in merged.summary()
    assert not sh.fit(np.repeat(times.round(6), 2), baseline="poisson", ties="merge").warnings


def test_the_commands_censor_bare_events_and_doubt_merged_trades(cli, tmp_path):
    stamps = np.floor(HAWKES.simulate(2000, 1))
    pl.DataFrame({"time": stamps}).write_csv(bare := tmp_path / "bare.csv")
    outputs = "--out", (model := tmp_path / "m.json"), "--plot", tmp_path / "fit.png"
    found = json.loads(cli("fit", bare, "--baseline=poisson", "--json", *outputs).stdout)
    assert found["sample"]["censored"]
    assert found["params"]["branching"] == pytest.approx(0.6, abs=0.07)
    assert json.loads(
        cli("check", bare, "--model", model, "--significance=0.001", "--json").stdout
    )["passes"]
    trades = pl.DataFrame({"time": stamps.astype(int) + 1_700_000_000, "price": 10.0})
    trades.write_csv(priced := tmp_path / "trades.csv")
    assert "clock is coarse" in cli("fit", priced).stdout
    found = json.loads(cli("fit", priced, "--baseline=poisson", "--ties=censor", "--json").stdout)
    assert found["params"]["branching"] == pytest.approx(0.6, abs=0.07)


def test_the_poisson_test_on_stamps():
    bursty = sh.Model(sh.Weibull(0.5, 1.0), sh.Exponential(0.4, 3.0))
    for model, is_poisson in ((HAWKES, True), (bursty, False)):
        test = sh.poisson_immigration_test(np.ceil(model.simulate(800, 1)), ties="censor")
        assert (test.p_value > 0.01) == is_poisson


def test_what_cannot_be_censored_is_refused():
    stamps = np.ceil(HAWKES.simulate(100, 1))
    with pytest.raises(ParameterError, match="step is for"):
        sh.fit(stamps, step=1)
    with pytest.raises(ParameterError, match="step must be positive"):
        sh.fit(np.ones(30), ties="censor")
    with pytest.raises(InputError, match="sorted"):
        sh.fit(stamps[::-1], ties="censor")
    with pytest.raises(InputError, match="last stamp"):
        sh.fit(stamps, 50, ties="censor")
