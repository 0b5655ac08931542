"""A subclass's newest description is its model, and a model can see the adjusted outcomes."""

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from tests.designs import frame_of, matched_frame, study_of
from toolkit import (
    Analysis,
    ConformanceError,
    NeymanNull,
    SharpNull,
    Study,
    UnsupportedError,
    parameter,
)
from toolkit_models import (
    FogartyHasegawa,
    OddsBounds,
    Rosenbaum,
    StratifiedAssignments,
    StratifiedOdds,
)

PAIRS = study_of(matched_frame(150, largest=2, effect=1.6))
STRATA = study_of(frame_of([6] * 40, [3] * 40, effect=1.6))


def squared(parent, method):
    """A subclass in which one description is of Rosenbaum's model at gamma squared."""

    def description(self, *arguments):
        return getattr(StratifiedOdds(self.gamma**2), method)(*arguments)

    return attrs.frozen(type("Squared", (parent,), {method: description}))


@pytest.mark.parametrize("parent", [Rosenbaum, StratifiedOdds, StratifiedAssignments])
@pytest.mark.parametrize("method", ["constraints", "oracle", "region"])
@pytest.mark.parametrize("null", [SharpNull(), NeymanNull()], ids=["sharp", "weak"])
def test_an_override_is_honoured_in_matched_sets(parent, method, null):
    ours, right = (
        Analysis(PAIRS, model, null=null).test()
        for model in (squared(parent, method)(1.7), Rosenbaum(1.7**2))
    )
    assert ours.deviate == approx(right.deviate, rel=1e-3)


@pytest.mark.parametrize("parent", [StratifiedOdds, StratifiedAssignments])
@pytest.mark.parametrize("method", ["constraints", "oracle"])
def test_an_override_that_strata_would_ignore_is_refused(parent, method):
    with pytest.raises(UnsupportedError, match=f"overrides {method}"):
        Analysis(STRATA, squared(parent, method)(1.7)).test()


def test_an_override_is_honoured_beside_a_region_with_its_own_oracle():
    model = squared(FogartyHasegawa, "oracle")(1.7, 1.1, beta=0)
    right = Analysis(PAIRS, Rosenbaum(1.7**2)).test().deviate
    assert Analysis(PAIRS, model).test().deviate == approx(right, rel=1e-4)


@attrs.frozen
class Simultaneous(OddsBounds):
    gamma: float = parameter(low=1)
    delta: float = parameter(low=1)
    uses_outcomes = True

    def bounds(self, study):
        pull = self.delta ** (2 * np.abs(study.sets.centre(study.outcome)))
        return 1, (self.gamma * pull + 1) / (self.gamma + pull)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # It overflows at far effects.
def test_a_model_sees_the_outcomes_less_the_effect():
    differences = np.random.default_rng(0).normal(2, 1, 300)
    analysis = Analysis(Study.from_differences(differences), Simultaneous(3, 2))
    analysis.check()
    for end, sign in zip(analysis.confidence_interval(), (1, -1), strict=True):
        d = sign * (differences - end)
        p = (3 * 2 ** abs(d) + 1) / (4 * (1 + 2 ** abs(d)))
        deviate = (d.sum() - abs(d) @ (2 * p - 1)) / np.sqrt(d**2 @ (4 * p * (1 - p)))
        assert deviate == approx(norm.isf(0.025), abs=1e-3)


def test_a_model_must_declare_that_it_uses_outcomes_and_needs_them_fixed():
    class Undeclared(Simultaneous):
        uses_outcomes = False

    with pytest.raises(ConformanceError, match="uses_outcomes"):
        Analysis(PAIRS, Undeclared(3, 2)).check()
    with pytest.raises(UnsupportedError, match="Use a sharp null"):
        Analysis(PAIRS, Simultaneous(3, 2), null=NeymanNull()).test()
