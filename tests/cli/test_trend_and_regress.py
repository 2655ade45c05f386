import json

import numpy as np
import polars as pl
import pytest

import streamhawkes as sh
from streamhawkes.estimation.nonparametric.fit import fit_nonparametric
from streamhawkes.process.components.trends import Periodic

CYCLE = sh.Model(Periodic(100.0, [0.5, 4.0, 1.0]), sh.Exponential(0.4, 0.1))
ORIGIN = 1_700_000_030


@pytest.fixture(scope="module")
def times():
    return np.unique(CYCLE.simulate(600.0, seed=1).round(6))


@pytest.fixture
def events(times, tmp_path):
    pl.DataFrame({"time": times}).write_csv(tmp_path / "events.csv")
    return tmp_path / "events.csv"


@pytest.fixture
def ticks(tmp_path):
    frames = []
    for day, rate in enumerate([1.0, 3.0, 1.0, 3.0]):
        seconds = sh.Model(sh.Poisson(rate), CYCLE.kernel).simulate(200.0, seed=day)
        stamps = (ORIGIN + 86_400 * day) * 10**9 + (seconds * 1e9).astype(np.int64)
        frames.append(pl.DataFrame({"time": stamps, "price": 100.0}))
    pl.concat(frames).write_csv(tmp_path / "ticks.csv")
    days = {"day": [f"2023-11-{day}" for day in range(14, 18)], "$news$": ["calm", "$busy$"] * 2}
    pl.DataFrame(days).write_csv(tmp_path / "days.csv")
    return tmp_path / "ticks.csv", "--by", "day", "--table", tmp_path / "days.csv"


def test_trend_gives_the_librarys_estimate_with_bands(cli, events, times, tmp_path):
    options = "--end", 600, "--smoother", "cosine", "--disorder", "entropy", "--terms", 14
    plot = tmp_path / "trend.svg"
    done = cli("trend", events, *options, "--bootstrap", 50, "--seed", 1, "--plot", plot, "--json")
    found = json.loads(done.stdout)
    fit = fit_nonparametric(times, 600.0, smoother="cosine", disorder="entropy", terms=14)
    assert found["baseline"] == pytest.approx(fit.baseline)
    band = fit.bootstrap(50, seed=1).band("baseline")
    assert np.array(found["bootstrap"]["bands"]["baseline"]) == pytest.approx(band)
    assert sum(found["chi_squared"]["counts"]) == len(times)
    assert "95% band" in plot.read_text()


@pytest.mark.parametrize(
    "options",
    [
        ("--excitation", "power"),
        ("--baseline", "linear", "--order", 0),
        ("--baseline", "piecewise", "--knots", "0,200,450"),
    ],
)
def test_every_trend_is_drawn_and_replays(cli, events, tmp_path, options):
    model, plot = tmp_path / "model.json", tmp_path / "trend.png"
    done = cli("trend", events, *options, "--out", model, "--plot", plot)
    assert "residuals: chi-squared" in done.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")
    first = pl.read_csv(cli("replay", events, "--model", model, "--out", "-").stdout.encode())[0]
    expected = sh.load_model(model).baseline.rate(first["time"].item())
    assert first["intensity"].item() == pytest.approx(expected)


def test_a_cycle_fitted_to_timestamps_streams_in_phase(cli, times, tmp_path):
    stamps = ORIGIN * 10**9 + np.append(0, np.round(times * 1e9).astype(np.int64))
    file, model = tmp_path / "ticks.csv", tmp_path / "model.json"
    pl.DataFrame({"time": stamps, "price": 100.0}).write_csv(file)
    cli("trend", file, "--baseline", "periodic", "--period", "100s", "--knots", 3, "--out", model)
    replayed = pl.read_csv(cli("replay", file, "--model", model, "--out", "-").stdout.encode())
    fitted = sh.fit(times, baseline="periodic", period=100, knots=3).model
    expected = fitted.filter(times).intensity
    assert replayed["intensity"].to_numpy()[20:] == pytest.approx(expected[19:], rel=1e-4)


def test_trading_days_to_a_model_that_starts_the_engine(cli, ticks, tmp_path):
    model, plot = tmp_path / "model.json", tmp_path / "days.svg"
    done = cli(
        *("regress", *ticks, "--covariates", "$news$", "--support", "2s", "--intervals", 4),
        *("--compare", "--bootstrap", 4, "--for", "$news$=$busy$", "--horizon", "1s"),
        *("--out", model, "--plot", plot, "--json"),
    )
    found = json.loads(done.stdout)
    for name, truth in {"intercept": 3.0, "$news$=calm": -2.0}.items():
        assert abs(found["params"][name] - truth) < 4 * found["std_errors"][name]
    baseline = found["params"]["intercept"]
    assert found["prediction"]["p_event"] == pytest.approx(1 - np.exp(-baseline))
    assert list(found["comparison"]) == ["none", "constant", "exponential", "spline"]
    assert "Residuals with constant excitation" in plot.read_text()
    replayed = pl.read_csv(cli("replay", ticks[0], "--model", model, "--out", "-").stdout.encode())
    assert replayed["intensity"][0] == pytest.approx(baseline)


def test_the_bladder_table_from_the_command_line(cli, reference_data, tmp_path):
    table = reference_data / "bladder1.csv", "--covariates", "treatment,number,size", "--pad", 0.5
    done = cli("regress", *table, "--excitation", "constant", "--plot", tmp_path / "bladder.png")
    assert "log-likelihood -713.08" in done.stdout
    assert "treatment=thiotepa" in done.stdout
    assert "added 0.5 to 15 paths" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("trend", "--baseline", "cubic"), "--baseline cannot be 'cubic': input should be"),
        (("trend", "--period", "5"), "--period is not for a nonparametric"),
        (("trend", "--baseline", "linear", "--bootstrap", "5"), "only for a nonparametric"),
        (("trend", "--bandwidth", "5min"), "a number in the data's unit"),
        (("trend", "--decays", "a,b"), "--decays takes numbers"),
        (("trend", "--bootstrap", "1"), "2 or more replications"),
        (("trend", "--bootstrap", "2", "--seed", "-1"), "--seed"),
        (("trend", "--workers", "1"), "--workers is for --bootstrap"),
        (("trend", "--end", "5"), "at least 20 events"),
        (("trend", "--plot", "x.bmp"), "cannot draw"),
        (("regress",), "no path column"),
        (("regress", "--by", "day"), "bare numbers"),
        (("regress", "--by", "symbol", "--pad", "1"), "--pad is not for ticks"),
        (("regress", "--excitation", "none", "--order", "2"), "--order is for a spline"),
        (("regress", "--for", "x=1"), "--for needs --horizon or --out"),
    ],
)
def test_a_mistake_gets_one_line(cli, events, arguments, message):
    done = cli(arguments[0], events, *arguments[1:])
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr.splitlines()[-1]


def test_an_input_is_never_overwritten(cli, events):
    events = events.rename(events.with_suffix(".json"))
    before = events.read_bytes()
    assert "would be overwritten" in cli("trend", events, "--out", events).stderr
    assert events.read_bytes() == before
