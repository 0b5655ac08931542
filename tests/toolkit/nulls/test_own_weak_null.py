"""Weak nulls that are written with public names alone."""

import math

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

from tests.designs import matched_frame, study_of
from tests.simulations.rare_events import ALPHAS, WithoutGammaTail, exact_sizes
from toolkit import (
    AccurateReference,
    Allocation,
    Analysis,
    BoundNull,
    NeymanNull,
    NullHypothesis,
    PluginError,
    Region,
    SharpNull,
    StudentizedReference,
    Study,
    UnsupportedError,
    WeakNull,
    parameter,
)
from toolkit_balance import Univariate
from toolkit_models import CovariateAdaptive, Rosenbaum

OUTCOMES = {"normal": lambda y: y, "skewed": np.exp, "binary": lambda y: 1.0 * (y > 1)}


@attrs.frozen
class ByBase(WeakNull):
    effect: float = 0.0

    def statistic(self, study):
        return study.outcome - self.effect * study.treatment


class Box(Region):
    """Each set's inverse chance, between its bounds; the last entry is the unseen set's term."""

    def __init__(self, study, model, scores, unseen):
        self.study, n = study, study.sets.sizes
        least, greatest = model.probability_range(study)
        self.possible = scores * study.signs * (n**2 / (n - 1))[study.sets.index]
        self.x = np.column_stack([self.possible[:, study.singled_out], np.eye(len(scores), 1)])
        self.low = np.append(1 / (n * greatest), unseen[0] / least.min())
        self.high = np.append(1 / (n * least), unseen[1] / least.min())

    def support(self, a, b, tolerance):
        x, low, high = self.x, self.low, self.high
        w = np.where(a @ x >= b @ x**2 * (low + high), low, high)
        found = Allocation(w, x @ w, x**2 @ ((low + high) * w - low * high))
        return found, found.value(a, b)

    def probabilities(self, point):
        return (self.study.treated_counts / self.study.sets.sizes)[self.study.sets.index]

    def reference(self):
        x, low, high = np.abs(self.x[0]), self.low, self.high
        variance = x[:-1] ** 2 @ (low * high)[:-1] + max(-low[-1], high[-1]) ** 2
        from_bias = x[:-1] ** 3 @ (low * high * (high - low))[:-1] / variance**1.5
        y, shares = self.possible[0], 1 / self.study.sets.sizes[self.study.sets.index]
        from_design = abs(y**3 @ shares) / (y**2 @ shares) ** 1.5
        least = self.support(np.eye(len(self.x))[0], np.zeros(len(self.x)), 0)[0]
        events = least.variance[0] / low[-1] ** 2 if low[-1] else math.inf
        return StudentizedReference(from_bias + from_design + 2 / (len(x) - 1) ** 0.5, events)


def is_binary(study):
    return np.isin(study.outcome, [0, 1]).all()


class Guarded(BoundNull):
    def guards(self, test):
        if is_binary(self.study) or not test.doubt_under_bias():
            return []
        sharp = SharpNull(self.null.effect)
        return [BoundNull(sharp, self.study, self.alternative, reference=AccurateReference())]


@attrs.frozen
class FromScratch(NullHypothesis):
    """For the alternative "greater"."""

    effect: float = 0.0
    jointly_normal = False

    def statistic(self, study):
        return study.outcome - self.effect * study.treatment

    def bind(self, study, alternative):
        return Guarded(self, study, alternative, is_studentized=True)

    def region(self, study, model, scores):
        scale = scores[0] @ scores[0] / (scores[0] @ self.statistic(study) or 1)
        unseen = scale * np.array([-1 - self.effect, 1 - self.effect]) * is_binary(study)
        return Box(study, model, scores, unseen)

    def tail(self, program):
        return program.region.reference().probability


@attrs.frozen
class RiskRatio(WeakNull):
    effect: float = parameter(low=0, default=1)

    def statistic(self, study):
        return study.outcome / self.effect**study.treatment


@attrs.frozen
class LogRiskRatio(NeymanNull):
    def statistic(self, study):
        return study.outcome * np.exp(-self.effect * study.treatment)


@pytest.mark.filterwarnings("ignore:The p-value may be too small")
@pytest.mark.parametrize("kind", [ByBase, FromScratch])
@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("balance", [None, Univariate("x")])
def test_public_names_rebuild_the_default_weak_null(kind, outcome, balance):
    frame = matched_frame(900, largest=3, effect=0.8)
    study = study_of(frame.assign(y=OUTCOMES[outcome](frame.y), e=0.5 + 0.02 * frame.w))
    for model in (Rosenbaum(2.4), CovariateAdaptive(2.4, "e")):
        ours, theirs = (
            Analysis(study, model, null=null(0.02), balance=balance, alternative="greater").test()
            for null in (NeymanNull, kind)
        )
        assert ours.deviate > 0
        assert (theirs.pvalue, theirs.deviate) == approx((ours.pvalue, ours.deviate), rel=1e-4)


@pytest.mark.parametrize("null", [RiskRatio(1 / 30), LogRiskRatio(math.log(1 / 30))], ids=type)
def test_an_unseen_set_follows_the_statistic_of_a_subclass(null):
    """With risks of 0.01 and 0.3, no treated unit of 100 has an event in 37% of studies."""
    y = np.zeros((100, 2))
    y[:30, 1] = 1
    result = Analysis(Study.from_matrix(y), Rosenbaum(1), null=null, alternative="less").test()
    assert result.pvalue > binom.pmf(0, 100, 0.01)


def test_a_null_gives_its_own_unseen_set_and_guard():
    class Wide(ByBase):
        def unseen(self, study):
            return -20.0, 20.0

    class Careful(ByBase):
        def guard(self, study):
            return SharpNull(self.effect + 0.5)

    study = study_of(matched_frame(200, largest=2, effect=0.7))

    def pvalue(null):
        return Analysis(study, Rosenbaum(1.2), null=null, alternative="greater").test().pvalue

    assert pvalue(Wide()) > 100 * pvalue(ByBase())
    assert pvalue(Careful()) == approx(pvalue(SharpNull(0.5)))

    class OtherScores(Wide):
        def statistic(self, study):
            return 1000 * study.outcome

    class Backwards(ByBase):
        def unseen(self, study):
            return 1, -1

    with pytest.raises(UnsupportedError, match="Define unseen too"):
        pvalue(OtherScores())
    with pytest.raises(PluginError, match="the least first"):
        pvalue(Backwards())


@pytest.mark.parametrize(
    ("shape", "carriers", "gamma", "lean", "side"),
    [
        ((11, 1), {"caused": 48}, 1, 0, "less"),
        ((11, 10), {"prevented": 48}, 1, 0, "greater"),
    ],
)
def test_rare_events_keep_their_exact_size_far_into_the_tail(shape, carriers, gamma, lean, side):
    ours, without = (
        exact_sizes(shape, carriers, gamma, lean, side, null) / ALPHAS
        for null in (NeymanNull, WithoutGammaTail)
    )
    assert ours.max() <= 1.3 < without.max()
