"""Every file in spec/ is found and checked, so a new model needs no new test."""

from pathlib import Path

import pytest

import kinegen as kg

SPECS = sorted(path for path in (Path(__file__).parents[2] / "spec").glob("*.py") if not path.name.startswith("_"))


@pytest.mark.parametrize("path", SPECS, ids=lambda path: path.stem)
def test_kernels_agree_with_the_analysis(path):
    report = kg.check(path, strict=True)
    assert {finding.part for finding in report.findings} >= {"rate", "jacobian", "spectrum", "growth"}


def test_specs_are_found():
    assert len(SPECS) >= 9
