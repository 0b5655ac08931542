"""Tests of one model at many effects, which solve only what earlier ones do not settle."""

from functools import partial

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.references.evidence import reading
from toolkit.roots import Reading

_ROUNDING = 1e-11


@attrs.define(eq=False)
class Exclusions:
    """Tests of one side on one part of a study, where a null enters only through its scores.

    So equal scores get equal answers. And as ``e - z sqrt(V)`` is concave and homogeneous in the
    scores at each allocation, a positive combination of scores whose least deviates exceed ``z``
    has one that does too. To look for one is worth while only if a solve is costly.
    """

    tester: Tester
    model: SensitivityModel
    alpha: float
    sign: int
    is_cheap: bool
    _known: dict[int, Reading] = attrs.field(factory=dict, init=False)
    # Scores whose least deviate rejects with a normal tail, and those where it does with any.
    _if_normal: list[Floats] = attrs.field(factory=list, init=False)
    _whatever_the_tail: list[Floats] = attrs.field(factory=list, init=False)

    def read(self, null: BoundNull) -> Reading:
        """Whether the null is rejected on this side."""
        solve = partial(self.tester.evidence, self.model, null, sign=self.sign, alpha=self.alpha)
        test, here = self.tester.pose(self.model, null, self.sign), self.tester.bound_here(null)
        is_alone = here.reference.is_of_scores_alone and not self.model.uses_outcomes
        if not is_alone or self.alpha >= 0.5 or here.guards(test):  # The argument needs z >= 0.
            return reading(solve(), self.alpha)
        scores, normal = test.scores[0], here.reference.is_normal(test)
        if (key := hash(scores.tobytes())) in self._known:
            return self._known[key]
        if _is_combination(scores, self._if_normal if normal else self._whatever_the_tail):
            return Reading(True)
        found = solve()
        self._known[key] = reading(found, self.alpha)
        if self._known[key] and not self.is_cheap:
            if normal or found.name == "bound":
                self._if_normal.append(scores)
            if found.name == "bound":
                self._whatever_the_tail.append(scores)
        return self._known[key]


def _is_combination(scores: Floats, others: list[Floats]) -> bool:
    """Whether these scores, not all zero, are a sum of positive multiples of the others."""
    if not (others and scores.any()):
        return False
    from scipy.optimize import nnls

    columns = np.column_stack(others)
    try:
        weights = nnls(columns, scores)[0]
    except RuntimeError:  # It ran out of iterations, and a solve will decide.
        return False
    return bool(np.linalg.norm(columns @ weights - scores) <= _ROUNDING * np.linalg.norm(scores))
