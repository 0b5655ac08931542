"""Resuming a simulation, and never mixing the runs of two."""

import dataclasses
import json
import shutil
import subprocess
import sys
import types
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from tests.fixtures.checkpoint_design import ANALYSES, at_gamma, generator
from tests.paths import FIXTURES
from toolkit import Analysis, DataWarning, SharpNull, Study, ToolkitWarning
from toolkit.simulation import NullDraws, WorstCase, read_checkpoint, simulate
from toolkit_models import Rosenbaum

AS_IS = {"a": lambda u: u}
THRESHOLD = 0.5


def uniform(rng):
    return rng.random()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.fixture
def version_1(path):
    return Path(shutil.copy(FIXTURES / "checkpoint_version_1.jsonl", path))


def check_refused(path, generator, analyses, change):
    """The simulation resumes until `change` is called; then the file is refused and kept."""
    run = partial(simulate, generator, analyses, checkpoint=path)
    run(runs=6)
    assert_frame_equal(run(runs=7), run(runs=7, checkpoint=None))
    before = path.read_bytes()
    change()
    with pytest.raises(ValueError, match="other settings"):
        run(runs=8)
    assert path.read_bytes() == before


def test_an_interrupted_simulation_makes_only_its_first_runs_again(path):
    made = []

    def interrupting(rng):
        made.append(rng.bit_generator.seed_seq.spawn_key[0])
        if len(made) == 13:
            raise KeyboardInterrupt
        return rng.random()

    expected = simulate(uniform, AS_IS, runs=20, alpha=0.5)
    run = partial(simulate, interrupting, AS_IS, runs=20, alpha=0.5, checkpoint=path)
    with pytest.raises(KeyboardInterrupt):
        run()
    with path.open("a") as file:
        file.write('{"run": 12, "outc')
    assert read_checkpoint(path).loc[0, "runs"] == 12
    assert_frame_equal(run(), expected)
    assert made == [*range(13), *range(5), *range(12, 20)]
    assert_frame_equal(read_checkpoint(path), expected)


def null_draws(seed, gamma):
    return NullDraws(generator(np.random.default_rng(seed)), WorstCase(Rosenbaum(gamma)))


@pytest.mark.parametrize(
    "change",
    [
        {"rng": 1},
        {"alpha": 0.051},
        {"checkpoint_key": "another"},
        {"analyses": {"a": at_gamma(2.01)}},
        {"analyses": {"b": at_gamma(2)}},
        {"analyses": {"a": lambda study: Analysis(study, Rosenbaum(2), null=SharpNull(1))}},
        {"generator": null_draws(0, 3)},
        {"generator": null_draws(1, 2)},
    ],
)
def test_runs_of_other_settings_are_never_mixed_in(path, change):
    def settings():
        return {"generator": null_draws(0, 2), "analyses": {"a": at_gamma(2)}, "checkpoint": path}

    simulate(**settings(), runs=1)
    assert simulate(**settings(), runs=5).loc[0, "runs"] == 5
    with pytest.raises(ValueError, match="other settings"):
        simulate(**settings() | change, runs=6)


def test_a_changed_global_is_seen(path, monkeypatch):
    change = partial(monkeypatch.setitem, globals(), "THRESHOLD", 0.6)
    check_refused(path, uniform, {"a": lambda u: u * THRESHOLD}, change)


def test_a_value_imported_inside_a_function_is_seen(path, monkeypatch):
    module = types.SimpleNamespace(EFFECT=0.1)
    monkeypatch.setitem(sys.modules, "my_settings", module)

    def draw(rng):
        from my_settings import EFFECT

        return Study.from_differences(rng.normal(EFFECT, 1, 200))

    check_refused(path, draw, ANALYSES, partial(setattr, module, "EFFECT", 0.11))


def test_an_attribute_set_on_a_function_is_seen(path):
    def analyse(study):
        return Analysis(study, Rosenbaum(analyse.gamma))

    analyse.gamma = 1.5
    check_refused(path, generator, {"a": analyse}, partial(setattr, analyse, "gamma", 1.51))


def test_a_frames_index_is_seen(path):
    effects = pd.DataFrame({"effect": [0.0, 0.5]}, index=["null", "alternative"])

    def draw(rng):
        return Study.from_differences(rng.normal(effects.loc["null", "effect"], 1, 200))

    check_refused(path, draw, ANALYSES, partial(setattr, effects, "index", effects.index[::-1]))


def test_a_change_is_seen_where_both_pvalues_are_zero(path):
    analyses = {"a": at_gamma(1)}
    study = Study.from_differences(np.random.default_rng(0).normal(5, 1, 4000))
    assert Analysis(study, Rosenbaum(1.1)).test().pvalue == 0
    check_refused(path, lambda rng: study, analyses, partial(analyses.update, a=at_gamma(1.1)))


@dataclasses.dataclass
class Record:
    values: object


@pytest.mark.parametrize(
    "wrap",
    [
        lambda x: x,
        lambda x: {"x": [(float(x[0]), "text", None, object())]},
        lambda x: Record(x.astype(str)),
        lambda x: pd.DataFrame({"a": [1, 2]}, index=x),
        lambda x: pd.Series(pd.to_datetime(x, unit="D", utc=True)),
        lambda x: pl.DataFrame({"x": x, "label": ["a", None]}),
    ],
)
def test_other_data_are_seen_even_when_no_pvalue_shows_them(path, wrap):
    shift = [0]
    draw, change = lambda rng: wrap(rng.random(2) + shift[0]), partial(shift.insert, 0, 0.001)
    check_refused(path, draw, {"a": lambda data: 0.5}, change)


def test_a_generator_that_uses_a_scipy_distribution_resumes(path):
    def draw(rng):
        stats.t.rvs(3)  # Moves the global state that the distribution holds.
        return Study.from_differences(stats.t.rvs(30, 0.2, size=300, random_state=rng))

    simulate(draw, ANALYSES, runs=6, checkpoint=path)
    assert_frame_equal(
        simulate(draw, ANALYSES, runs=9, checkpoint=path), simulate(draw, ANALYSES, runs=9)
    )


def test_rewritten_code_and_rounding_do_not_matter(path):
    simulate(uniform, AS_IS, runs=6, checkpoint=path)
    rewritten = simulate(lambda r: r.random() * (1 + 1e-14), {"a": float}, runs=9, checkpoint=path)
    assert rewritten.loc[0, "runs"] == 9


def test_failures_replay_whatever_their_message(path):
    def fail(u):
        raise ValueError(next(messages))

    messages = iter(range(100))
    for runs in (2, 3):
        with pytest.warns(DataWarning, match="failed in"):
            assert (
                simulate(uniform, {"a": fail}, runs=runs, checkpoint=path).loc[0, "failed"] == runs
            )
    with pytest.raises(ValueError, match="in place of 'failed"):
        simulate(uniform, AS_IS, runs=4, checkpoint=path)


def test_another_process_can_resume(path):
    script = """
import sys
from toolkit.simulation import simulate

draw = lambda rng: dict.fromkeys(set("abcdef"), rng.random())
simulate(draw, {"a": lambda u: u["a"]}, runs=int(sys.argv[1]), checkpoint=sys.argv[2])
"""
    for runs in "35":
        subprocess.run([sys.executable, "-c", script, runs, path], check=True)
    assert read_checkpoint(path).loc[0, "runs"] == 5


def test_a_version_1_file_opens_and_resumes_in_its_own_format(version_1):
    assert_frame_equal(read_checkpoint(version_1), simulate(generator, ANALYSES, runs=30))
    with pytest.warns(ToolkitWarning, match="20 replayed runs agree, but that check is weaker"):
        table = simulate(generator, ANALYSES, runs=33, checkpoint=version_1)
    assert_frame_equal(table, simulate(generator, ANALYSES, runs=33))
    header, *records = map(json.loads, version_1.read_text().splitlines())
    assert header["version"] == 1
    assert [set(record) for record in records] == [{"run", "outcomes"}] * 33


@pytest.mark.parametrize(
    "change", [{"rng": 1}, {"analyses": ANALYSES | {"gamma 1.6": at_gamma(2)}}, {"analyses": AS_IS}]
)
def test_a_version_1_file_of_other_settings_is_refused_and_still_opens(version_1, change):
    before = version_1.read_bytes()
    with pytest.raises(ValueError, match=r"the release that wrote it.*read_checkpoint"):
        simulate(generator, **{"analyses": ANALYSES} | change, runs=33, checkpoint=version_1)
    assert version_1.read_bytes() == before
    assert read_checkpoint(version_1)["runs"].tolist() == [30, 30]


def test_a_file_without_its_first_runs_is_refused(path):
    simulate(uniform, AS_IS, runs=7, checkpoint=path)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([lines[0], *lines[6:]]))
    with pytest.raises(ValueError, match="first runs"):
        simulate(uniform, AS_IS, runs=7, checkpoint=path)


HARMLESS = {
    "blank lines": lambda data: b"\n" + data.replace(b"\n", b"\n \t\n") + b"\n",
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "byte order mark": lambda data: data.decode().encode("utf-8-sig"),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "NULs": lambda data: data + bytes(4096),
    "NULs and a newline": lambda data: data + bytes(9) + b"\n",
    "no final newline": lambda data: data[:-1],
    "NULs for the final newline": lambda data: data[:-1] + bytes(9),
    "a repeated run": lambda data: data + data.splitlines(keepends=True)[-1],
}


@pytest.mark.parametrize("touch", HARMLESS.values(), ids=HARMLESS)
def test_a_checkpoint_that_was_touched_harmlessly_keeps_every_run(path, touch):
    run = partial(simulate, uniform, AS_IS, alpha=0.5)
    run(runs=7, checkpoint=path)
    path.write_bytes(touch(path.read_bytes()))
    assert_frame_equal(read_checkpoint(path), run(runs=7))
    assert_frame_equal(run(runs=10, checkpoint=path), run(runs=10))
    assert_frame_equal(read_checkpoint(path), run(runs=10))


@pytest.mark.parametrize("touch", HARMLESS.values(), ids=HARMLESS)
def test_a_version_1_file_that_was_touched_harmlessly_opens_whole(version_1, touch):
    expected = read_checkpoint(version_1)
    version_1.write_bytes(touch(version_1.read_bytes()))
    assert_frame_equal(read_checkpoint(version_1), expected)


@pytest.mark.parametrize("ending", [b"", b"\n", bytes(5)])
def test_a_checkpoint_that_was_cut_at_any_byte_resumes(path, ending):
    run = partial(simulate, uniform, {"\N{GREEK SMALL LETTER GAMMA}": lambda u: u / 1e7}, runs=1)
    run(checkpoint=path)
    whole = path.read_bytes()
    for size in range(len(whole) - 1):
        path.write_bytes(whole[:size] + ending)
        run(checkpoint=path)
        assert path.read_bytes().split() == whole.split()
        assert read_checkpoint(path).loc[0, "rejected"] == 1


def test_a_checkpoint_with_half_a_header_holds_no_run(path):
    path.write_text('{"format": "matched-sens')
    with pytest.raises(ValueError, match="no finished run"):
        read_checkpoint(path)


@pytest.mark.parametrize(
    ("number", "line"),
    [
        (7, b'{"run": 5, "outc'),
        (7, b'{"run": 5, "outcomes": {"a": "rejectd"}}'),
        (7, b'{"run": 5, "outcomes": {"b": "rejected"}}'),
        (7, b'{"run": "5", "outcomes": {"a": "rejected"}}'),
        (7, b'{"run": 5, "outcomes": {"a": "failed: \xff"}}'),
        (7, b'{"run": 4, "outcomes": {"a": "falsified"}}'),
        (8, b'{"run": 6, "outcomes": oops}'),
        (8, b"my notes"),
    ],
)
def test_a_damaged_line_is_named_and_the_file_left_alone(path, number, line):
    run = partial(simulate, uniform, AS_IS, runs=7, checkpoint=path)
    expected, lines = run(), path.read_bytes().splitlines(keepends=True)
    lines[number - 1] = line + b"\n"
    path.write_bytes(b"".join(lines))
    with pytest.raises(ValueError, match=f"damaged in line {number}"):
        run()
    assert path.read_bytes() == b"".join(lines)
    path.write_bytes(b"".join(lines[: number - 1] + lines[number:]))
    assert_frame_equal(run(), expected)


@pytest.mark.parametrize(
    "content", [b'{"format": "mine", "ver', b'{"a": 1}', b"{\n}\n", b"[1, 2", b"7", b"\x89PNG\0\0"]
)
def test_someone_elses_short_file_is_not_taken_for_a_cut_header(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not a simulation checkpoint"):
        simulate(uniform, AS_IS, runs=1, checkpoint=path)
    assert path.read_bytes() == content


def test_other_files_are_refused_and_left_alone(path):
    path.write_text('{"format": "matched-sensitivity simulation", "version": 3}\n')
    with pytest.raises(ValueError, match="version 3"):
        read_checkpoint(path)
    path.write_text("my notes")
    with pytest.raises(ValueError, match="not a simulation checkpoint"):
        simulate(uniform, AS_IS, runs=1, checkpoint=path)
    assert path.read_text() == "my notes"
