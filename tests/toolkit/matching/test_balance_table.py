"""The balance table's means, ratios and sizes, and how it is shown."""

from itertools import combinations, pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.matching_reference import raw_table
from toolkit.matching import BalanceTable, block, full_match, pair_match, standardized_differences

FRAME, NAMES = raw_table(200, intercept=-1.5)
TREATED = FRAME["z"].sum()
DESIGNS = {
    "pairs": lambda: pair_match(FRAME, "z", NAMES),
    "two controls": lambda: pair_match(FRAME, "z", NAMES, controls=2),
    "full": lambda: full_match(FRAME, "z", NAMES),
    "blocks": lambda: block(FRAME, NAMES, size=6),
}
AWKWARD = r"Pay in $, <b>net</b> & 5% {a}_1 | $y^$ \ "


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("weights", "formula"), [("treated", "m"), ("overlap", "m * c / (m + c)")])
def test_means_ratios_and_sizes_are_those_of_the_weighted_arms(design, weights, formula):
    frame = FRAME.assign(set=DESIGNS[design](), x=FRAME["x0"].mask(FRAME["x1"] > 1) + 1e6)
    table = standardized_differences(frame, "z", ["x"], "set", weights=weights)
    row, sets = next(iter(table)), frame.groupby("set")["z"]
    counts = pd.DataFrame({"m": sets.sum(), "c": sets.size() - sets.sum()}).query("m * c > 0")
    weight = counts.eval(formula)
    own = frame["set"].map(weight) / frame.groupby(["set", "z"])["z"].transform("size")
    for when, w in {"before": 1.0, "after": own}.items():
        arms = [arm for _, arm in frame.assign(w=w).dropna(subset=["x", "w"]).groupby("z")]
        means = [np.average(arm["x"], weights=arm["w"]) for arm in arms]
        control, treated = (np.cov(arm["x"], aweights=arm["w"]) for arm in arms)
        assert [row[f"control_{when}"], row[f"treated_{when}"]] == approx(means, abs=1e-8, rel=0)
        assert row[f"variance_ratio_{when}"] == approx(treated / control)
        assert row[when] == approx((means[1] - means[0]) / row["sd"])
    # The variance of each arm's mean of the sets' means, if every outcome has variance 1.
    treated, controls = (((weight / weight.sum()) ** 2 / counts[arm]).sum() for arm in "mc")
    sizes = {"treated": 1 / treated, "controls": 1 / controls, "pairs": 2 / (treated + controls)}
    assert table.effective_size == approx(sizes)


@pytest.mark.parametrize(("design", "k"), [("pairs", 1), ("two controls", 2)])
def test_sets_of_one_size_count_every_unit_in_full(design, k):
    table = standardized_differences(FRAME, "z", NAMES, DESIGNS[design]())
    assert list(table.effective_size.values()) == approx(
        TREATED * np.array([1, k, 2 * k / (k + 1)])
    )
    assert f"size is {TREATED} treated and {k * TREATED} controls" in " ".join(str(table).split())


def test_a_ratio_needs_two_values_in_each_arm_and_some_variation():
    columns = {"same": [0.1] * 6, "one": [1, None, None, 2, 3, 5], "flat": [1, 2, 4, 0.1, 0.1, 0.1]}
    frame = pd.DataFrame(columns).assign(z=[1, 1, 1, 0, 0, 0], set=[1, 1, 2, 1, 2, 2])
    table = standardized_differences(frame, "z", list(columns), "set")
    for when in ("before", "after"):
        ratios = table[f"variance_ratio_{when}"]
        assert ratios == approx([np.nan, np.nan, np.inf, np.inf], nan_ok=True)


@pytest.fixture(scope="module")
def long_table():
    frame, names = raw_table(100, 59)
    labels = {name: f"Admissions in the year before the index date, wave {name}" for name in names}
    frame = frame.rename(columns=labels).assign(**{AWKWARD: frame["z"] * 1.0})
    return standardized_differences(frame, "z", [*labels.values(), AWKWARD], "site")


def test_sixty_long_labels_are_written_whole_and_as_text(long_table):
    lines = str(long_table).splitlines()
    assert max(map(len, lines)) <= 88
    shown = "".join(line[: lines[0].index("When")] for line in lines).replace(" ", "")
    assert "".join(long_table["covariate"]).replace(" ", "") in shown
    assert "&lt;b&gt;net" in long_table._repr_html_()
    assert long_table.to_markdown().count("\n| ") == 61
    pages = long_table.to_latex().split(r"\end{tabular}")
    assert max(page.count("\\\\\n") for page in pages) <= 34
    assert sum(page.count("addlinespace") + 1 for page in pages[:-1]) == 60
    assert sum(page.count("& after ") for page in pages) == 60
    assert r"\& 5\%" in pages[-2]


@pytest.mark.parametrize("own_axes", [False, True])
def test_no_text_in_the_plot_of_sixty_rows_overlaps_or_is_cut_off(long_table, own_axes):
    ax = long_table.plot(
        plt.subplots(figsize=(8, 11), layout="constrained")[1] if own_axes else None
    )
    ax.figure.draw_without_rendering()
    labels, texts = (
        [text.get_window_extent() for text in each] for each in (ax.get_yticklabels(), ax.texts)
    )
    plt.close(ax.figure)
    assert len(labels) == 60
    assert not any(first.overlaps(second) for first, second in pairwise(labels))
    assert not any(first.overlaps(second) for first, second in combinations(texts, 2))
    assert all(ax.figure.bbox.contains(*p) for box in labels + texts for p in box.get_points())
    assert f"{long_table['control_after'][0]:.2f}" in [text.get_text() for text in ax.texts]


def test_a_table_of_differences_alone_is_still_shown():
    table = BalanceTable([{"covariate": "age", "before": 0.5, "after": 0.25}])
    assert "0.25" in str(table)
    plt.close(table.plot().figure)
