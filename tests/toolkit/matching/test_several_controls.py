"""Several controls for each treated unit, against brute force and a dense solver."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.matching_reference import dense_shares, distances, permitted, raw_table, shares
from toolkit import Analysis, DataWarning, Study, silenced
from toolkit.matching import cover, full_match, pair_match
from toolkit.simulation import Rematched
from toolkit_balance import Calibrated, Univariate
from toolkit_models import Rosenbaum


def checked_shares(frame, names, controls, allowed, **options):
    with silenced(DataWarning):
        sets = pair_match(frame, "z", names, controls=controls, **options)
    z = frame["z"].to_numpy()
    assert allowed[sets[z, None] == sets[~z]].all()
    counts = frame.groupby(sets)["z"].agg(["sum", "size"])
    assert (counts["sum"] == 1).all()
    assert counts["size"].between(2, controls + 1).all()
    return shares(sets, z, distances(frame, names), controls)


def brute_force(costs, allowed, controls):
    """The `shares` of the best way to give each control to one treated unit, or to none."""
    owners = np.array(list(product(range(-1, len(costs)), repeat=costs.shape[1])))
    graphs = owners[:, None] == np.arange(len(costs))[:, None]
    graphs = graphs[(graphs <= allowed).all(axis=(1, 2)) & (graphs.sum(axis=2).max(1) <= controls)]
    places = (graphs.sum(axis=2)[..., None] > np.arange(controls)).sum(axis=1)
    totals = (graphs * costs).sum(axis=(1, 2))
    best = np.lexsort([totals, *-places.T[::-1]])[0]
    return *places[best], totals[best]


@pytest.mark.parametrize("controls", [2, 3])
@pytest.mark.parametrize("caliper", [None, 0.8, 0.1])
def test_the_match_is_the_best_by_first_controls_then_further_ones_then_distance(controls, caliper):
    for seed, treated in product(range(6), (1, 2, 3, 5)):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((2, 8))
        a, b = np.sign(x - np.median(x, axis=1)[:, None]) if seed % 2 else x  # With ties, or none.
        frame = pd.DataFrame({"a": a, "b": b, "e": rng.uniform(0.1, 0.9, 8)})
        frame["z"] = rng.permutation(8) < treated
        costs, allowed = distances(frame, ["a", "b"]), permitted(frame, caliper)
        options = {"caliper": caliper, "propensity": caliper and "e"}
        found = checked_shares(frame, ["a", "b"], controls, allowed, **options)
        assert found == approx(brute_force(costs, allowed, controls), abs=1e-9)


@pytest.mark.parametrize("controls", [2, 5])
@pytest.mark.parametrize(("caliper", "exact"), [(None, None), (0.1, None), (1, "site")])
@pytest.mark.parametrize("design", [{"covariates": 1}, {"covariates": 6}, {"levels": 4}])
def test_the_sparse_match_is_as_good_as_a_dense_one(controls, caliper, exact, design, monkeypatch):
    monkeypatch.setattr(cover, "_FEW_PROFILES", 10)  # So that these tables count as large.
    frame, names = raw_table(400, intercept=-1.5, **design)
    allowed, z, site = permitted(frame, caliper), frame["z"].to_numpy(), frame["site"].to_numpy()
    if exact:
        allowed &= site[z, None] == site[~z]
    options = {"caliper": caliper, "propensity": caliper and "e", "exact": exact}
    expected = dense_shares(distances(frame, names), allowed, controls)
    assert checked_shares(frame, names, controls, allowed, **options) == approx(expected, abs=1e-6)


def test_the_order_of_the_rows_breaks_no_tie():
    frame, names = raw_table(200, levels=3, intercept=-2)
    first, second = (
        each.groupby(pair_match(each, "z", names, controls=2))[names].apply(
            lambda rows: sorted(rows.sum(axis=1))
        )
        for each in (frame, frame.sort_values("e"))
    )
    assert sorted(first) == sorted(second)


FRAME = {
    "z": [1, 0, 0, 1, 0, 0],
    "x": [1, 2, 3, 11, 12, 13],
    "e": [0.2, 0.2, 0.2, 0.8, 0.8, 0.7],
    "site": list("aaabba"),
}


@pytest.mark.parametrize(
    ("wrong", "words", "followed"),
    [
        ({"controls": 3}, "2 of 2 .* takes 6 in all, and there are 4.* lower", {"controls": 2}),
        ({"controls": 10**9}, "and there are 4", {"controls": 2}),
        ({"controls": 0}, "controls must be a whole number", {"controls": 2}),
        ({"controls": 1.5}, "controls must be a whole number", {"controls": 2}),
        ({"caliper": 0.1, "propensity": "e"}, "1 of 2 .* widen the caliper", {"caliper": 1}),
        ({"exact": "site"}, "1 of 2 .* 1 of the cells of exact=", {"exact": None}),
    ],
)
def test_a_shortage_is_reported_with_its_cause(wrong, words, followed):
    with pytest.raises((ValueError, DataWarning), match=words):
        pair_match(FRAME, "z", ["x"], **{"controls": 2} | wrong)
    sets = pair_match(FRAME, "z", ["x"], **{"controls": 2} | wrong | followed)
    assert sets.tolist() == [1, 1, 1, 2, 2, 2]


def test_treated_units_with_no_control_are_counted():
    frame = {"z": [1, 1, 1, 0], "x": range(4)}
    with pytest.warns(DataWarning, match="3 of 3 .* 2 have none .* use full_match"):
        pair_match(frame, "z", ["x"], controls=2)
    assert full_match(frame, "z", ["x"]).tolist() == [1] * 4


def test_a_match_can_be_run_again_although_controls_then_run_short():
    frame, names = raw_table(120, intercept=-0.9, seed=1)

    def match(frame):
        return pair_match(frame, "z", names, controls=2)

    with silenced(DataWarning):
        study = Study.from_frame(frame.assign(y=frame["x0"] ** 2, s=match(frame)), "z", "y", "s")
    sizes = [set(Rematched(study, match, "e")(seed).sets.sizes) for seed in range(10)]
    assert set(map(frozenset, sizes)) == {frozenset({3}), frozenset({2, 3})}
    balance = Calibrated(Univariate("x1"), match, "e", draws=10)
    assert Analysis(study, Rosenbaum(2), balance=balance).test().constraints[0].limit > 2.81
