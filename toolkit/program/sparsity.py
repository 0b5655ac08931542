"""Balance tests that keep their level when few units carry the score."""

from __future__ import annotations

import math
from statistics import NormalDist

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.data.study import Study
from toolkit.program.shape import Shape
from toolkit.program.statistics import standardize

_FEW, _SMALL_SHARE = 30, 0.2
# A score is sparse if its test may fail this many times as often as its level says: where few
# units carry it; and otherwise, from skewness and kurtosis alone.
_INFLATION_IF_RARE, _INFLATION = 1.05, 1.25


@attrs.frozen(eq=False)
class BalanceTest:
    """A balance score as the program imposes it: ``|e| <= limit sqrt(V) + margin``.

    Attributes
    ----------
    values : ndarray
        Standardized, one a unit.
    limit : float
        The two-sided normal critical value at `level`.
    rare : bool
        Whether few units carry the score.
    """

    name: str
    values: Floats
    level: float
    limit: float
    shape: Shape
    rare: bool

    @classmethod
    def of(cls, study: Study, name: str, values: Floats, level: float) -> BalanceTest | None:
        """The test of these values, or None if they are constant within every set."""
        standardized = standardize(study, values)
        if not standardized.any():
            return None
        rare = _is_rare(study, values, standardized)
        shape = Shape.of(study, standardized, finest_step=0.02 if rare else math.inf)
        return cls(name, standardized, level, -NormalDist().inv_cdf(level / 2), shape, rare)

    def margin(self, *, studentized: bool = False) -> float:
        """0 for a dense score. For a sparse one, enough for any skewness that a model allows.

        The third cumulant is at most the variance times the score's range ``b`` within a set, so
        Cornish and Fisher's term is at most ``b (limit^2 - 1) / 6``. The lattice needs ``b / 2``.
        """
        skewness, kurtosis, lattice = self.shape.errors(self.limit, studentized=studentized)
        # The two tails' errors from skewness cancel to first order.
        log_inflation = float(np.logaddexp(skewness, -skewness)) - math.log(2) + kurtosis + lattice
        if log_inflation <= math.log(_INFLATION_IF_RARE if self.rare else _INFLATION):
            return 0.0
        return self.shape.reach * max((self.limit**2 - 1) / 6, 0.5)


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
