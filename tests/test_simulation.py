"""The generators and the runner."""

import json
import subprocess
import sys
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.designs import matched_frame, study_of
from tests.simulations import sharp_size
from tests.simulations.command import size_limit
from toolkit import Analysis, DataError, DataWarning, SharpNull
from toolkit.matching import standardized_differences
from toolkit.simulation import NullDraws, PaperDesign, WorstCase, read_checkpoint, simulate
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum

quietly = partial(simulate, progress=False)
ANALYSES = {
    "plain": lambda study: Analysis(study, Rosenbaum(2)),
    "constrained": lambda study: Analysis(study, Rosenbaum(1.2), balance=Univariate("x")).test(),
    "bare": lambda study: Analysis(study, Rosenbaum(2)).test().pvalue,
}
THRESHOLD = 0.5


def generator(rng):
    return study_of(matched_frame(40, seed=rng.integers(2**31), effect=1))


def uniform(rng):
    return rng.random()


def above_threshold(u):
    return float(u > THRESHOLD)


def test_the_papers_design_reproduces_its_mean_differences_after_matching():
    design, rng, rows = PaperDesign(), np.random.default_rng(0), []
    for _ in range(60):
        study = design(rng)
        frame = {name: study.column(name) for name in (*design.covariates, "z", "set")}
        rows.append(standardized_differences(frame, "z", design.covariates, "set")["after"])
    assert np.abs(rows).max() < 0.2
    assert np.abs(rows).mean(axis=0) == approx([0.088, 0.099, 0.042, 0.048, 0.110], abs=0.02)


@pytest.mark.parametrize(("model", "noise"), [(1, "logistic"), (2, "norm"), (3, "t")])
def test_the_three_models_differ_in_their_noise(model, noise):
    from scipy import stats

    frame = PaperDesign(model=model, units=200_000).unmatched(0)
    expected = getattr(stats, noise)(*[3] * (noise == "t")).cdf(frame["phi"] - 2)
    low = frame["phi"] < 0.5
    assert frame["z"][low].mean() == approx(expected[low].mean(), abs=0.003)
    assert frame["x4"].var() == approx(1, abs=0.02)


def test_hidden_bias_appears_in_scenario_two_alone():
    def bias(scenario):
        f = PaperDesign(scenario=scenario, units=100_000, effect=0).unmatched(0)
        return np.corrcoef(
            f["z"], f["y"] - f["x1"] - f["x2"].abs() - 0.2 * (f["x3"] ** 3 + f["x5"])
        )[0, 1]

    assert abs(bias(1)) < 0.015 < 0.04 < bias(2)


def test_null_draws_follow_the_given_probabilities(study):
    truth = WorstCase(Rosenbaum(3))(study)
    assert study.to_rows(truth) == approx(
        Analysis(study, Rosenbaum(3), solver="separable").test().probabilities
    )
    draws = [NullDraws(study, study.to_rows(truth))(seed) for seed in range(2000)]
    assert np.mean([draw.treatment for draw in draws], axis=0) == approx(truth, abs=0.05)
    assert np.array_equal(draws[0].outcome, study.outcome)
    assert np.array_equal(draws[0].treated_counts, study.treated_counts)
    with pytest.raises(DataError, match="add up in each set"):
        NullDraws(study, np.full(len(study), 0.5))(0)


def test_size_on_a_slice_of_the_sharp_null_simulation():
    draws = NullDraws(sharp_size.DESIGN(0), sharp_size.TRUTHS["worst case"])
    analyses = sharp_size.analyses(
        {name: sharp_size.FIXED[name] for name in ("no constraint", "Univariate")}
    )
    analyses["gamma too small"] = partial(Analysis, model=Rosenbaum(2))
    *valid, invalid = quietly(draws, analyses, runs=300)["rejected_or_falsified"]
    assert max(valid) <= size_limit(300) < invalid


def test_the_table_holds_rates_and_their_standard_errors(capsys):
    table = simulate(generator, ANALYSES, runs=30).set_index("analysis")
    assert "30/30" in capsys.readouterr().err
    rate = table.loc["plain", "rejected"]
    assert 0 < rate == table.loc["bare", "rejected"] < 1
    assert table.loc["plain", "rejected_se"] == approx(np.sqrt(rate * (1 - rate) / 30))
    assert table.loc["constrained", "falsified"] > 0
    assert table["rejected_or_falsified"].to_numpy() == approx(
        table["rejected"] + table["falsified"]
    )


def test_failed_runs_are_counted_and_reported():
    analyses = {
        "fragile": lambda u: 0.0 / (u < 0.5),
        "sound": above_threshold,
        "nan": lambda u: np.nan,
    }
    with pytest.warns(DataWarning, match="failed in"):
        table = quietly(uniform, analyses, runs=40).set_index("analysis")
    assert 0 < table.loc["fragile", "failed"] == approx(40 * (1 - table.loc["sound", "rejected"]))
    assert table.loc["fragile", "rejected"] == table.loc["sound", "rejected"]
    assert "ZeroDivisionError" in table.loc["fragile", "first_error"]
    assert table.loc["nan", "failed"] == 40
    with pytest.warns(DataWarning, match="in the generator"):
        assert quietly(lambda rng: 1 / 0, analyses, runs=2)["failed"].tolist() == [2, 2, 2]


def test_results_depend_on_the_seed_and_not_on_the_workers():
    alone = quietly(generator, ANALYSES, runs=20, rng=1)
    pd.testing.assert_frame_equal(quietly(generator, ANALYSES, runs=20, rng=1, n_jobs=2), alone)
    assert not quietly(generator, ANALYSES, runs=20, rng=2).equals(alone)


def test_a_local_dask_cluster_needs_no_change_of_code():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            remote = quietly(generator, ANALYSES, runs=20)
        assert any(client.run(lambda: "toolkit.simulation" in sys.modules).values())
    pd.testing.assert_frame_equal(remote, quietly(generator, ANALYSES, runs=20))


def test_an_interrupted_study_resumes_without_redoing_runs(tmp_path, monkeypatch):
    path, made, default_rng = tmp_path / "runs.jsonl", [], np.random.default_rng

    def interrupting(seed):
        made.append(seed.spawn_key[0])
        if len(made) == 13:
            raise KeyboardInterrupt
        return default_rng(seed)

    expected = quietly(uniform, {"a": above_threshold}, runs=20)
    monkeypatch.setattr(np.random, "default_rng", interrupting)
    with pytest.raises(KeyboardInterrupt):
        quietly(uniform, {"a": above_threshold}, runs=20, checkpoint=path)
    with path.open("a") as file:
        file.write('{"run": 12, "outc')
    assert read_checkpoint(path).loc[0, "runs"] == 12
    pd.testing.assert_frame_equal(
        quietly(uniform, {"a": above_threshold}, runs=20, checkpoint=path), expected
    )
    assert made == [*range(13), *range(12, 20)]
    pd.testing.assert_frame_equal(read_checkpoint(path), expected)


def at_gamma(gamma):
    return lambda study: Analysis(study, Rosenbaum(gamma))


@pytest.mark.parametrize(
    "change",
    [
        {"rng": 1},
        {"alpha": 0.1},
        {"analyses": {"a": at_gamma(3)}},
        {"analyses": {"b": at_gamma(2)}},
        {"analyses": {"a": lambda study: Analysis(study, Rosenbaum(2), null=SharpNull(1))}},
        {"generator": NullDraws(generator(np.random.default_rng(0)), WorstCase(Rosenbaum(3)))},
        {"generator": NullDraws(generator(np.random.default_rng(1)), WorstCase(Rosenbaum(2)))},
    ],
)
def test_runs_of_other_settings_are_never_mixed_in(tmp_path, change):
    def settings():
        draws = NullDraws(generator(np.random.default_rng(0)), WorstCase(Rosenbaum(2)))
        return {"generator": draws, "analyses": {"a": at_gamma(2)}, "checkpoint": tmp_path / "runs"}

    quietly(**settings(), runs=1)
    assert quietly(**settings(), runs=2).loc[0, "runs"] == 2
    with pytest.raises(ValueError, match="other settings"):
        quietly(**settings() | change, runs=3)


def test_a_changed_global_is_another_setting(tmp_path, monkeypatch):
    run = partial(quietly, uniform, {"a": above_threshold}, runs=2, checkpoint=tmp_path / "runs")
    run()
    monkeypatch.setitem(globals(), "THRESHOLD", 0.6)
    with pytest.raises(ValueError, match="other settings"):
        run()


def test_another_process_can_resume(tmp_path):
    script = """
import sys, attrs
from toolkit.simulation import simulate

@attrs.frozen
class Draw:
    names: frozenset
    def __call__(self, rng):
        return rng.random() / len(self.names | {"x", "y", "z"})

simulate(Draw(frozenset("abc")), {"a": lambda u: u}, runs=int(sys.argv[1]), checkpoint=sys.argv[2])
"""
    for runs in "35":
        subprocess.run([sys.executable, "-c", script, runs, tmp_path / "runs"], check=True)
    assert read_checkpoint(tmp_path / "runs").loc[0, "runs"] == 5


VERSION_1 = [
    {
        "format": "matched-sensitivity simulation",
        "version": 1,
        "settings": "674ff93bf6fbc1118d55aee749d2d7ce6fe927db382d623229a9da4100195613",
        "analyses": ["a"],
    },
    {"run": 1, "outcomes": {"a": "falsified"}},
    {"run": 0, "outcomes": {"a": "rejected"}},
]


def write(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def test_a_version_1_checkpoint_opens_and_resumes(tmp_path):
    path = write(tmp_path / "runs", VERSION_1)
    analyses = {
        "a": partial(Analysis, model=Rosenbaum(2), balance=Univariate("x1"), null=SharpNull(1))
    }
    table = quietly(PaperDesign(model=2), analyses, runs=2, checkpoint=path)
    assert table.loc[0, ["rejected", "falsified"]].tolist() == [0.5, 0.5]
    pd.testing.assert_frame_equal(read_checkpoint(path), table)


def test_other_files_are_refused_and_left_alone(tmp_path):
    with pytest.raises(ValueError, match="version 2"):
        read_checkpoint(write(tmp_path / "newer", [VERSION_1[0] | {"version": 2}]))
    path = tmp_path / "notes"
    path.write_text("my notes")
    with pytest.raises(ValueError, match="not a simulation checkpoint"):
        quietly(uniform, {"a": above_threshold}, runs=1, checkpoint=path)
    assert path.read_text() == "my notes"
