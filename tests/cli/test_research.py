"""fit, check, forecast and simulate, on files of bare event times."""

import csv
import json

import numpy as np
import polars as pl
import pytest

import streamhawkes as sh
from tests.process.test_multi import PAIR

TRUTH = sh.Model(sh.Weibull(0.6, 1.0), sh.Exponential(0.4, 2.0))
PARAMS = "shape=0.6,scale=1,branching=0.4,mean=2"
PUBLISHED = ("--end", 35064, "--params", "shape=0.314,scale=22.2,mean=1266,branching=0.512")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(cli):
    def result(*arguments):
        done = cli(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return result


@pytest.fixture
def times():
    drawn = TRUTH.simulate(300, seed=1)
    pl.DataFrame({"time": drawn}).write_csv("events.csv")
    return drawn


@pytest.fixture
def pair():
    times, types = PAIR.simulate(300, seed=2)
    pl.DataFrame({"time": times, "kind": np.array(PAIR.names)[types]}).write_csv("pair.csv")
    sh.save_model(PAIR, "pair.json")
    return times, types


def test_the_earthquakes_give_the_reference_values(run, reference_data, reference):
    quakes, known = reference_data / "japan_quakes.csv", reference["japan_quakes"]
    fit, names = run("fit", quakes, "--end", 35064), ["shape", "scale", "mean", "branching"]
    assert [fit["params"][k] for k in names] == pytest.approx(known["mle_weibull"]["par"], 1e-3)
    assert [fit["std_errors"][k] for k in names] == pytest.approx(known["mle_weibull"]["se"], 1e-2)
    tests = run("check", quakes, *PUBLISHED)["tests"]["times"]
    assert tests["ks"]["p_value"] == pytest.approx(0.925, abs=5e-4)
    assert (tests["lags"], round(tests["ljung_box"]["p_value"], 3)) == (26, 0.217)
    forecast = run("forecast", quakes, *PUBLISHED, "--horizons", "100,200,300,400", "--paths", 10)
    bins = np.diff([0, *(row["probability"] for row in forecast["horizons"])])
    assert bins == pytest.approx(known["next_event_weibull"]["prob_100day_bins"], abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "em"},
        {"baseline": "gamma", "order": 2, "method": "newton"},
        {"kernel": "critical", "baseline": "poisson"},
        {"kernel": "omori"},
        {"baseline": "linear"},
        {"baseline": "piecewise", "knots": 3},
        {"baseline": "periodic", "knots": 3, "period": 50},
        {"candidates": 20},
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
def test_fit_equals_the_library_and_its_saved_model_serves_every_command(run, times, options):
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    found = run("fit", "events.csv", "--end", 300, *flags, "--out", "m.json")
    expected = sh.fit(times, 300, **options)
    assert found["params"] == pytest.approx(expected.params)
    assert sh.load_model("m.json") == expected.model
    given = "events.csv", "--end", 300, "--model", "m.json"
    value = expected.model.log_likelihood(times, 300)
    assert run("check", *given)["log_likelihood"] == pytest.approx(value)
    wait = run("forecast", *given, "--paths", 5, "--horizons", 5)["next_event"]
    assert wait["median"] == pytest.approx(expected.model.next_event(times, 300).quantile(0.5))
    later = run("simulate", *given, "--span", 30, "--seed", 1)["events"]["time"]
    assert later == pytest.approx(expected.model.simulate(330, 1, history=times, start=300))
    if "candidates" not in options:
        assert run("fit", *given)["log_likelihood"] == pytest.approx(value, abs=1e-2)


def test_compare_keeps_the_best_and_holds_what_was_given(run, times):
    found = run("fit", "events.csv", "--compare", "--order", 1, "--out", "m.json")
    fits = found["comparison"]["fits"]
    assert sorted(fit["description"].split()[0] for fit in fits) == ["gamma", "poisson", "weibull"]
    assert found["aic"] == min(fit["aic"] for fit in fits)
    assert sh.load_model("m.json").params == found["params"]


def test_both_tests_reject_and_declustering_is_written(run, times):
    flags = "--test", "poisson", "--test", "critical", "--replications", 19
    tests = run("fit", "events.csv", *flags, "--decluster", "d.parquet")["tests"]
    assert tests["poisson"]["p_value"] < 1e-3
    assert tests["critical"]["p_value"] == 0.05
    table = pl.read_parquet("d.parquet")
    assert np.array_equal(table["time"], times)
    assert table["p_immigrant"].to_numpy() == pytest.approx(sh.fit(times).model.decluster(times))


def test_check_passes_the_truth_and_fails_a_wrong_model(run, cli, times):
    assert run("check", "events.csv", "--params", PARAMS, "--out", "r.jsonl")["passes"]
    assert pl.read_ndjson("r.jsonl")["residual"].to_numpy() == pytest.approx(TRUTH.residuals(times))
    assert "FAIL" in cli("check", "events.csv", "--params", "rate=1,branching=0,mean=1").stdout


def test_poisson_counts_are_poisson_and_uncertainty_widens_them(run, times):
    row = run("forecast", "events.csv", "--params", "rate=2,branching=0,mean=1", "--horizons", 50)
    count = row["horizons"][0]["count"]
    assert count == pytest.approx({"mean": 100, "median": 100, "lower": 81, "upper": 120}, abs=2)
    widths = []
    for flags in ([], ["--uncertainty"]):
        flags += ["--baseline", "poisson", "--horizons", 1500, "--paths", 200]
        count = run("forecast", "events.csv", *flags)["horizons"][0]["count"]
        widths.append(count["upper"] - count["lower"])
    assert widths[1] > 1.5 * widths[0]


def test_a_critical_line_may_end(run, cli, times):
    flags = "events.csv", "--params", "weight=1,mean=1", "--end", 301, "--paths", 20, "--next", 3
    found = run("forecast", *flags)
    never = np.exp(-np.sum(np.exp(np.append(0, times) - 301)))
    assert found["next_event"]["p_never"] == pytest.approx(never)
    assert found["next_event"]["mean"] is None
    assert found["next_events"][0]["lag"] == pytest.approx(found["next_event"]["mean_given_event"])
    assert "No event ever comes" in cli("forecast", *flags).stdout


def test_types_go_through_every_command(run, pair):
    data = "pair.csv", "--type-column", "kind", "--end", 300
    fit = run("fit", *data, "--shared-means", "--test", "poisson", "--decluster", "d.csv")
    expected = sh.fit(pair[0], 300, types=pair[1], shared_means=True)
    assert fit["branching_matrix"] == pytest.approx(expected.model.branching_matrix)
    assert fit["tests"]["poisson"]["degrees_of_freedom"] == 2
    assert pl.read_csv("d.csv").columns == ["time", "type", "p_immigrant"]
    assert len(run("fit", *data, "--compare", "--baseline", "poisson")["comparison"]["fits"]) == 4

    checked = run("check", *data, "--model", "pair.json", "--out", "r.csv")
    assert list(checked["tests"]) == ["times", "types", "times of buy", "times of sell"]
    assert checked["log_likelihood"] == pytest.approx(PAIR.log_likelihood(*pair, 300))
    forecast = run("forecast", *data, "--model", "pair.json", "--paths", 50)
    chances = [own["p_next"] for own in forecast["types"].values()]
    assert chances == pytest.approx(PAIR.next_event(*pair, 300).type_probabilities())
    drawn = run("forecast", *data, "--uncertainty", "--paths", 20)["horizons"][-1]
    by_type = sum(own["mean"] for own in drawn["count_by_type"].values())
    assert by_type == pytest.approx(drawn["count"]["mean"])
    simulated = run("simulate", "--model", "pair.json", "--end", 300, "--seed", 2)["events"]
    assert simulated["time"] == pair[0].tolist()
    assert simulated["type"] == [PAIR.names[kind] for kind in pair[1]]


@pytest.mark.parametrize("algorithm", ["clusters", "sequential", "inversion"])
def test_simulated_files_pass_the_check(run, cli, algorithm):
    done = cli("simulate", "--params", PARAMS, "--span", 500, "--seed", 3, "--algorithm", algorithm)
    with open("path.csv", "w") as file:
        file.write(done.stdout)
    assert run("check", "path.csv", "--params", PARAMS, "--significance", 0.001)["passes"]


def test_marks_go_through_every_command(run):
    marked = PARAMS + ",xi=0.2,a=1,b=0.2,delta=0.5"
    run("simulate", "--params", marked, "--span", 600, "--seed", 4, "--out", "marked.csv")
    data = "marked.csv", "--mark-column", "mark"
    fit = run("fit", *data, "--out", "m.json")
    assert abs(fit["params"]["xi"] - 0.2) < 4 * fit["std_errors"]["xi"]
    assert list(run("check", *data, "--model", "m.json")["tests"]) == ["times", "marks"]
    assert run("forecast", *data, "--model", "m.json", "--paths", 9)["params"] == fit["params"]
    large = run("fit", *data, "--mark-threshold", 1)["sample"]
    assert large["events"] == (pl.read_csv("marked.csv")["mark"] >= 1).sum()


def test_the_printed_seed_repeats_the_paths(run):
    flags = "simulate", "--params", PARAMS, "--span", 20, "--paths", 3
    first = run(*flags)
    assert run(*flags, "--seed", first["seed"]) == first
    assert np.bincount(first["events"]["path"], minlength=4)[1:].tolist() == first["counts"]


def test_an_explosive_model_is_refused_or_capped(cli, pair):
    for model in (
        ("--params", "rate=1,branching=1.5,mean=1"),
        ("--model", "pair.json", "--params", "branching[buy<-buy]=1.5"),
    ):
        refused = cli("simulate", *model, "--span", 100)
        assert (refused.returncode, refused.stdout) == (2, "")
        assert "--max-events" in refused.stderr
        capped = cli("simulate", *model, "--span", 1000, "--max-events", 50)
        assert len(capped.stdout.splitlines()) == 51
        assert "stopped early" in capped.stderr
    assert "spectral radius 1.5" in capped.stderr


def test_type_names_stay_text_in_tables_plots_and_the_terminal(cli, pair):
    names = ["=1+1", "$\\oops$\x1b[31m"]
    sh.save_model(sh.MultiModel(PAIR.baselines, PAIR.kernels, names), "odd.json")
    flags = "--model", "odd.json", "--span", 100, "--seed", 1, "--out", "odd.csv", "--plot", "o.svg"
    assert cli("simulate", *flags).returncode == 0
    with open("odd.csv") as file:
        assert {row["type"] for row in csv.DictReader(file)} == {"'=1+1", names[1]}
    labels = np.array(["=1+1", "$\\oops$[bold]"])[pair[1]]
    pl.DataFrame({"time": pair[0], "symbol": labels}).write_parquet("odd.parquet")
    done = cli("fit", "odd.parquet", "--baseline", "poisson", "--plot", "o.svg")
    assert "rate[$\\oops$[bold]]" in done.stdout


@pytest.mark.parametrize("command", ["fit", "check", "forecast", "simulate"])
@pytest.mark.parametrize("data", [["events.csv"], ["pair.csv", "--type-column", "kind"]])
def test_each_command_prints_and_draws(cli, times, pair, tmp_path, command, data):
    extra = {"forecast": ["--paths", 50], "simulate": ["--span", 20]}.get(command, [])
    done = cli(command, *data, *extra, "--baseline", "poisson", "--plot", "picture.svg")
    assert done.returncode == 0, done.stderr
    words = {"fit": "AIC", "check": "Ljung-Box", "forecast": "95% interval", "simulate": "time"}
    assert words[command] in done.stdout
    titles = {"fit": "Excitation", "check": "Q-Q", "forecast": "Hazard", "simulate": "Simulated"}
    assert titles[command] in (tmp_path / "picture.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit missing.csv", "missing.csv"),
        ("fit events.csv --end 3", "needs at least 5 events"),
        ("fit events.csv --start 400", "must end after it starts"),
        ("fit events.csv --end soon", "--end must be a number"),
        ("fit events.csv --baseline wobble", "baseline cannot be 'wobble'"),
        ("fit events.csv --baseline periodic", "needs its period"),
        ("fit events.csv --shared-means", "for several event types"),
        ("fit events.csv --events moves", "needs prices"),
        ("fit events.csv --type-column nope", "nope"),
        ("fit events.csv --out nowhere/m.json", "no such folder"),
        ("fit events.csv --out events.csv", "end events.csv in .json"),
        ("fit events.csv --decluster events.csv", "would be overwritten"),
        ("check *.csv --out events.csv", "would be overwritten"),
        ("fit events.csv --plot a.doc", "cannot draw"),
        ("fit pair.csv --type-column kind --kernel omori", "kernel must be exponential"),
        ("fit pair.csv --type-column kind --model pair.json --symbols buy", "'sell' has no events"),
        ("check events.csv --model pair.json", "give --type-column"),
        ("check pair.csv --type-column kind --params " + PARAMS, "one event type"),
        ("check events.csv --params shape=1", "take --params shape, scale, branching, mean"),
        ("check events.csv --params shape", "name=number"),
        ("check events.csv --params rate=-1,branching=0,mean=1", "must be finite and positive"),
        ("check events.csv --params " + PARAMS + ",xi=0.1,a=1", "give --mark-column"),
        ("forecast events.csv --horizons 1d", "a number in the data's unit"),
        ("forecast events.csv --level 95", "--level cannot be '95': input should be less than 1"),
        ("forecast events.csv --uncertainty --params " + PARAMS, "needs a fit"),
        ("simulate --span 5", "give a model"),
        ("simulate --params " + PARAMS, "give --span"),
    ],
)
def test_a_mistake_gets_one_line(cli, times, pair, arguments, message):
    done = cli(*arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.splitlines()[-1].startswith("error: ")
    assert message in done.stderr.splitlines()[-1]


def test_an_unknown_type_is_named(cli, pair):
    pl.DataFrame({"time": [1.0, 2.0], "kind": ["buy", "hold"]}).write_csv("other.csv")
    done = cli("check", "other.csv", "--type-column", "kind", "--model", "pair.json")
    assert "unknown type 'hold': the types are 'buy', 'sell'" in done.stderr
