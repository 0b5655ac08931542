"""Everything that a solver may know about a sensitivity model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.study.designs.draws import Draws
from toolkit.study.designs.moments import Moments
from toolkit.study.sets import Sets
from toolkit.study.study import Study


@attrs.frozen(eq=False)
class Allocation:
    """One allocation of hidden bias, and the moments of the statistics under it.

    Attributes
    ----------
    point : ndarray
        The region's own coordinates. Averages of points must lie in the region too.
    excess : ndarray
        For each statistic, its observed value less its mean. Linear in the point.
    variance : ndarray
        For each statistic, its variance. Concave in the point.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([2, 4, -1])
    >>> region = Rosenbaum(2).region(study, study.outcome[None])
    >>> largest_mean, _ = region.support(np.ones(1), np.zeros(1), 0.0)
    >>> largest_mean.excess.round(2).tolist(), largest_mean.variance.round(2).tolist()
    ([1.33], [4.67])
    """

    point: Floats
    excess: Floats
    variance: Floats

    def value(self, a: Floats, b: Floats) -> float:
        """What `Region.support` minimises: ``a @ excess - b @ variance``."""
        return float(a @ self.excess - b @ self.variance)


@attrs.frozen(eq=False)
class Formulation:
    """A region in cvxpy's terms: an `Allocation` made of expressions, and its constraints.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from toolkit import Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([2, 4, -1])
    >>> region = Rosenbaum(2).region(study, study.outcome[None])
    >>> stated = region.formulate()
    >>> problem = cp.Problem(cp.Minimize(stated.excess[0]), stated.constraints)
    >>> round(float(problem.solve("CLARABEL")), 2)
    1.33
    """

    point: Any
    excess: Any
    variance: Sequence[Any]
    constraints: Sequence[Any]


class Region(ABC):
    """The convex set of allocations that a model allows, for given statistics.

    Statistic 0 is the outcome's and the others test balance. A region offers `support`,
    `formulate` or both. It serves one solve, and may keep state between calls.

    Examples
    --------
    The least excess that gamma 2 leaves, and the chances of treatment that attain it:

    >>> import numpy as np
    >>> from toolkit import Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([2, 4, -1])
    >>> region = Rosenbaum(2).region(study, study.outcome[None])
    >>> found, bound = region.support(np.ones(1), np.zeros(1), 0.0)
    >>> round(bound, 2), region.probabilities(found.point).round(2).tolist()
    (1.33, [0.67, 0.33, 0.67, 0.33, 0.33, 0.67])
    """

    caveat: str | None = None
    """Why the answer is only approximate, if it is. Results carry this sentence."""

    may_be_empty: bool = False
    """Whether an empty region is a falsified model. If not, it is the plug-in's mistake."""

    separate_sets: bool = False
    """Whether the model restricts each set on its own. Two-valued scores then get exact tails."""

    unit_odds: bool = False
    """Whether a stratum's units are treated independently, given how many are.

    `probabilities` then fixes the whole distribution, which accurate tails need outside matched
    sets.
    """

    lists_assignments: bool = False
    """Whether a point is the probabilities of whole assignments, in independent sets.

    That too fixes the distribution. Such a region defines `listed_outcome` and `with_outcomes`.
    """

    @property
    def has_oracle(self) -> bool:
        """Whether `support` is available."""
        return type(self).support is not Region.support

    @property
    def has_constraints(self) -> bool:
        """Whether `formulate` is available."""
        return type(self).formulate is not Region.formulate

    def support(self, a: Floats, b: Floats, tolerance: float) -> tuple[Allocation, float]:
        """Minimise ``a @ excess - b @ variance``, where ``b >= 0``.

        Returns an allocation that should come within `tolerance` of the minimum, and a number
        that must not exceed the minimum.
        """
        raise NotImplementedError

    def near_ties(self, a: Floats, b: Floats, count: int) -> tuple[Allocation, Allocation] | None:
        """Give the answer of `support`, and the `count` changes to it that raise its value least.

        The changes are the rows of one allocation's arrays, and any share of each from 0 to 1 must
        be allowed. This is optional, and speeds a region with corners under many balance tests.
        """
        return None

    def formulate(self) -> Formulation:
        """State the region for cvxpy."""
        raise NotImplementedError

    @abstractmethod
    def probabilities(self, point: Floats) -> Floats:
        """Each unit's chance of treatment at this point."""

    def joint_moments(self, study: Study, point: Floats, rows: Floats, sparse: bool) -> Moments:
        """Give the moments of any rows of scores at this point, for a joint test's search.

        Override this if the statistics are not plain totals. `sparse` says that the scores' test
        has a margin, which `absorb_margins` may have taken over.
        """
        return study.assignment_design.moments(study, rows, self.probabilities(point))

    def absorb_margins(self, limits: Floats, margins: Floats) -> Floats:
        """Take over the margins of sparse balance scores, and give back those that remain.

        Override this if a variance is estimated, and so vanishes when no carrier is treated. The
        arguments are those of `Program`.
        """
        return margins

    def listed_outcome(self) -> tuple[Draws, float]:
        """Give what each listed assignment adds to statistic 0, and that statistic's value."""
        raise NotImplementedError

    def with_outcomes(self, rows: Floats) -> Region:
        """Give the region with these statistics of the assignments, seen at 0, for statistic 0."""
        raise NotImplementedError


def is_one_point(region_of: Callable[[Floats], Region], sets: Sets, statistics: int = 1) -> bool:
    """Whether a model is known to leave no choice, as at gamma 1: arbitrary scores cannot move it.

    `region_of` gives its region of so many statistics, from a row of scores for the first.
    """
    arbitrary = sets.centre(np.cos(np.arange(len(sets.index)) ** 2.0))
    region = region_of(arbitrary[None] / np.linalg.norm(arbitrary))
    if not region.has_oracle:
        return False
    a = np.eye(1, statistics)[0]
    least, greatest = (region.support(sign * a, 0 * a, 0.0)[0].excess[0] for sign in (1, -1))
    return bool(greatest - least <= 1e-11)
