"""Nulls with a dose, and confidence sets, against closed forms and grids of tests."""

import math
from statistics import NormalDist

import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from sklearn.linear_model import LogisticRegression

from tests.simulations.instruments import encouragement
from toolkit import (
    Analysis,
    ApproximationWarning,
    BalanceConstraint,
    DataError,
    NeymanNull,
    Part,
    SharpNull,
    Study,
    UnsupportedError,
)
from toolkit.search.stretches import positive_stretches
from toolkit_balance import CrossFit, NegativeControl, PrincipalComponent, Univariate
from toolkit_models import Rosenbaum

Z = NormalDist().inv_cdf(0.975)
NORMAL = SharpNull(dose="d", tail="normal")


def differences(strength, effect=2.0, pairs=200):
    """Pair differences whose dose has exactly this mean."""
    noise, error = np.random.default_rng(0).normal(size=(2, pairs))
    d = strength + noise - noise.mean()
    return effect * d + noise + error + 0.2, d


def paired(y, d, gamma=1, null=NORMAL, **options):
    study = Study.from_differences(y, covariates={"d": d})
    return Analysis(study, Rosenbaum(gamma), null=null, **options)


def fieller(y, d, z=Z):
    """Solve ``(sum r)^2 <= z^2 sum r^2`` for ``r = y - effect * d``."""
    a, b, c = (u.sum() * v.sum() - z * z * (u @ v) for u, v in [(d, d), (y, d), (y, y)])
    if b * b < a * c:
        return [-math.inf, math.inf]
    roots = sorted((b + sign * math.sqrt(b * b - a * c)) / a for sign in (1, -1))
    return roots if a > 0 else [-math.inf, *roots, math.inf]


def ends(pieces):
    return [end for piece in pieces for end in piece]


def trial(design="pairs", compliers=0.6, outcome="sharp"):
    study = encouragement(np.random.default_rng(1), design, compliers, outcome=outcome)[0]
    return study.with_columns({"untaken": 1 - study.to_rows(study.column("d"))})


@attrs.frozen
class Halves(BalanceConstraint):
    def statistics(self, study):
        return Univariate("x").statistics(study)

    def parts(self, study):
        first = np.arange(len(study.sets)) < len(study.sets) / 2
        return [Part(self.statistics(study), sets) for sets in (first, ~first)]


@pytest.mark.parametrize(
    ("strength", "units"),
    [(50, 1), (1, 1e-6), (-1, 1e6), (0.14, 1), (0.05, 1e-6), (-0.05, 1), (0, 1e6)],
)
def test_at_gamma_one_the_set_is_fiellers(strength, units):
    y, d = differences(strength)
    assert ends(paired(y * units, d).confidence_set()) == approx(
        fieller(y * units, d), rel=1e-5, abs=0
    )


def test_a_narrow_gap_is_found_and_then_closes():
    y, d = differences(0.05)
    x = np.column_stack([y, d])
    peak = math.sqrt(x.sum(0) @ np.linalg.solve(x.T @ x, x.sum(0)))
    (left, right), (line,) = (
        paired(y, d).confidence_set(2 * NormalDist().cdf(peak + shift) - 1)
        for shift in (-1e-6, 1e-6)
    )
    assert line == (-math.inf, math.inf)
    # So near the peak, the solver's slack in the deviate shows. It must only narrow the gap.
    exact, narrower = (fieller(y, d, peak - 1e-6 + slack) for slack in (0, 2e-7))
    assert exact[1] <= left.high <= narrower[1] < narrower[2] <= right.low <= exact[2]


def test_a_narrow_piece_is_found():
    y, d = differences(1)
    z = NormalDist().inv_cdf(0.500005)
    assert ends(paired(y, d).confidence_set(1e-5)) == approx(fieller(y, d, z), abs=1e-8)


def test_an_outcome_that_is_a_multiple_of_the_dose_leaves_one_effect():
    d = differences(1)[1]
    assert ends(paired(0.3 * d, d).confidence_set()) == approx([0.3, 0.3])


def test_a_function_too_rough_to_follow_counts_as_not_positive():
    def rough(x):
        return 1 + math.sin(1e5 * x) * 1.01 if abs(x) < 1 else 1.0

    stretches = positive_stretches(rough, np.linspace(-3, 3, 25).tolist())
    assert stretches
    for low, high in stretches:
        assert all(rough(x) > 0 for x in np.linspace(max(low, -3), min(high, 3), 10_001))


@pytest.mark.parametrize(
    ("design", "compliers", "outcome", "null", "options"),
    [
        ("full", 0.6, "sharp", SharpNull(dose="d", scores="huber"), {}),
        ("full", 0.1, "sharp", SharpNull(dose="d", scores="aligned_rank"), {}),
        ("pairs", 0.1, "sharp", SharpNull(dose="untaken", scores="signed_rank"), {}),
        ("pairs", 0.6, "sharp", SharpNull(dose="d", scores="rank", covariates="x"), {}),
        ("pairs", 0.6, "sharp", SharpNull(dose="d", tail="accurate"), {}),
        ("full", 0.6, "sharp", SharpNull(dose="untaken"), {"balance": Univariate("x")}),
        ("pairs", 0.6, "sharp", SharpNull(dose="untaken"), {"balance": Halves()}),
        ("full", 0.6, "weak, 0/1", NeymanNull(dose="d"), {"balance": Univariate("x")}),
        ("full", 0.1, "weak", NeymanNull(dose="d", method="studentized"), {}),
        ("pairs", 0.6, "weak, 0/1", NeymanNull(dose="untaken", method="program"), {}),
        ("pairs", 0.05, "weak", NeymanNull(dose="d", direction="rises"), {"alternative": "less"}),
    ],
)
def test_the_set_holds_the_effects_that_the_test_retains(design, compliers, outcome, null, options):
    analysis = Analysis(trial(design, compliers, outcome), Rosenbaum(1.1), null=null, **options)
    pieces = analysis.confidence_set(0.9)
    near = [end + shift for end in filter(math.isfinite, ends(pieces)) for shift in (-1e-5, 1e-5)]
    assert near
    for effect in [*near, *(3 * np.tan(np.linspace(-1.57, 1.57, 25))).tolist()]:
        inside = any(low <= effect <= high for low, high in pieces)
        assert inside == (analysis.at(effect=effect).test().pvalue >= 0.1)


@pytest.mark.parametrize("kind", [SharpNull, NeymanNull])
def test_the_test_is_that_of_the_adjusted_outcome(kind):
    study = trial("full")
    adjusted = study.with_outcome(study.to_rows(study.outcome - 3 * study.column("d")))
    expected = Analysis(adjusted, Rosenbaum(1.2), null=kind()).test().pvalue
    assert Analysis(study, Rosenbaum(1.2), null=kind(3, dose="d")).test().pvalue == approx(expected)


@pytest.mark.parametrize(("kind", "outcome"), [(SharpNull, "sharp"), (NeymanNull, "weak, 0/1")])
def test_a_falling_dose_mirrors_a_rising_one(kind, outcome):
    def analysis(dose, alternative):
        study, null = trial("full", outcome=outcome), kind(dose=dose)
        return Analysis(study, Rosenbaum(1.2), null=null, alternative=alternative)

    rising, falling = analysis("d", "greater"), analysis("untaken", "less")
    low, high = rising.confidence_interval()
    assert high == math.inf
    assert falling.confidence_interval() == approx((-math.inf, -low), abs=1e-6)
    assert falling.point_estimates() == approx([-e for e in rising.point_estimates()[::-1]])
    assert falling.at(effect=1 - low).decide() == "rejected"
    assert falling.at(effect=-1 - low).decide() == "retained"


@pytest.mark.parametrize("strength", [1, -1, 0.01])
def test_the_estimate_at_gamma_one_is_walds_ratio(strength):
    y, d = differences(strength)
    assert paired(y, d).point_estimates() == approx([y.sum() / d.sum()] * 2, rel=1e-6)


@pytest.mark.parametrize("kind", [SharpNull, NeymanNull])
def test_a_dose_that_is_the_treatment_gives_the_plain_null(kind):
    study = trial("full", outcome="sharp" if kind is SharpNull else "weak, 0/1")
    z = study.to_rows(study.treatment * 1.0)
    study = study.with_columns({"same": z, "reversed": -2 * z})
    plain, same, scaled = (
        Analysis(study, Rosenbaum(1.2), null=kind(dose=dose)) for dose in (None, "same", "reversed")
    )
    low, high = interval = plain.confidence_interval()
    assert same.confidence_set() == plain.confidence_set() == [interval]
    assert scaled.confidence_interval() == approx((-high / 2, -low / 2), abs=1e-6)


def test_the_phantom_set_allows_for_an_unseen_dose():
    y, d = np.repeat([[1.0, 0, 0], [1, 1, 0]], [30, 20, 50], axis=1)
    null = NeymanNull(0.25, dose="d", reference="normal")
    r, phantom = y - 0.25 * d, 1 + 0.25
    expected = (r.sum() - phantom) / math.sqrt(r @ r + phantom**2)
    assert paired(y, d, null=null, alternative="greater").test().deviate == approx(expected)


def test_the_hull_of_a_weak_instruments_set_warns():
    analysis = paired(*differences(0.05))
    with pytest.warns(ApproximationWarning, match="confidence_set"):
        assert analysis.confidence_interval() == (-math.inf, math.inf)
    with pytest.warns(ApproximationWarning, match="hull of the estimates"):
        assert analysis.at(gamma=2).point_estimates() == (-math.inf, math.inf)
    strong = paired(*differences(0.5))
    with pytest.warns(ApproximationWarning, match="too weak"):
        curve = strong.curve([1, 5], confidence_level=0.95)
    assert curve.to_frame()["high"].tolist() == [strong.confidence_interval().high, math.inf]
    plt.close(curve.plot_intervals().figure)


@pytest.mark.parametrize("dose", [None, "d"])
def test_a_falsified_model_has_an_empty_set(dose):
    y, d = differences(1)
    study = Study.from_differences(y, covariates={"d": d, "x": d[::-1]})
    analysis = Analysis(study, Rosenbaum(1), null=SharpNull(dose=dose), balance=Univariate("x"))
    assert analysis.confidence_set() == []
    assert np.isnan([*analysis.confidence_interval(), *analysis.point_estimates()]).all()


def test_a_one_sided_test_needs_a_clear_direction():
    analysis = paired(*differences(0.05), alternative="greater")
    with pytest.raises(UnsupportedError, match='direction="rises" or "falls"'):
        analysis.test()
    rises, falls = (analysis.at(direction=way).test().pvalue for way in ("rises", "falls"))
    assert rises < 0.5
    assert rises + falls == approx(1)


def test_a_proportional_effect_on_a_binary_outcome_warns():
    analysis = Analysis(trial(outcome="weak, 0/1"), Rosenbaum(1), null=SharpNull(dose="d"))
    with pytest.warns(ApproximationWarning, match=r"NeymanNull\(dose='d'\)"):
        analysis.confidence_set()


@pytest.mark.parametrize(
    "options",
    [
        {"balance": Univariate("d")},
        {"balance": NegativeControl("d")},
        {"balance": Univariate(PrincipalComponent(["x", "d"]))},
        {"balance": CrossFit(["x", "d"], learner=LogisticRegression())},
        {"null": SharpNull(dose="d", covariates=["x", "d"])},
    ],
)
def test_the_dose_is_no_covariate(options):
    with pytest.raises(DataError, match="'d' is the dose"):
        Analysis(trial(), Rosenbaum(1), **{"null": SharpNull(dose="d")} | options).test()


def test_scores_made_before_the_dose_was_named_are_checked_again():
    analysis = Analysis(trial(), Rosenbaum(1), balance=Univariate("d"))
    analysis.test()
    with pytest.raises(DataError, match="is the dose"):
        analysis.at(dose="d").test()


@pytest.mark.parametrize(
    ("dose", "message"),
    [
        ("site", "constant within every set"),
        ("gaps", "missing in row"),
        ("words", "must hold numbers"),
        ("y", "is the outcome"),
        ("gap", "Did you mean 'gaps'"),
    ],
)
def test_a_column_that_cannot_be_a_dose_is_refused(dose, message):
    frame = {"z": [1, 0, 1, 0], "y": [3, 1, 4, 5], "site": [1, 1, 2, 2], "gaps": [1, 0, None, 0]}
    study = Study.from_frame(frame | {"words": ["yes", "no", "no", "no"]}, "z", "y", sets="site")
    with pytest.raises(DataError, match=message):
        Analysis(study, Rosenbaum(1), null=NeymanNull(dose=dose)).test()


def test_options_that_do_not_fit_a_dose_are_refused():
    with pytest.raises(UnsupportedError, match="only one"):
        SharpNull(dose="d", effect_model=lambda effect, study: effect)
    with pytest.raises(TypeError, match="with_columns"):
        NeymanNull(dose=np.ones(4))
    with pytest.raises(ValueError, match="needs dose="):
        SharpNull(direction="falls")


@pytest.mark.parametrize("null", [SharpNull(dose="d"), NeymanNull(0.5, dose="d")], ids=repr)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_dose_that_rises_or_falls_passes_the_conformance_checks(frame, null, sign):
    study = Study.from_frame(frame.assign(d=sign * (frame["z"] + frame["w"] / 2)), "z", "y", "set")
    assert "Not checked" not in str(Analysis(study, Rosenbaum(1.5), null=null).check())
