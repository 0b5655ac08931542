"""Balance tests as programs impose them, which keep their level when few units carry a score."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import NamedTuple

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.program.cones import Cone, faint_directions, rank
from toolkit.program.statistics import cumulants_of, standardize
from toolkit.study.designs.cumulants import Cumulants
from toolkit.study.designs.draws import Draws
from toolkit.study.study import Study

_FEW, _SMALL_SHARE = 30, 0.2
# A score is sparse if its test may fail this many times as often as its level says: where few
# units carry it; and otherwise, from skewness and kurtosis alone.
_INFLATION_IF_RARE, _INFLATION = 1.05, 1.25
# In standard deviations. Bias can skew a total of such terms, which a one-sided test feels in full.
_LARGE_REACH = 0.5
# Under bias the expansion overstates the error of skewness and kurtosis. Against exact and
# simulated levels, these shares of it hold: for a plain total, and for a studentized one.
_SHARE, _SHARE_IF_STUDENTIZED = 0.3, 0.7
# What is tolerated at the middle of a model, and at the edge where all bias follows the score.
_INFLATION_AT_MIDDLE, _INFLATION_AT_EDGE = 1.3, 2.0


class Imposed(NamedTuple):
    """``|e| <= limit sqrt(V) + margin`` for standardized values; with a side, ``side * e``."""

    name: str
    level: float
    values: Floats
    limit: float
    margin: float
    side: int = 0


class ImposedCone(NamedTuple):
    """A balance test that bounds the deviate in every direction of a cone."""

    name: str
    level: float
    columns: list[str]
    cone: Cone
    limit: float


class _Trial(NamedTuple):
    """Chances under bias, the total's shape there, and its `rise` in the log chance of failing."""

    chances: Floats
    shape: Cumulants
    rise: float
    tolerated: float


UnderBias = Callable[[Floats], tuple[Draws, Floats] | None]
"""From scores to the draws behind their total, and the chances that make its mean largest."""


@attrs.frozen(eq=False)
class BalanceTest:
    """The test of one score.

    Attributes
    ----------
    values : ndarray
        Standardized, one a unit.
    rare : bool
        Whether few units carry the score.
    side : int
        1 or -1 if only an excess of that sign fails the test.
    widened : float
        A limit to use if it is above the level's own.
    """

    name: str
    values: Floats
    level: float
    shape: Cumulants
    rare: bool
    side: int = 0
    widened: float = 0.0

    @classmethod
    def of(
        cls, study: Study, name: str, values: Floats, level: float, side: int = 0
    ) -> BalanceTest | None:
        """The test of these values, or None if they are constant within every set."""
        standardized = standardize(study, values)
        if not standardized.any():
            return None
        rare = _is_rare(study, values, standardized)
        shape = cumulants_of(study, standardized, finest_step=0.02 if rare else math.inf)
        return cls(name, standardized, level, shape, rare, side)

    def imposed(self, studentized: bool, under_bias: UnderBias) -> Imposed:
        """Give the test as a program imposes it under one model."""
        z = _critical(self.level if self.side else self.level / 2)
        margin = _margin(self.sparse_reach(z, studentized, under_bias), z)
        return Imposed(self.name, self.level, self.values, max(z, self.widened), margin, self.side)

    def sparse_reach(self, z: float, studentized: bool, under_bias: UnderBias) -> float:
        """Give the score's range within a set, or 0 if the normal limit `z` keeps its level."""
        reach, tolerated = self.shape.reach, _INFLATION_IF_RARE if self.rare else _INFLATION
        is_sparse = sum(self._errors(self.shape, z, studentized)) > math.log(tolerated)
        needs_margin = is_sparse or (self.side and reach > _LARGE_REACH)
        # A test with no slack has no level to keep.
        biased = self._failing_shapes(z, studentized, under_bias) if z > 0 else []
        reaches = [shape.reach * shape.deviation for shape in biased]
        return max([reach, *reaches]) if needs_margin or biased else 0.0

    def _failing_shapes(
        self, z: float, studentized: bool, under_bias: UnderBias
    ) -> list[Cumulants]:
        """The total's shapes, at the model's edges and its middle, under which `z` is too low."""
        up, down = under_bias(self.values), under_bias(-self.values)
        if not (up and down):
            return []
        draws, edges = up[0], [up[1], down[1]]
        trials = [self._trial(draws, each, _INFLATION_AT_EDGE, z, studentized) for each in edges]
        # The middle lies between the edges, so it can fail only if one of them comes close.
        if max(trial.rise for trial in trials) > math.log(_INFLATION_AT_MIDDLE) / 2:
            middle = (edges[0] + edges[1]) / 2
            trials.append(self._trial(draws, middle, _INFLATION_AT_MIDDLE, z, studentized))
        failing = [trial for trial in trials if trial.rise > trial.tolerated]
        if failing and studentized:
            extremes = self._extreme_chances(draws, under_bias, edges)
            failing = [
                trial
                for trial in failing
                if trial.rise - z * z / 2 * _spare_variance(draws, trial.chances, extremes)
                > trial.tolerated
            ]
        return [trial.shape for trial in failing]

    def _extreme_chances(self, draws: Draws, under_bias: UnderBias, known: list[Floats]) -> Floats:
        """Add the chances that favour, or slight, only each set's greatest or least value."""
        sets = draws.sets
        if len(sets.index) == len(self.values):
            ends = (1.0 * (x == sets.max(x)[sets.index]) for x in (self.values, -self.values))
            found = (under_bias(sets.centre(sign * end)) for end in ends for sign in (1, -1))
            known = known + [each[1] for each in found if each]
        return np.array(known)

    def _trial(
        self, draws: Draws, chances: Floats, inflation: float, z: float, studentized: bool
    ) -> _Trial:
        shape = felt = draws.cumulants(chances, finest_step=0.1)
        # The lattice counts as far as bias has shrunk the variance, and so made it coarser.
        lattice = shape.errors(z)[2] * min(max(2 - 2 * shape.deviation**2, 0.0), 1.0)
        if studentized:  # Such a total weights each term by the inverse of its chance.
            weighted = draws._replace(values=draws.values / chances.clip(min=1e-9))
            felt = weighted.cumulants(chances, finest_step=math.inf)
        share = _SHARE_IF_STUDENTIZED if studentized else _SHARE
        rise = share * self._errors(felt, z, studentized)[0] + lattice
        return _Trial(chances, shape, rise, math.log(inflation))

    def _errors(self, shape: Cumulants, z: float, studentized: bool) -> tuple[float, float]:
        """By how much skewness with kurtosis, and the lattice, raise the log chance of failing."""
        skewness, kurtosis, lattice = shape.errors(z, studentized=studentized)
        if not self.side:  # The two tails' errors from skewness cancel to first order.
            skewness = float(np.logaddexp(skewness, -skewness)) - math.log(2)
        return skewness + kurtosis, lattice


@attrs.frozen(eq=False)
class HotellingTest:
    """Hotelling's test of several scores: no combination of them has a deviate above `limit`.

    Attributes
    ----------
    columns : tuple of BalanceTest
        The scores that vary within some set.
    covariance : ndarray
        Theirs, under randomization.
    rank : int
    suspects : tuple
        The directions that may be sparse, each with its score's own test.
    """

    name: str
    level: float
    columns: tuple[BalanceTest, ...]
    covariance: Floats
    rank: int
    suspects: tuple[tuple[Floats, BalanceTest], ...]
    widened: float = 0.0

    @classmethod
    def of(
        cls, study: Study, name: str, columns: Mapping[str, Floats], level: float
    ) -> HotellingTest | None:
        """The test of these scores, or None if all are constant within every set."""
        alone = (BalanceTest.of(study, *column, level) for column in columns.items())
        tests = tuple(test for test in alone if test)
        if not tests:
            return None
        rows = np.array([test.values for test in tests])
        covariance = study.assignment_design.moments(study, rows).covariance
        suspects = list(zip(np.eye(len(tests)), tests, strict=True))
        for direction in faint_directions(covariance):
            if hidden := BalanceTest.of(study, name, direction @ rows, level):
                suspects.append((direction, hidden))
        return cls(name, level, tests, covariance, rank(covariance), tuple(suspects))

    @property
    def limit(self) -> float:
        from scipy.special import chdtri

        return max(math.sqrt(chdtri(self.rank, self.level)), self.widened)

    def imposed(self, studentized: bool, under_bias: UnderBias) -> ImposedCone:
        """Forgive each sparse score the margin that it would have in Bonferroni's test."""
        alone, shared = _critical(self.level / 2), _critical(self.level / 2 / self.rank)
        shifts = [
            _margin(reach, shared) * self.covariance @ direction
            for direction, test in self.suspects
            if (reach := test.sparse_reach(alone, studentized, under_bias))
        ]
        rows = np.array([test.values for test in self.columns])
        cone = Cone(rows, shifts=np.reshape(shifts, (-1, len(rows))).T)
        names = [test.name for test in self.columns]
        return ImposedCone(self.name, self.level, names, cone, self.limit)


def _spare_variance(draws: Draws, chances: Floats, extremes: Floats) -> float:
    """By what share a studentized total's variance is overstated, where weights are not extreme."""
    w, ends = 1 / chances.clip(min=1e-9), 1 / extremes.clip(min=1e-9)
    spare = (w - ends.min(axis=0)) * (ends.max(axis=0) - w)
    return float(draws.values**2 @ (spare * chances) / (draws.values**2 @ w))


def _margin(reach: float, z: float) -> float:
    """What a sparse score adds to the limit `z`: enough for any skewness that a model allows.

    The third cumulant is at most the variance times the score's range ``b`` within a set, so
    Cornish and Fisher's term is at most ``b (z^2 - 1) / 6``. The lattice needs ``b / 2``.
    """
    return reach * max((z * z - 1) / 6, 0.5)


def _critical(tail: float) -> float:
    return -NormalDist().inv_cdf(tail)


def _is_rare(study: Study, values: Floats, standardized: Floats) -> bool:
    """Whether few units differ from the commonest value, or the score varies in few sets."""
    middle = np.partition(values, len(values) // 2)[len(values) // 2]
    carriers = int(np.count_nonzero(values != middle))
    varying = int(np.count_nonzero(study.sets.max(standardized)))
    return (
        carriers < _SMALL_SHARE * len(study)
        or carriers <= min(_FEW, len(study) / 2)
        or varying <= min(_FEW, len(study.sets) / 2)
    )
