"""A new installation interprets small problems, and gives the compiled kernels' answers."""

import importlib.util
import json
import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest
from pytest import approx

from tests.paths import ROOT
from tests.toolkit import small_analyses
from toolkit import compilation
from toolkit.simulation import in_parallel

SOURCE = """
from toolkit import compiled

@compiled
def shift(x, by=1.0):
    for j in range(len(x)):
        x[j] += 1.0
        x[j] += ratio(1.0, by)
    return x[0], len(x)

@compiled
def ratio(a, b):
    return a / b
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import some kernels afresh, as each process of one new installation would."""
    monkeypatch.setenv("TOOLKIT_ALWAYS_COMPILE", "0")
    (path := tmp_path / "trial.py").write_text(SOURCE)

    def load(name="toolkit.trial"):
        spec = importlib.util.spec_from_file_location(name, path)
        monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return load


def test_every_kernel_gives_the_same_analyses_in_both_modes(tmp_path):
    new = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "TOOLKIT_ALWAYS_COMPILE": "0"}
    command = [sys.executable, "-m", small_analyses.__name__]
    found = json.loads(subprocess.check_output(command, cwd=ROOT, env=new))
    assert found["compiled"] == [], "These kernels fail as Python."
    assert found["missed"] == [], "Add a small analysis that reaches these kernels."
    for interpreted, compiled in zip(found["numbers"], small_analyses.numbers(), strict=True):
        assert interpreted[:2] == approx(compiled[:2], rel=1e-9)
        assert interpreted[2:] == compiled[2:]


def test_a_small_call_is_interpreted_and_returns_plain_numbers(load):
    kernels, x = load(), np.zeros(2)
    first, size = kernels.shift(x)
    assert (first, type(first), size, x.tolist()) == (2.0, float, 2, [2.0, 2.0])
    assert not kernels.shift.signatures
    assert not kernels.ratio.signatures


def test_an_error_in_python_is_undone_and_the_compiled_code_answers(load):
    shift, x = load().shift, np.zeros(2)
    assert shift(x, 0.0) == (np.inf, 2)
    assert shift.signatures
    x = np.zeros(2)
    assert compilation.interpret(shift, (x, 0.0), 60) is compilation.ABANDONED
    assert x.tolist() == [0, 0]


def test_an_attempt_stops_when_its_time_is_up(load):
    assert compilation.interpret(load().shift, (np.zeros(2),), 0) is compilation.ABANDONED


def test_processes_share_the_time_spent_and_then_the_cache(load):
    load().ratio._compile_for_args._tally.add(60)
    for is_cached in (False, True):
        ratio = load().ratio
        assert ratio(1.0, 2.0) == 0.5
        assert ratio.signatures
        assert bool(ratio.stats.cache_hits) == is_cached


@pytest.mark.parametrize("name", ["own_kernels", "toolkit.matching.trial"])
def test_the_kernels_of_users_and_of_designs_are_never_interpreted(load, name):
    ratio = load(name).ratio
    ratio(1.0, 2.0)
    assert ratio.signatures


def test_simulations_are_never_interpreted(load):
    ratio = load().ratio
    assert in_parallel(lambda b: ratio(1.0, b), [2.0]) == [0.5]
    assert ratio.signatures


def test_a_kernel_is_still_one_of_numba(load):
    ratio = load().ratio
    assert ratio.py_func(1, 2) == pickle.loads(pickle.dumps(ratio))(1.0, 2.0) == 0.5
    assert numba.njit(lambda b: ratio(1.0, b))(0.0) == np.inf
