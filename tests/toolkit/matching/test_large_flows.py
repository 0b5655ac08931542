"""A match that is large enough for a process of its own works wherever a small one does."""

import os
import signal
import sys

import numpy as np
import pytest
from pylmcf import pylmcf_cpp

from toolkit import SolverError
from toolkit.matching import flow, full_match


def match():
    rng = np.random.default_rng(0)
    frame = {"z": rng.random(80) < 0.3, "a": rng.normal(size=80), "b": rng.normal(size=80)}
    return full_match(frame, "z", ["a", "b"])


@pytest.fixture
def expected(monkeypatch):
    """The match as a small one. From then on, every match counts as large."""
    small = match()
    monkeypatch.setattr(flow, "_MOST_ARCS_IN_PROCESS", 0)
    return small


def test_the_child_copes_with_odd_paths_start_up_scripts_and_printing(
    expected, monkeypatch, tmp_path
):
    (tmp_path / "sitecustomize.py").write_text("import sys; print('Hello'); sys.stdin.read()")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path, None, b"bytes", str(tmp_path)])
    monkeypatch.setattr(flow, "_CHILD", f"print('Hello', flush=True)\n{flow._CHILD}print('Bye')")
    monkeypatch.setattr(pylmcf_cpp, "lmcf_cost_scaling", None)  # So only the child can solve.
    assert np.array_equal(match(), expected)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (sys, "executable", None),
        (sys, "executable", ""),
        (sys, "executable", os.path.join("absent", "python")),
        (flow, "_CHILD", "import a_module_that_only_the_parent_finds"),
        (flow, "_CHILD", "pass"),
    ],
)
def test_where_no_child_works_the_match_is_made_in_this_process(
    expected, monkeypatch, owner, name, value
):
    monkeypatch.setattr(owner, name, value)
    assert np.array_equal(match(), expected)


@pytest.mark.parametrize(("name", "value"), [("frozen", True), ("executable", "spreadsheet")])
def test_an_application_that_embeds_python_is_not_started_again(expected, monkeypatch, name, value):
    monkeypatch.setattr(sys, name, value, raising=False)
    monkeypatch.setattr(flow.subprocess, "run", None)
    assert np.array_equal(match(), expected)


@pytest.mark.skipif(os.name != "posix", reason="only POSIX reports the signal that ended a process")
@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SolverError)]
)
@pytest.mark.usefixtures("expected")
def test_a_child_that_is_stopped_stops_the_match(monkeypatch, number, error):
    script = f"import signal as s; s.signal({number:d}, s.SIG_DFL); s.raise_signal({number:d})"
    monkeypatch.setattr(flow, "_CHILD", script)
    with pytest.raises(error):
        match()
