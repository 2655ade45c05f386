import dataclasses

import numpy as np
import pytest

import streamhawkes as sh
from streamhawkes.engine.refits import TailJob
from streamhawkes.errors import ParameterError
from streamhawkes.risk.tail.interface import fit_tail
from tests.engine.market import MODEL, batch, run
from tests.risk.tail_samples import clustered_bars

TIMES = MODEL.simulate(end=1e9, seed=5, max_events=3000)


def deferring(model=None, **settings):
    return sh.Engine(sh.Config(**settings), model, defer_refits=True)


def test_refits_double_their_interval_up_to_the_setting():
    _, got = run(batch(TIMES), warmup=100, refit_every=600, order=1)
    assert list(1 + np.flatnonzero(np.diff(got["model_version"]))) == [
        100,
        200,
        400,
        800,
        1400,
        2000,
        2600,
    ]


def test_zero_keeps_the_first_model():
    assert run(batch(TIMES), refit_every=0)[1]["model_version"][-1] == 1


def test_a_refit_that_scores_worse_is_counted_and_not_adopted():
    engine, got = run(batch(TIMES), MODEL, baseline="poisson", order=1, refit_every=2000)
    status = engine.status("A")
    assert (status.arrival_refits.worse, status.model, got["model_version"][-1]) == (1, MODEL, 1)


def test_a_failed_fit_is_explained_and_tried_again():
    engine, got = run(batch(TIMES[:15]), warmup=10, order=5)
    assert "needs at least 13 events" in engine.status("A").why_no_model
    assert np.isnan(got["intensity"]).all()
    assert np.isfinite(engine.update_batch(batch(TIMES[15:30])).columns["intensity"][-1])


def test_a_late_result_is_caught_up_and_an_overtaken_one_ignored():
    engine = deferring(warmup=100)
    engine.update_batch(batch(TIMES[:250]))
    first, second = engine.take_jobs()
    assert engine.status("A").why_no_model == "the first fit is running"
    assert [engine.adopt(job.run()) for job in (second, first)] == ["adopted", "stale"]
    expected = engine.status("A").model.filter(TIMES[:251]).intensity[-1]
    assert engine.update(sh.Tick("A", TIMES[250])).intensity == pytest.approx(expected, rel=1e-4)


def test_an_unanswered_job_comes_again_after_a_restore():
    engine = deferring(warmup=100)
    engine.update_batch(batch(TIMES[:150]))
    restored = sh.Engine.restore(engine.snapshot(), defer_refits=True)
    (job,) = restored.take_jobs()
    restored.adopt(job.failed("the worker crashed"))
    assert restored.status("A").why_no_model == "no fit yet: the worker crashed"
    assert not sh.Engine.restore(restored.snapshot(), defer_refits=True).take_jobs()


def test_reconfigure_changes_the_schedule_but_not_the_state():
    engine = deferring(MODEL, refit_every=0)
    engine.update_batch(batch(TIMES[:1000]))
    other = dataclasses.replace(MODEL, baseline=sh.Poisson(1))
    engine.reconfigure(engine.config.replace(refit_every=500), other)
    engine.update_batch(batch(TIMES[1000:1600]))
    assert [job.seen for job in engine.take_jobs()] == [1500]
    assert engine.update(sh.Tick("B", 0.0)).intensity == 1
    with pytest.raises(ParameterError, match=r"lookahead was 1\.0 and is now 2\.0"):
        engine.reconfigure(engine.config.replace(lookahead=2))


@pytest.mark.parametrize(("wider", "outcome"), [(1.15, "adopted"), (4, "worse")])
def test_a_tail_refit_is_turned_down_only_for_more_than_noise(monkeypatch, wider, outcome):
    bars = clustered_bars(500)
    current = fit_tail(bars, "adaptive", 0.9, None)
    refit = dataclasses.replace(current, excess_scale=current.excess_scale * wider)
    assert refit.score(bars) < current.score(bars)
    monkeypatch.setattr("streamhawkes.engine.refits.fit_tail", lambda *_: refit)
    assert TailJob("A", "tail", 500, bars, current, "adaptive", 0.9).run().outcome == outcome
