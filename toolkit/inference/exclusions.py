"""Tests of one model at many effects, which solve only what earlier ones do not settle."""

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.inference.roots import Reading
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import NullHypothesis

_ROUNDING = 1e-11


@attrs.define(eq=False)
class Exclusions:
    """One-sided tests on one sample. A sharp null enters them only through its scores.

    So equal scores get equal answers. And as ``e - z sqrt(V)`` is concave and homogeneous in the
    scores at each allocation, a positive combination of scores whose least deviates exceed ``z``
    has one that does too.
    """

    tester: Tester
    model: SensitivityModel
    alpha: float
    _known: dict[tuple[bool, bytes], Reading] = attrs.field(factory=dict, init=False)
    _rejected: list[Floats] = attrs.field(factory=list, init=False)

    def read(self, null: NullHypothesis, sign: int) -> Reading:
        """Whether the null is rejected on this side."""
        if not null._is_sharp:
            return self.tester.read(self.model, null, self.alpha, sign)[1]
        scores = sign * self.tester.outcome_scores(null)
        by_deviate = self.alpha < 0.5 and not self.tester.wants_accurate(null)
        key = by_deviate, scores.tobytes()
        if key not in self._known:
            if by_deviate and _is_combination(scores, self._rejected):
                return Reading(True)
            self._known[key] = self.tester.read(self.model, null, self.alpha, sign)[1]
            if by_deviate and self._known[key]:
                self._rejected.append(scores)
        return self._known[key]


def _is_combination(scores: Floats, others: list[Floats]) -> bool:
    """Whether these scores, not all zero, are a sum of positive multiples of the others."""
    from scipy.optimize import nnls

    if not (others and scores.any()):
        return False
    columns = np.column_stack(others)
    try:
        weights = nnls(columns, scores)[0]
    except RuntimeError:  # It ran out of iterations, and a solve will decide.
        return False
    return bool(np.linalg.norm(columns @ weights - scores) <= _ROUNDING * np.linalg.norm(scores))
