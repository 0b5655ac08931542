"""What was written against a release still runs, and its sound numbers stay the same."""

import json
from pathlib import Path

import pytest
from pytest import approx

from tests.project.test_docs import run_page
from tests.releases.analyses import numbers

FOLDER = Path(__file__).parent
RECORDED = json.loads((FOLDER / "numbers_0.2.0.json").read_text())
CORRECTED = {
    # The search for the worst tail goes further.
    "few-pairs lowered both dose scaled two-sided test",
    "few-pairs skewed average dose sparse two-sided test",
    "few-pairs skewed both rank sparse greater test",
    "triples skewed both adjusted scaled two-sided test",
    # In strata, odds between their bounds are tried.
    "large-strata binary odds shifted sparse two-sided test",
    "large-strata normal odds joint-any unadjusted two-sided test",
    "large-strata rounded odds shifted hotelling two-sided test",
    "strata rounded odds accurate scaled two-sided sensitivity_value",
    # A balance test of the weak null failed the truth too often, and now has a margin.
    "full normal adaptive weak-shifted x two-sided confidence_interval",
    "full rounded assignments weak-shifted learned two-sided test",
    "full rounded both weak-shifted learned two-sided test",
    "full skewed rosenbaum-3 weak learned two-sided confidence_interval",
    "pairs skewed average weak-bounded split two-sided confidence_interval",
    "pairs skewed odds weak-dose learned greater sensitivity_value",
    "pairs skewed rosenbaum weak-normal scaled two-sided test",
    "triples normal both weak-dose scaled greater test",
}


@pytest.mark.parametrize("name", sorted(RECORDED.keys() - CORRECTED))
def test_an_analysis_gives_its_recorded_numbers(name):
    new, old = numbers(name), RECORDED[name]
    assert new[:2] == approx(old[:2], rel=1e-4, abs=1e-12, nan_ok=True)  # Falsified gives nan.
    assert new[2:] == old[2:]


@pytest.mark.parametrize("name", sorted(CORRECTED))
def test_a_corrected_analysis_only_claims_less(name):
    new, old = numbers(name), RECORDED[name]
    if name.endswith("interval"):
        assert new[0] <= old[0] + 1e-4
        assert new[1] >= old[1] - 1e-4
    else:
        assert new[0] < old[0] if name.endswith("value") else new[0] > old[0]


@pytest.mark.parametrize("page", sorted(FOLDER.glob("*.md")), ids=lambda page: page.stem)
def test_released_plug_ins_print_what_they_did(page, capsys):
    run_page(page, capsys)
