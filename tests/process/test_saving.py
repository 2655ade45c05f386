import json
from pathlib import Path

import pytest

import streamhawkes as sh
from streamhawkes.errors import InputError, ParameterError
from streamhawkes.process import saving
from streamhawkes.process.components.marks import MarkovPareto

# Written by release 0.1.0. Later releases must read them as they are: never regenerate them.
STORED = Path(__file__).parent.parent / "fixtures" / "models"
TIMES, MARKS, END = [0.4, 0.5, 2.0, 2.1, 2.15, 4.0], [1.0, 0.2, 3.0, 0.5, 0.1, 2.0], 5.0


def test_a_stored_model_opens_whole():
    marks = MarkovPareto(xi=0.15, a=1.0, b=0.2, delta=0.8)
    expected = sh.Model(sh.Gamma(2.5, 0.4), sh.Exponential(0.5, 0.3), marks)
    assert sh.load_model(STORED / "version_1.json") == expected


def test_a_stored_clock_opens_whole():
    model = sh.load_model(STORED / "version_2.json")
    assert model.params == {"shape": 0.5, "scale": 2.0, "branching": 0.4, "mean": 3.0}
    assert model.clock.pace([0, 18_000, 40_000, 62_000]) == pytest.approx([0.4, 1.6, 0.8, 0.4])


def test_every_stored_part_still_means_the_same():
    stored = json.loads((STORED / "version_1_parts.json").read_text())
    names = set()
    for entry in stored:
        model = saving.model_from_dict(entry["model"])
        found = model.log_likelihood(TIMES, END, marks=MARKS if model.marks else None, tolerance=0)
        assert found == pytest.approx(entry["log_likelihood"], abs=1e-9)
        names |= {part.name for part in (model.baseline, model.kernel, model.marks) if part}
    assert names == set(saving._PARTS)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"version": 3}, InputError, "upgrade streamhawkes"),
        ({"format": "other"}, InputError, "not a streamhawkes model"),
        ({"baseline": {"type": "os.system"}}, ParameterError, "unknown model part"),
        ({"baseline": {"type": "gamma", "shape": 1}}, InputError, "malformed"),
        ({"baseline": {"type": "poisson", "rate": -1}}, ParameterError, "rate must be"),
        ({"baseline": {"rate": 1}}, InputError, "lacks 'type'"),
        ({"kernel": {"type": "poisson", "rate": 1}}, ParameterError, "needs a kernel"),
        ({"kernel": 3}, InputError, "malformed"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, change, error, message):
    saved = json.loads((STORED / "version_1.json").read_text()) | change
    (tmp_path / "model.json").write_text(json.dumps(saved))
    with pytest.raises(error, match=message):
        sh.load_model(tmp_path / "model.json")
