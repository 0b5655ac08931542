"""The packages leave Python's warning filters alone, because all threads share them."""

import ast

import pytest

from tests.paths import ROOT

WRITERS = {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings", "suppress_warnings"}
# tests/toolkit/simulation/test_workers.py shows that no other thread feels what this one writes.
EXEMPT = ROOT / "toolkit" / "simulation" / "filters.py"


def writes(source):
    for node in ast.walk(ast.parse(source)):
        name = getattr(node, "attr", None) or (isinstance(node, ast.alias) and node.name)
        if name in WRITERS:
            yield name


@pytest.mark.parametrize("package", ["toolkit", "toolkit_models", "toolkit_balance"])
def test_no_source_file_changes_the_warning_filters(package):
    files = set((ROOT / package).rglob("*.py")) - {EXEMPT}
    assert files
    assert [(file.name, name) for file in files for name in writes(file.read_text())] == []


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n    with warnings.catch_warnings(action='ignore'):\n        pass",
        "import warnings as w\nw.filterwarnings('ignore')",
        "from warnings import simplefilter as quiet",
    ],
)
def test_a_change_of_the_filters_is_found(source):
    assert list(writes(source))
