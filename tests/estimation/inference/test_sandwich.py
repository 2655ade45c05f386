"""Sandwich intervals cover where the usual ones do not."""

import pytest

from benchmarks.inference import sandwich_coverage, unequal_days


def test_coverage_when_the_days_come_from_different_models():
    usual, sandwich = sandwich_coverage(unequal_days, 60)["rate"]
    assert usual < 0.6
    assert sandwich == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / 60) ** 0.5)
