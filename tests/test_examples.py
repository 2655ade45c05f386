"""The scripts in examples/ run, find what they should, and draw their pictures."""

import runpy
import sys
from pathlib import Path

import pytest
from PIL import Image

EXAMPLES = Path(__file__).parent.parent / "examples"
FINDINGS = {
    "aftershocks": lambda found: found["fit"].params["power"] == pytest.approx(1.3, abs=0.15),
    "day_of_trades": lambda found: found["fit"].converged and found["widest"] > 1.5,
    "book_risk": lambda found: (
        0.005 < len(found["breaches"]) / len(found["days"]) < 0.015
        and found["hedged"].var_99 < found["now"].var_99 / 2
    ),
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    assert FINDINGS[script.stem](runpy.run_path(str(script), run_name="__main__"))
    shown = script.with_suffix(".png")
    with Image.open(shown.name) as drawn, Image.open(shown) as stored:
        assert drawn.size == stored.size
