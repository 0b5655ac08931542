"""Adjusting for covariates with many labels."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from toolkit import DataError, SharpNull, Study
from toolkit.reading.columns import covariates


def hospitals(rows, labels):
    rng = np.random.default_rng(0)
    codes, (age, noise) = rng.integers(labels, size=rows), rng.standard_normal((2, rows))
    columns = {"age": age, "beds": np.exp(codes % 7), "ward": rng.choice(list("abc"), rows)}
    design = {"z": np.arange(rows) % 2, "pair": np.arange(rows) // 2}
    hospital = pd.Categorical.from_codes(codes, [f"h{code}" for code in range(labels)])
    return pd.DataFrame(columns | design).assign(hospital=hospital, y=np.sin(codes) + age + noise)


def residuals(frame, names, regressor=None):
    study = Study.from_frame(frame, "z", "y", "pair")
    return study.to_rows(SharpNull(covariates=names, regressor=regressor).statistic(study))


def gaps(values):
    return np.diff(np.asarray(values).reshape(-1, 2))


@pytest.mark.parametrize("names", [["hospital"], ["beds"], ["age", "beds", "ward"]])
def test_least_squares_is_that_on_an_indicator_of_each_label(names):
    frame, names = hospitals(400, 60), list({"hospital", *names})
    frame.loc[frame["beds"] == 1, "hospital"] = np.nan
    x = pd.get_dummies(frame[names], dummy_na=True).to_numpy(float)
    expected = frame["y"] - x @ np.linalg.lstsq(x, frame["y"])[0]
    assert gaps(residuals(frame, names)) == approx(gaps(expected), abs=1e-9)


@pytest.mark.parametrize(
    ("limit", "words"), [("_MOST_COLUMNS", "at most 50"), ("_MOST_CELLS", "times rows is 50")]
)
def test_too_many_indicators_are_refused_with_a_remedy_that_works(limit, words, monkeypatch):
    monkeypatch.setattr(covariates, limit, 50)
    frame = hospitals(400, 60)
    with pytest.raises(DataError, match=f"{words}.*no regressor"):
        residuals(frame, ["hospital"], "flexible")
    expected = frame["y"] - frame.groupby("hospital", observed=True)["y"].transform("mean")
    assert gaps(residuals(frame, ["hospital"])) == approx(gaps(expected))
