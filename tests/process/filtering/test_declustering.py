import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamhawkes as sh
from tests.naive.kernels import p_immigrant
from tests.naive.renewal import labellings


@given(
    family=st.sampled_from([sh.Weibull, sh.Gamma]),
    shape=st.floats(0.2, 5),
    branching=st.floats(0, 0.9),
    gaps=st.lists(st.floats(1e-3, 3), min_size=1, max_size=6),
    quiet=st.sampled_from([0.0, 0.01, 4.0]),
)
def test_smoothed_probabilities_match_enumeration(family, shape, branching, gaps, quiet):
    model = sh.Model(family(shape, 1.3), sh.Exponential([branching, 0.05], [0.4, 3.0]))
    times = np.cumsum(gaps)
    expected = p_immigrant(labellings(model, times, times[-1] + quiet))
    found = model.decluster(times, times[-1] + quiet, tolerance=0)
    assert found == pytest.approx(expected, abs=1e-10)


def test_dropping_candidates_changes_little_and_hindsight_much():
    model = sh.Model(sh.Weibull(3.0, 1.2), sh.Exponential(0.5, 1.0))
    times = model.simulate(400, 1)
    smoothed = model.decluster(times, 400)
    assert smoothed == pytest.approx(model.decluster(times, 400, tolerance=0), abs=1e-6)
    assert abs(smoothed - model.filter(times).p_immigrant).max() > 0.1


def test_without_children_every_event_is_an_immigrant():
    model = sh.Model(sh.Weibull(0.5, 1.0), sh.Exponential(0.0, 1.0))
    assert model.decluster([1.0, 1.1, 9.0]) == pytest.approx(1.0)
    assert len(model.decluster([], 5.0)) == 0
