"""From ticks to events in Python, with days as paths and a saved daily clock."""

import json

import numpy as np
import polars as pl
import pytest

import streamhawkes as sh

MODEL = sh.Model(sh.Poisson(0.02), sh.Exponential(0.5, 5.0))
MONDAY, DAY, OPEN, SESSION = 1_704_672_000, 86_400, 9 * 3600, 6 * 3600
DAYS = [MODEL.simulate(SESSION, seed).round(6) for seed in range(4)]


def trades(seconds):
    stamps = MONDAY * 10**9 + np.rint(seconds * 1e6).astype(np.int64) * 1000
    return pl.DataFrame({"time": stamps.astype("datetime64[ns]"), "price": 10.0})


TICKS = trades(np.concatenate([k * DAY + OPEN + np.append(0, own) for k, own in enumerate(DAYS)]))


def test_ties_and_closures_are_settled_and_counted():
    events = sh.to_events(pl.concat([TICKS, TICKS[5:8]]).sort("time"))
    assert events.left_out == {
        "starting the clock": 1,
        "reopening after a closure": 3,
        "merged as ties": 3,
    }
    assert np.diff(events.times, prepend=0) == pytest.approx(
        np.concatenate([np.diff(day, prepend=0) for day in DAYS]), abs=1e-6
    )
    assert events.fit().params == sh.fit(events.times, events.end).params


def test_each_day_is_a_path(cli, tmp_path):
    for path, day in zip(sh.to_events(TICKS, by_day=True).paths, DAYS, strict=True):
        assert (*path.times, path.end) == pytest.approx((*day, day[-1]), abs=1e-6)
    TICKS.write_csv(file := tmp_path / "A.csv")
    options = file, "--by-day", "--baseline=poisson", "--json"
    found = json.loads(cli("fit", *options, "--sandwich", "--plot", tmp_path / "a.png").stdout)
    expected = sh.fit(DAYS, baseline="poisson")
    assert found["params"] == pytest.approx(expected.params, rel=1e-3)
    assert found["std_errors"] == pytest.approx(expected.sandwich().std_errors, rel=0.02)
    checked = json.loads(cli("check", *options).stdout)
    assert checked["log_likelihood"] == pytest.approx(expected.log_likelihood, abs=1e-3)
    forecast = json.loads(cli("forecast", *options, "--paths=10").stdout)
    assert forecast["next_event"]["mean"] == pytest.approx(
        expected.model.next_event(DAYS[-1]).mean(), rel=1e-3
    )


def test_a_market_that_never_closes_has_days_from_midnight():
    events = sh.to_events(trades(OPEN + np.append(0, MODEL.simulate(2 * DAY, 1))), by_day=True)
    assert [path.end for path in events.paths[:-1]] == pytest.approx([DAY - OPEN, DAY])


def test_the_clock_is_saved_with_the_model_and_applied(cli, tmp_path):
    truth = sh.Model(sh.Periodic(DAY, [0.01, 0.05, 0.1, 0.02]), sh.Exponential(0.1, 5.0))
    ticks, model = trades(truth.simulate(3 * DAY, 1)[500:]), tmp_path / "model.json"
    ticks.write_csv(file := tmp_path / "A.csv")
    fitted = cli("fit", file, "--time-of-day", "--baseline=poisson", "--out", model, "--json")
    checked = json.loads(cli("check", file, "--model", model, "--json").stdout)
    assert checked["log_likelihood"] == pytest.approx(json.loads(fitted.stdout)["log_likelihood"])
    loaded = sh.load_model(model)
    assert json.loads(model.read_text())["version"] == 2
    assert loaded.clock.pace(0.55 * DAY) > 4 * loaded.clock.pace(0.05 * DAY)
    engine = sh.Engine(sh.Config(risk="off"), model=loaded)
    noon = engine.update(sh.Tick("A", (MONDAY + 12 * 3600 + 450) * 10**9, 10.0))
    assert noon.intensity == pytest.approx(
        loaded.baseline.rate * loaded.clock.pace(43_650), rel=0.02
    )
    assert sh.Engine.restore(engine.snapshot()).model == loaded

    sh.save_model(MODEL, model)
    assert json.loads(model.read_text())["version"] == 1
    sh.save_model(MODEL, model, loaded.clock)
    assert sh.load_model(model).clock == loaded.clock
