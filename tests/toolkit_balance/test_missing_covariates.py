"""Covariates with missing values, in balance tests and in the balance table."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.designs import matched_frame, study_of
from toolkit import Analysis
from toolkit.matching import standardized_differences
from toolkit_balance import Bonferroni, Hotelling, Univariate
from toolkit_models import Rosenbaum

FRAME = matched_frame(150, largest=4)
GAP = (FRAME["w"] + FRAME["z"] / 4 > 0.7).to_numpy()
FRAME = FRAME.assign(v=FRAME["x"].mask(GAP), gap=GAP)
FRAME = FRAME.assign(filled=FRAME["v"].fillna(FRAME["v"].median()))


def deviate(balance, **columns):
    return Analysis(study_of(FRAME.assign(**columns)), Rosenbaum(3), balance=balance).test().deviate


@pytest.mark.parametrize("constraint", [Bonferroni, Hotelling])
@pytest.mark.parametrize("column", ["v", FRAME["v"].to_numpy()], ids=["name", "array"])
def test_a_missing_number_takes_the_median_and_gains_an_indicator(constraint, column):
    found = deviate(constraint([column], 0.2))
    assert found == approx(deviate(constraint(["filled", "gap"], 0.2)), rel=1e-5)
    assert found > deviate(None) + 0.01


def test_the_indicator_is_paid_for_from_its_own_columns_share():
    tests = Bonferroni(["v", "w"], 0.02).statistics(study_of(FRAME))
    assert {t.name: t.level for t in tests} == {"v": 0.005, "v = (missing)": 0.005, "w": 0.01}


@pytest.mark.parametrize("constraint", [Bonferroni, Hotelling])
def test_a_missing_label_is_one_more_label(constraint):
    words = pd.Series(np.where(FRAME["x"] > 0, "high", "low"))
    right = deviate(
        Univariate("v", 0.2) if constraint is Bonferroni else Hotelling("v", 0.2),
        v=words.mask(GAP, "unknown"),
    )
    assert deviate(constraint("v", 0.2), v=words.mask(GAP)) == approx(right, rel=1e-5)


def test_numbered_categories_with_gaps_get_indicators_in_hotelling():
    codes = FRAME["x"].round().clip(-1, 1).add(0).mask(GAP)
    right = deviate(Hotelling("v", 0.2), v=codes.map("level {}".format))
    assert deviate(Hotelling("v", 0.2), v=codes.astype("category")) == approx(right, rel=1e-5)


def test_the_balance_table_compares_observed_values():
    frame = FRAME.assign(sex=pd.Series(np.where(FRAME["x"] > 0, "f", "m")).mask(GAP))
    table = standardized_differences(frame, "z", ["v", "sex"], "set").to_frame()
    treated = frame.groupby("set")["z"].transform("sum")
    weight = (treated / (frame.groupby("set")["z"].transform("size") - treated)) ** (1 - frame["z"])
    female = (frame["sex"] == "f").astype(float).mask(GAP)
    columns = {"v": frame["v"], "v missing": frame["gap"] * 1.0, "sex = f": female}
    for name, x in columns.items():
        spread = x.groupby(frame["z"]).var().mean() ** 0.5
        before = x.groupby(frame["z"]).mean()
        after = (x * weight).groupby(frame["z"]).sum() / weight[x.notna()].groupby(frame["z"]).sum()
        right = [(means[1] - means[0]) / spread for means in (before, after)]
        assert table.set_index("covariate").loc[name].tolist() == approx(right)


def test_an_arm_with_no_observed_value_has_no_difference():
    frame = FRAME.assign(v=FRAME["x"].where(FRAME["z"] == 1))
    table = standardized_differences(frame, "z", ["v"], "set")
    assert table["before"] == approx([np.nan, -np.inf], nan_ok=True)
