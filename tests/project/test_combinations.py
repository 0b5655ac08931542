"""Every pair of model, null and constraint works, or refuses with advice that leads to an answer.

``python -m tests.project.test_combinations`` writes the tables of docs/combinations.md.
"""

import inspect
import re
import warnings
from functools import cache, partial

import attrs
import pytest
from pytest import approx
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import toolkit_balance
import toolkit_models
from tests.designs import matched_frame, strata_frame, study_of
from tests.paths import DOCS
from tests.stated_models import StatedRosenbaum
from toolkit import (
    Analysis,
    BalanceConstraint,
    DataWarning,
    JointNull,
    NeymanNull,
    SensitivityModel,
    SharpNull,
    UnsupportedError,
)
from toolkit.matching import pair_match
from toolkit.scores import Targeted
from toolkit_balance import (
    Bonferroni,
    Calibrated,
    CrossFit,
    Hotelling,
    NegativeControl,
    Sequential,
    Split,
    Univariate,
)
from toolkit_models import (
    BiasQuantile,
    CovariateAdaptive,
    Divergence,
    DoseOdds,
    FogartyHasegawa,
    Rosenbaum,
    StratifiedAssignments,
    StratifiedOdds,
)

PAGE = DOCS / "combinations.md"
PACKAGES = toolkit_models, toolkit_balance
ROSENBAUM, SHARP = "`Rosenbaum`", "`SharpNull`"


@attrs.frozen
class OracleAlone(SensitivityModel):
    def oracle(self, weights, study):
        return Rosenbaum(4).oracle(weights, study)


MODELS = {
    ROSENBAUM: Rosenbaum(4),
    "`FogartyHasegawa`": FogartyHasegawa(4, 3),
    "`CovariateAdaptive`": CovariateAdaptive(4, "e"),
    "`BiasQuantile`": BiasQuantile(4, unbounded=2),
    "`Divergence`": Divergence(0.15),
    "`StratifiedOdds`": StratifiedOdds(4),
    "`StratifiedAssignments`": StratifiedAssignments(4),
    "an intersection": Rosenbaum(4) & Divergence(0.15, "chi2"),
    "yours, with constraints alone": StatedRosenbaum(4),
    "yours, with an oracle alone": OracleAlone(),
}
NULLS = {
    SHARP: SharpNull(tail="normal"),
    "with `Targeted`": SharpNull(scores=Targeted(), tail="normal"),
    "`JointNull`": JointNull([SharpNull(tail="normal"), SharpNull(outcome="y2", tail="normal")]),
    "`NeymanNull`": NeymanNull(),
    "`studentized`": NeymanNull(method="studentized"),
    "`program`": NeymanNull(method="program"),
}
CONSTRAINTS = {
    "`Univariate`": Univariate("x"),
    "`Bonferroni`": Bonferroni(["x", "w"]),
    "`Hotelling`": Hotelling(["x", "w"]),
    "`NegativeControl`": NegativeControl("x"),
    "one-sided": Univariate("x", alternative="greater"),
    "`CrossFit`": CrossFit(["x", "w"], LogisticRegression()),
    "`Sequential`": Sequential(["x", "w"], LogisticRegression(), steps=4),
    "`Split`": Split(["x", "w"], LogisticRegression()),
    "`Calibrated`": Calibrated(Univariate("x"), lambda f: pair_match(f, "z", ["w"]), "e", draws=5),
}
STRATIFIED = [model for name, model in MODELS.items() if name.startswith("`Stratified")]
SOLVERS = ["decomposition", "conic", "dinkelbach", "separable"]


@cache
def study_for(strata):
    """Its bias is large enough for the constraints to bind."""
    frame = strata_frame(30, effect=3) if strata else matched_frame(200, largest=2, effect=3)
    return study_of(frame.assign(e=expit(frame["w"] / 10), y2=frame["z"] + frame["w"] - frame["x"]))


def following(advice, analysis):
    """Each analysis that the words of a refusal suggest instead."""
    advice, instead = advice.replace("Use ", "use "), partial(attrs.evolve, analysis)
    yield from (instead(solver=name) for name in ["auto", *SOLVERS] if f'"{name}"' in advice)
    if "use SharpNull" in advice or "use its base score" in advice:
        yield instead(null=NULLS[SHARP])
    if 'method="weighted"' in advice:
        # A model that strata's weak null cannot take is told so in its turn.
        model = analysis.model
        yield instead(null=NeymanNull(), model=StratifiedOdds(4) if model in STRATIFIED else model)
    if "use StratifiedOdds" in advice:
        yield instead(model=StratifiedOdds(4))
    if "model & Rosenbaum(10)" in advice:
        yield instead(model=analysis.model & Rosenbaum(10))
    if "Bonferroni in place of Hotelling" in advice:
        yield instead(balance=CONSTRAINTS["`Bonferroni`"])


@cache
def deviate(model, null, constraint=None, solver="auto"):
    """None for a refusal, every piece of whose advice must lead to an answer."""
    study, balance = study_for(model.startswith("`Stratified")), CONSTRAINTS.get(constraint)
    analysis = Analysis(study, MODELS[model], balance=balance, null=NULLS[null], solver=solver)
    # No matcher formed these sets, as Calibrated notices. Its own tests check its limits.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            return analysis.test().deviate
        except UnsupportedError as refusal:
            advice = str(refusal)
        pvalues = [each.test().pvalue for each in following(advice, analysis)]
    assert pvalues, f"No advice in: {advice}"
    assert all(0 <= pvalue <= 1 for pvalue in pvalues)
    return None


def listed(names, works):
    working = [name for name in names if works(name) is not None]
    return "all" if working == list(names) else ", ".join(working)


def model_row(model):
    def cell(null):
        if deviate(model, null) is None:
            return "none"
        return listed(SOLVERS, lambda solver: deviate(model, null, solver=solver)) or "auto"

    return row(model, *map(cell, NULLS))


def constraint_row(constraint):
    answers = [deviate(ROSENBAUM, null, constraint) for null in NULLS]
    return row(constraint, *("no" if each is None else "yes" for each in answers))


def row(*cells):
    return f"| {' | '.join(cells)} |\n"


def table(header, rows):
    return "".join([row(*header), row(*["---"] * len(header)), *rows])


def test_every_built_in_model_and_constraint_is_tried():
    exported = [getattr(each, name) for each in PACKAGES for name in each.__all__]
    kinds = SensitivityModel, BalanceConstraint
    classes = {each for each in exported if isinstance(each, type) and issubclass(each, kinds)}
    # A model of doses takes none of these studies, and its own tests try it with constraints.
    tried = {DoseOdds, *map(type, [*MODELS.values(), *CONSTRAINTS.values()])}
    assert {each for each in classes - tried if not inspect.isabstract(each)} == set()


@pytest.mark.parametrize("model", MODELS)
def test_a_model_combines_as_the_manual_says(model):
    assert model_row(model) in PAGE.read_text()
    for null in (null for null in NULLS if deviate(model, null) is not None):
        exact = [deviate(model, null, solver=name) for name in SOLVERS if name != "separable"]
        for each in (each for each in exact if each is not None):
            assert each == approx(deviate(model, null), rel=1e-4)
    assert deviate(model, SHARP, "`Split`") is not None
    for constraint in CONSTRAINTS.keys() - {"`Split`"}:
        assert deviate(model, SHARP, constraint) >= deviate(model, SHARP) - 1e-5
    if not model.startswith("`Stratified"):  # A constraint that was ignored would pass so far.
        assert deviate(model, SHARP, "`Univariate`") > deviate(model, SHARP) + 1e-3


@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_a_constraint_combines_as_the_manual_says(constraint):
    assert constraint_row(constraint) in PAGE.read_text()
    for null in NULLS:
        constrained = deviate(ROSENBAUM, null, constraint)
        if constrained is not None and constraint != "`Split`":
            assert constrained >= deviate(ROSENBAUM, null) - 1e-5


def write_tables():
    text = PAGE.read_text()
    for header, rows in [
        (["model", *NULLS], map(model_row, MODELS)),
        (["constraint", *NULLS], map(constraint_row, CONSTRAINTS)),
    ]:
        old = re.search(rf"^\| {header[0]} \| {SHARP} .*\n(\|.*\n)+", text, re.MULTILINE)[0]
        text = text.replace(old, table(header, rows))
    PAGE.write_text(text)


if __name__ == "__main__":
    write_tables()
