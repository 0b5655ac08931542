"""The region of the weak null in general strata."""

import math
from functools import cached_property

import numpy as np

from toolkit.arrays import Booleans, Floats
from toolkit.errors import UnsupportedError
from toolkit.interfaces.descriptions import model_at_extreme
from toolkit.interfaces.model import SensitivityModel
from toolkit.nulls.weak.arms import Arms, Form
from toolkit.nulls.weak.region import WeakRegion
from toolkit.program.lottery import unit_draws
from toolkit.program.region import Allocation
from toolkit.study.designs.draws import Draws
from toolkit.study.designs.moments import Moments
from toolkit.study.designs.two_arms import independent_chances
from toolkit.study.study import Study

LARGE_ARM = 8
"""With this many units in each arm, a stratum shows its own variance."""

_LEAST_ROOM = 1e-8  # Between a unit's bounds, so that gamma 1 gets the k of its neighbours.
_LEAST_VARIANCE = 1e-10  # Of that without bias. Arms that are each constant would leave none.


def is_large(study: Study) -> Booleans:
    treated = study.treated_counts
    return np.minimum(treated, study.sets.sizes - treated) >= LARGE_ARM


class StrataTerms(WeakRegion):
    """The total of the strata's terms ``X``, over all the odds that a model allows.

    The outcome's variance is that of its linearisation in a large stratum. In a small one it is
    the chord of ``X^2`` over the term's range. A balance score is known for every unit, and gets a
    bound on its true variance. Each is bilinear in the arms' factors, so the oracle is exact.

    A point is the units' weights and then their log odds, in the order of `Arms`. `shares` and
    `unseen` are as in `WeightBox`.
    """

    def __init__(
        self,
        study: Study,
        model: SensitivityModel,
        scores: Floats,
        shares: Floats,
        unseen: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        odds = model.odds_range(study)
        if odds is None:
            raise UnsupportedError(
                "In strata, a weak null needs bounds on each unit's odds, which this "
                f"{type(model).__name__} lacks. Use StratifiedOdds, or a subclass of OddsBounds."
            )
        self.study, self._model, self._y = study, model, scores[0]
        self._arms = Arms(study, odds[0], np.maximum(odds[1], (1 + _LEAST_ROOM) * odds[0]))
        arms, self._large = self._arms, is_large(study)
        inverse_chances = arms.inverse_chances()
        self._growth = np.empty(len(study))
        self._growth[arms.order] = inverse_chances.sum(axis=0) / self._at_random[arms.order]

        term, variance, f = self._outcome(shares)
        largest = shares * study.sets.max(inverse_chances.max(axis=0))
        norm = self.add_phantom(unseen, largest, max(arms.value(variance, f).sum(), 0.0))
        self._term, self._variance = arms.scaled(term, 1 / norm), arms.scaled(variance, norm**-2)
        bounds = scores[1:] ** 2 @ (self.unit_variances * self.growth)
        self.balance = scores[1:] / np.sqrt(bounds)[:, None]
        self._ordered = self.balance[:, arms.order]

    @property
    def side(self) -> float:
        return self._side

    @property
    def growth(self) -> Floats:
        return self._growth

    @cached_property
    def _at_random(self) -> Floats:
        n, m = self.study.sets.sizes, self.study.treated_counts
        return (n * n / (m * (n - m)))[self.study.sets.index]

    @cached_property
    def unit_variances(self) -> Floats:
        sizes = self.study.sets.sizes[self.study.sets.index]
        return self._at_random * sizes / (sizes - 1)

    def _outcome(self, shares: Floats) -> tuple[Form, Form, Floats]:
        """The outcome's term and variance, made for the side that the data favour."""
        arms, y, k = self._arms, self._y, np.zeros(len(shares))
        plain = arms.term(y, k)
        self._side = side = 1.0 if arms.value(plain, arms.middle).sum() >= 0 else -1.0
        ends = arms.least(plain), arms.least(arms.scaled(plain, -1))
        low, high = (arms.value(plain, f) for f in ends)
        chord = arms.scaled(plain, low + high)
        variance = arms.scaled(chord._replace(constant=chord.constant - low * high), ~self._large)
        f = ends[side < 0]
        if y[self._large[self.study.sets.index]].any():
            k, f = _best_offset(arms, side * y, shares * self._large)
            own = arms.linearised_variance(side * y, k, f)
            floor = _LEAST_VARIANCE * self.study.sets.sum(y**2 * self.unit_variances)
            variance = variance.plus(arms.scaled(own._replace(constant=floor), self._large))
        return arms.term(y, side * k), variance, f

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        arms, (low, high) = self._arms, self.phantom
        form = arms.scaled(self._term, a[0]).plus(arms.scaled(self._variance, -b[0]))
        if a[1:].any():
            form = form.plus(arms.term(a[1:] @ self.balance, np.zeros(len(arms.m))))
        f, unseen = arms.least(form), low if a[0] >= b[0] * (low + high) else high
        weights, variance = arms.weights(f), np.ones(len(a))
        variance[0] = max(arms.value(self._variance, f).sum(), 0.0) + unseen**2
        excess = np.append(arms.value(self._term, f).sum() + unseen, self._ordered @ weights)
        point = np.append(weights, np.where(arms.is_treated, -1, 1) * np.log(f))
        found = Allocation(point, excess, variance)
        return found, found.value(a, b)

    def probabilities(self, point: Floats) -> Floats:
        return self._chances(point[len(self.study) :])

    def _chances(self, ordered_log_odds: Floats) -> Floats:
        """Those of independent units with these odds, of which the right number are expected."""
        log_odds = np.empty(len(self.study))
        log_odds[self._arms.order] = ordered_log_odds
        return independent_chances(self.study.sets, self.study.treated_counts, log_odds)

    def joint_moments(self, study: Study, point: Floats, rows: Floats, sparse: bool) -> Moments:
        return self.bounded_moments(rows[:, self._arms.order] @ point[: len(study)], rows)

    def fix_variance(self, k: int, scale: float) -> None:
        self.balance[k] /= scale
        self._ordered[k] /= scale

    def variance_at_least_excess(self, sign: float) -> float:
        a = sign * np.eye(1, 1 + len(self.balance))[0]
        return self.support(a, 0 * a, 0.0)[0].variance[0]

    @cached_property
    def skewness(self) -> float:
        """That of inverse weighting if no effect varied, and an allowance for effects that do.

        The worst odds can cancel the outcome's own skewness, but the model allows its middle too.
        """
        terms, own = np.where(self._large, self._arms.m, 1).sum(), 0.0
        if self._y.any():
            worst = model_at_extreme(self._model, self.study, self._side * self._y)
            own = max(_weighted_skewness(*law) for law in (worst, self._at_middle()) if law)
        return own + 2 / math.sqrt(terms)

    def _at_middle(self) -> tuple[Draws, Floats]:
        """Give the outcome's draws, and their chances at the middle of the bounds on the odds."""
        study, log_odds = self.study, np.log(self._arms.odds).mean(axis=0)
        # Fixing the number treated spreads the log odds, by about n / (n - 1).
        log_odds *= (study.sets.sizes / (study.sets.sizes - 1))[study.sets.index]
        return unit_draws(study, self._y), study.chance_of_treatment(self._chances(log_odds))


def _weighted_skewness(draws: Draws, chances: Floats) -> float:
    spread = chances * np.where((draws.drawn == 1)[draws.sets.index], 1, 1 - chances)
    weighted = draws._replace(values=draws.values / spread.clip(min=1e-12))
    return abs(weighted.cumulants(chances, math.inf).skewness)


def _best_offset(arms: Arms, y: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The common ``k``, times `shares`, at which the least total is greatest; and its factors.

    That total is concave and piecewise linear in ``k``, so tangents meet at its peak. It is taken
    relative to the middle of the model, or a model with little room would let ``k`` run away.
    """
    per_unit, middle = shares * arms.c, arms.ratio(arms.middle)

    def tangent(k: float) -> tuple[float, float, Floats]:
        """The line's height at 0, its slope, and the factors."""
        term = arms.term(y, k * shares)
        f = arms.least(term)
        slope = per_unit @ (middle - arms.ratio(f))
        return arms.value(term, f).sum() - k * per_unit @ (1 - middle) - k * slope, slope, f

    k, step = 0.0, np.abs(y[(shares > 0)[arms.strata.index]]).mean() / shares.max() or 1.0
    near = far = tangent(k)
    if abs(near[1]) <= 1e-12 * per_unit @ middle:
        return 0 * shares, near[2]
    while far[1] * near[1] > 0:
        k, step, near = k + math.copysign(step, near[1]), 2 * step, far
        far = tangent(k)
    for _ in range(100):
        k = (far[0] - near[0]) / (near[1] - far[1])
        new = tangent(k)
        if near[0] - new[0] + k * (near[1] - new[1]) <= 1e-13 * (
            abs(new[0]) + abs(k) * per_unit.sum()
        ):
            break
        near, far = (new, far) if new[1] * near[1] > 0 else (near, new)
    # Both sides of the peak are least there. Their blend keeps the variance continuous.
    share = near[1] / (near[1] - far[1])
    return k * shares, near[2] + share * (far[2] - near[2])
