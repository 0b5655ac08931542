"""Balance tests as programs impose them, which keep their level when few units carry a score."""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.program.cones import Cone, faint_directions, rank
from toolkit.program.statistics import cumulants_of, standardize
from toolkit.study.designs.cumulants import Cumulants
from toolkit.study.study import Study

_FEW, _SMALL_SHARE = 30, 0.2
# A score is sparse if its test may fail this many times as often as its level says: where few
# units carry it; and otherwise, from skewness and kurtosis alone.
_INFLATION_IF_RARE, _INFLATION = 1.05, 1.25
# In standard deviations. Bias can skew a total of such terms, which a one-sided test feels in full.
_LARGE_REACH = 0.5


class Imposed(NamedTuple):
    """``|e| <= limit sqrt(V) + margin`` for standardized values; with a side, ``side * e``."""

    values: Floats
    limit: float
    margin: float
    side: int = 0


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

    def imposed(self, studentized: bool) -> Imposed:
        z = _critical(self.level if self.side else self.level / 2)
        margin = self.margin(z) if self.is_sparse(z, studentized) else 0.0
        return Imposed(self.values, max(z, self.widened), margin, self.side)

    def is_sparse(self, z: float, studentized: bool) -> bool:
        """Whether the normal limit `z` would be passed too seldom."""
        if self.side and self.shape.reach > _LARGE_REACH:
            return True
        skewness, kurtosis, lattice = self.shape.errors(z, studentized=studentized)
        if not self.side:  # The two tails' errors from skewness cancel to first order.
            skewness = float(np.logaddexp(skewness, -skewness)) - math.log(2)
        tolerated = _INFLATION_IF_RARE if self.rare else _INFLATION
        return skewness + kurtosis + lattice > math.log(tolerated)

    def margin(self, z: float) -> float:
        """What a sparse score adds to the limit `z`: enough for any skewness that a model allows.

        The third cumulant is at most the variance times the score's range ``b`` within a set, so
        Cornish and Fisher's term is at most ``b (z^2 - 1) / 6``. The lattice needs ``b / 2``.
        """
        return self.shape.reach * max((z * z - 1) / 6, 0.5)


@attrs.frozen(eq=False)
class JointTest:
    """Hotelling's test of several scores: no combination of them has a deviate above `limit`.

    Attributes
    ----------
    columns : tuple of BalanceTest
        The scores that vary within some set.
    covariance : ndarray
        Theirs, under randomization.
    suspects : tuple
        The directions that may be sparse, each with its score's own test.
    """

    name: str
    level: float
    columns: tuple[BalanceTest, ...]
    covariance: Floats
    suspects: tuple[tuple[Floats, BalanceTest], ...]
    widened: float = 0.0

    @classmethod
    def of(
        cls, study: Study, name: str, columns: Mapping[str, Floats], level: float
    ) -> JointTest | None:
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
        return cls(name, level, tests, covariance, tuple(suspects))

    @property
    def limit(self) -> float:
        from scipy.special import chdtri

        return max(math.sqrt(chdtri(rank(self.covariance), self.level)), self.widened)

    def cone(self, studentized: bool) -> Cone:
        """Each sparse score is forgiven the margin that it would have in Bonferroni's test."""
        alone, shared = _critical(self.level / 2), _critical(self.level / 2 / rank(self.covariance))
        shifts = [
            test.margin(shared) * self.covariance @ direction
            for direction, test in self.suspects
            if test.is_sparse(alone, studentized)
        ]
        rows = np.array([test.values for test in self.columns])
        return Cone(rows, shifts=np.reshape(shifts, (-1, len(rows))).T)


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
