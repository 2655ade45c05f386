import tracemalloc

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.engine.backtest import ledger
from streamhawkes.engine.backtest.contest import Outcomes
from streamhawkes.engine.backtest.ledger import Ledger
from streamhawkes.engine.backtest.trace import MAX_SAMPLES, Trace

FIELDS = ("time", "intensity", "log_score", "log_score_poisson", "log_score_hawkes", "residual")


def outcomes(residuals):
    events = np.ones(len(residuals), [(name, "f8") for name in FIELDS])
    events["residual"] = residuals
    return Outcomes(events, np.empty(0), [])


@given(st.lists(st.integers(0, 5000), max_size=6))
def test_a_trace_samples_the_running_total_however_it_is_fed(cuts):
    rows, trace = np.random.default_rng(0).normal(size=(5000, 2)), Trace(2)
    for part in np.split(np.arange(5000), sorted(cuts)):
        trace.add(part, rows[part])
    assert trace.stride == 8
    np.testing.assert_array_equal(trace.times, np.arange(7, 5000, 8))
    np.testing.assert_array_equal(trace.totals, rows.cumsum(axis=0)[7::8])


def test_memory_stops_growing_with_the_events(monkeypatch):
    monkeypatch.setattr(ledger, "MAX_RESIDUALS", 25_000)
    residuals, book = np.random.default_rng(0).random(2_000_000), Ledger()
    tracemalloc.start()
    for part in np.split(residuals, 200):
        book.add(outcomes(part))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 500_000
    assert len(book.trace.times) <= MAX_SAMPLES
    np.testing.assert_allclose(book.residuals(), residuals[-25_000:], atol=1e-7)


def test_an_event_without_a_finite_score_is_counted():
    some, book = outcomes([np.nan, 0.5, 0.5, 0.5]), Ledger()
    some.events["log_score_hawkes"][1], some.events["log_score"][2] = np.nan, -np.inf
    book.add(some)
    assert (book.trace.count, book.not_compared, len(book.residuals())) == (1, 2, 3)
