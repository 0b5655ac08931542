"""The fractional program, and a solver's answer to it."""

from __future__ import annotations

import math
from enum import StrEnum
from functools import cached_property

import attrs
import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.program.region import Allocation, Region

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}

LARGEST_MEAN = (
    "The deviate can be negative, so it is taken where the statistic's mean is largest. "
    "A normal tail is then above 0.5 and not exact."
)


class Status(StrEnum):
    """How far a result can be trusted. Members equal their names in lower case.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> analysis = Analysis(study, Rosenbaum(2))
    >>> analysis.test().status == "optimal"
    True
    """

    OPTIMAL = "optimal"
    """The worst case was found, to within the gap."""
    APPROXIMATE = "approximate"
    """An approximation was used; the result's notes say which."""
    FALSIFIED = "falsified"
    """No allocation in the model passes the balance test: the data refute this gamma."""


@attrs.frozen(eq=False)
class Program:
    r"""What a solver is asked: the least deviate in a region, subject to balance tests.

    $$
    \min \frac{e_0}{\sqrt{V_0}} \quad \text{subject to} \quad |e_k| \le z_k \sqrt{V_k}
    $$

    Here $e_k$ and $V_k$ are an allocation's excess and variance of statistic $k$, and $z_k$ is its
    limit. The outcome's scores may all be zero; the deviate is then 0, and only feasibility is in
    question.

    Attributes
    ----------
    region : Region
    limits : ndarray
        The largest absolute deviate allowed to each balance statistic.
    two_sided : bool
        Whether to minimise the deviate's absolute value.
    margins : ndarray
        The part of each limit that does not shrink with the variance: the test is really
        ``|e| <= (limit - margin) sqrt(V) + margin``. It is 0 except for sparse scores, and a
        solver that ignores it imposes a test that is the same at gamma 1.
    sides : ndarray
        0 for a two-sided test, and 1 or -1 for one that bounds only ``side * e``. A solver meets
        the second kind only if it sets `Solver.one_sided_tests`.
    lean : float
        A hint: roughly the outcome's excess without bias, or 0 if that is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Decomposition, Program, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([2, 4, -1])
    >>> region = Rosenbaum(2).region(study, study.outcome[None])
    >>> program = Program(region, limits=np.zeros(0), two_sided=False)
    >>> round(Decomposition().solve(program).lower, 3)
    0.617
    """

    region: Region
    limits: Floats
    two_sided: bool
    margins: Floats = attrs.field(kw_only=True)
    sides: Integers = attrs.field(kw_only=True)
    lean: float = attrs.field(default=0.0, kw_only=True)

    @margins.default
    def _no_margins(self) -> Floats:
        return np.zeros(len(self.limits))

    @sides.default
    def _both_sides(self) -> Integers:
        return np.zeros(len(self.limits), dtype=np.intp)

    def violation(self, excess: Floats, variance: Floats) -> float:
        """How far the worst balance constraint is from holding; not positive if all do."""
        tests = zip(excess[1:].tolist(), variance[1:].tolist(), self._tests, strict=True)
        worst = -math.inf
        for e, v, (limit, margin, side) in tests:
            worst = max(worst, (side * e if side else abs(e)) - limit * math.sqrt(v) - margin)
        return worst

    @cached_property
    def _tests(self) -> list[tuple[float, float, int]]:
        """Each balance test's multiple of the standard deviation, its margin and its side."""
        columns = self.limits - self.margins, self.margins, self.sides
        return list(zip(*(column.tolist() for column in columns), strict=True))


@attrs.frozen(eq=False, kw_only=True)
class Solution:
    """Bounds on a program's least deviate.

    Attributes
    ----------
    solver : str
        The algorithm that gave the answer.
    allocation : Allocation or None
        A feasible allocation that attains `upper`, or None if the program is infeasible.
    lower, upper : float
        The bounds. Inference uses `lower`, the safe side.
    caveats : tuple of str
        The approximations made, if any.
    iterates : tuple of float
        The squared deviate of the best feasible allocation after each step.
    restart : object
        Whatever would help the same solver to start on a neighbouring program.
    estimate : float
        A guess between the bounds, or nan. It only helps a search to place its next trial.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Decomposition, Program, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([2, 4, -1])
    >>> region = Rosenbaum(2).region(study, study.outcome[None])
    >>> solution = Decomposition().solve(Program(region, np.zeros(0), two_sided=False))
    >>> solution.upper - solution.lower < 1e-5, solution.allocation.point.round(2).tolist()
    (True, [0.67, 0.33, 0.67, 0.33, 0.33, 0.67])
    """

    solver: str
    allocation: Allocation | None = None
    lower: float = math.nan
    upper: float = math.nan
    caveats: tuple[str, ...] = ()
    iterates: tuple[float, ...] = ()
    restart: object = None
    estimate: float = math.nan


def deviate(excess: float, variance: float) -> float:
    """The standardized statistic, which is 0 for a statistic that cannot vary."""
    if variance > 0:
        return float(excess) / math.sqrt(variance)
    return math.copysign(math.inf, excess) if excess else 0.0
