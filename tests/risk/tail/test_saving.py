import json
from pathlib import Path

import pytest

from streamhawkes.errors import StreamHawkesError
from streamhawkes.risk.tail.interface import fit_tail, tail_from_dict
from tests.risk.tail_samples import ADAPTIVE, FIXED, adaptive, clustered_bars

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.mark.parametrize("kind", ["adaptive", "fixed"])
def test_a_fit_is_repeatable_and_survives_json(kind):
    first, second = (fit_tail(clustered_bars(300, 60), kind, 0.9) for _ in range(2))
    assert tail_from_dict(json.loads(json.dumps(first.to_dict(), allow_nan=False))) == second


@pytest.mark.parametrize("model", [adaptive(bar_seconds=60.0, price_step=0.25), FIXED])
def test_version_1_still_opens(model):
    saved = json.loads((FIXTURES / f"tail_{model.kind}_v1.json").read_text())
    assert tail_from_dict(saved) == model


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"format": "other"}, "not a streamhawkes tail model"),
        ({"version": 99}, "upgrade streamhawkes"),
        ({"kind": ["adaptive"]}, "unknown kind"),
        ({"kind": "fixed"}, "malformed"),
        ({"unit": 0}, "unit must be positive"),
        ({"coupling": -1}, "coupling must be 0 or more"),
        ({"xi": 1.0}, "xi must be below 1"),
        ({"shape": "1"}, "shape must be a number"),
        ({"threshold": float("nan")}, "threshold must be finite"),
    ],
)
def test_a_damaged_model_is_refused_with_the_cause(change, reason):
    with pytest.raises(StreamHawkesError, match=reason):
        tail_from_dict(ADAPTIVE.to_dict() | change)
