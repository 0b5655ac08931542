"""Ctrl-C stops a simulation, and is never counted or stored as a run."""

import itertools
import signal
import warnings
from contextlib import suppress

import joblib
import pytest

from tests.unmatched import by_rank, matched, table
from toolkit import Analysis, DataWarning, Study
from toolkit.simulation import in_parallel, power_curve, read_checkpoint, simulate
from toolkit_balance import Calibrated, Univariate
from toolkit_models import Rosenbaum


@pytest.fixture(autouse=True)
def _default_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def disguised():
    raise SystemError("A kernel returned a result with an exception set.") from KeyboardInterrupt()


def grouped():
    member = SystemError()
    member.__context__ = KeyboardInterrupt()
    raise ExceptionGroup("Several failed.", [RuntimeError(), member])


def swallowed():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def replaced():
    swallowed()
    raise RuntimeError("Training stopped.")


each_way = pytest.mark.parametrize("interrupt", [disguised, grouped, swallowed, replaced])


def on_call(number, interrupt, function):
    calls = itertools.count()

    def interrupted(*arguments):
        if next(calls) == number:
            interrupt()
        return function(*arguments)

    return interrupted


def pairs(rng):
    return Study.from_differences(rng.normal(0.5, 1, 50))


def analyse(study):
    return Analysis(study, Rosenbaum(1.5))


@each_way
@pytest.mark.parametrize("place", ["generator", "analysis", "evidence"])
def test_an_interrupted_run_is_not_stored(interrupt, place, tmp_path, monkeypatch):
    generator = on_call(2, interrupt, pairs) if place == "generator" else pairs
    analysis = on_call(2, interrupt, analyse) if place == "analysis" else analyse
    if place == "evidence":
        monkeypatch.setattr(Analysis, "test", on_call(2, interrupt, Analysis.test))
    with pytest.raises(KeyboardInterrupt):
        simulate(generator, {"a": analysis}, runs=6, checkpoint=tmp_path / "runs")
    assert read_checkpoint(tmp_path / "runs").loc[0, ["runs", "failed"]].tolist() == [2, 0]


@each_way
def test_a_power_curve_stops_in_its_trial_run(interrupt):
    with pytest.raises(KeyboardInterrupt):
        power_curve(on_call(0, interrupt, pairs), {"a": analyse}, [1, 2], runs=2)


@each_way
def test_a_calibration_stops(interrupt):
    balance = Calibrated(Univariate("x"), on_call(2, interrupt, by_rank), "e", draws=8)
    with pytest.raises(KeyboardInterrupt):
        balance.parts(matched(table()))


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_an_interrupt_on_a_worker_reaches_the_caller(backend):
    with joblib.parallel_config(backend=backend), pytest.raises(KeyboardInterrupt):
        simulate(lambda rng: disguised(), {"a": float}, runs=4, n_jobs=2)


def test_stopping_early_draws_no_warning_from_joblib():
    with (
        joblib.parallel_config(backend="threading"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        with pytest.raises(KeyboardInterrupt):
            in_parallel(float, range(50), n_jobs=2, on_answer=lambda answer: disguised())
    assert caught == []


def test_an_interrupt_that_the_caller_is_handling_does_not_stop_a_new_simulation():
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.warns(DataWarning, match="failed in 3 of 3"):
            simulate(lambda rng: 1 / 0, {"a": float}, runs=3)


def test_a_handler_of_the_callers_own_still_decides():
    heard = []
    signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    try:
        answers = in_parallel(lambda item: signal.raise_signal(signal.SIGINT), range(2))
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    assert len(answers) == len(heard) == 2
