"""A program written against a release keeps working: every name that it may use is still here."""

import json
from pathlib import Path

import pytest

from tests.released import surface
from tests.servers import Broker, wait_until
from tests.serving import Desk, Embedded, make_ticks

RELEASES = sorted((Path(__file__).parents[1] / "fixtures" / "released").glob("*/surface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)


def bare(names):
    return [name.rstrip("=") for name in names]


def breaks(then, now):
    """Why a call that fitted the signature `then` might not fit `now`."""
    old, new = (called["positional"] + called["keyword"] for called in (then, now))
    if bare(now["positional"])[: len(then["positional"])] != bare(then["positional"]):
        yield "positional arguments moved"
    yield from (f"{name} is gone" for name in bare(old) if name not in bare(new))
    yield from (f"{name} is needed" for name in new if name[-1] != "=" and name not in old)


@each_release
def test_python_names_and_arguments(release):
    then, now = json.loads(release.read_text())["python"], surface.python()
    assert not then.keys() - now.keys()
    broken = {name: list(breaks(called, now[name])) for name, called in then.items() if called}
    assert not {name: reasons for name, reasons in broken.items() if reasons}


def test_a_changed_signature_is_noticed():
    then = {"positional": ["a", "b="], "keyword": ["c="]}
    assert not list(breaks(then, {"positional": ["a", "b=", "d="], "keyword": ["c=", "e="]}))
    assert list(breaks(then, {"positional": ["b", "a"], "keyword": []})) == [
        "positional arguments moved",
        "c is gone",
        "b is needed",
    ]


@each_release
@pytest.mark.parametrize("part", ["commands", "metrics"])
def test_flags_and_metrics(release, part):
    then, now = json.loads(release.read_text())[part], getattr(surface, part)()
    assert {name: now.get(name) for name in then} == then


def test_topics_routes_and_keys(tmp_path):
    fields = "symbol time price seq intensity p_next hazard wait_median p_exogenous"
    fields += " branching_ratio p_exceed var_95 es_95 var_99 es_99 model_version"
    wanted = {
        "forecasts/A": fields.split(),
        "current/A": fields.split(),
        "streamhawkes/desk/status": ["name", "version", "state", "problem", "topics"],
    }
    with (
        Broker(tmp_path) as broker,
        Desk(broker, *wanted) as desk,
        Embedded(broker, tmp_path / "state", name="desk", update_every=0.1) as service,
    ):
        desk.send("A", *make_ticks(1), topic="ticks/A")
        for topic, keys in wanted.items():
            wait_until(lambda topic=topic: desk.on(topic), topic)
            assert set(keys) <= desk.as_sent(topic)[-1].keys()
        assert service.get("/healthz") == service.get("/readyz") == (200, "ok\n")
        assert service.metric("ticks_accepted_total") == 1
