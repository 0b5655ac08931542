"""Long work shows its progress to a person, and not to a log."""

import io
import os
import sys
import threading

import pytest

from toolkit import Analysis, progress, progress_bars, show_progress
from toolkit.simulation import in_parallel, simulate
from toolkit_balance import Univariate
from toolkit_models import FogartyHasegawa

WORK = {
    "Preparing": lambda analysis: analysis.test(),
    "Testing": lambda analysis: analysis.decide(),
    "Summary": lambda analysis: analysis.summary(),
    "Solving": lambda analysis: analysis.test(),
    "Sensitivity value": lambda analysis: analysis.sensitivity_value(),
    "Residual sensitivity value": lambda analysis: analysis.residual_sensitivity_value(),
    "Interval": lambda analysis: analysis.confidence_interval(),
    "Curve": lambda analysis: analysis.curve(iter([2, 3])),
    "Frontier": lambda analysis: analysis.frontier([4]),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch, pairs):
    monkeypatch.setattr(progress_bars, "_PATIENCE", 0)

    def run(work, stream):
        monkeypatch.setattr(sys, "stderr", stream)
        work(Analysis(pairs, FogartyHasegawa(3, 2), balance=Univariate("x")))
        return stream.getvalue()

    yield run
    show_progress(True)


@pytest.mark.parametrize("name", WORK)
def test_a_bar_shows_in_a_terminal_alone_and_can_be_turned_off(shown, name):
    assert name in shown(WORK[name], Terminal())
    assert shown(WORK[name], io.StringIO()) == ""
    show_progress(False)
    assert shown(WORK[name], Terminal()) == ""


def test_a_step_that_never_reports_is_named_on_the_one_bar(shown, monkeypatch):
    monkeypatch.setattr(progress_bars, "_PATIENCE", 0.01)
    named = threading.Event()

    class Watcher(Terminal):
        def write(self, text):
            if "Outer" in text and "1/3" in text and "Inner" in text:
                named.set()
            return super().write(text)

    def work(_):
        with progress("Outer", total=3) as advance:
            advance()
            with progress("Inner"):
                assert named.wait(60)

    text = shown(work, Watcher())
    assert "\n" not in text
    assert text.rstrip("\r").rpartition("\r")[2].isspace()


def test_quick_work_stays_silent(shown, monkeypatch):
    monkeypatch.setattr(progress_bars, "_PATIENCE", 3600)
    assert shown(WORK["Interval"], Terminal()) == ""


def test_a_simulation_without_progress_hides_the_bars_of_its_analyses(shown):
    def work(analysis):
        simulate(lambda rng: analysis.study, {"a": lambda _: analysis}, runs=2, progress=False)

    assert shown(work, Terminal()) == ""


def test_workers_show_no_bar(shown, monkeypatch):
    from joblib import parallel_config

    def step(_):
        with progress("Working"):
            pass

    def in_threads(_):
        with parallel_config(backend="threading"):
            in_parallel(step, range(2), n_jobs=2)

    assert "Working" in shown(step, Terminal())
    assert shown(in_threads, Terminal()) == ""
    monkeypatch.setattr(progress_bars, "_process", os.getppid())  # As after a fork.
    assert shown(step, Terminal()) == ""
