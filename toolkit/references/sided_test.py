"""One side of a test, posed as programs: all that a reference distribution may ask about."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import attrs
import numpy as np

from toolkit.arrays import Floats, read_only
from toolkit.errors import UnsupportedError
from toolkit.program.balance_tests import Imposed, ImposedCone
from toolkit.program.cones import Cone
from toolkit.program.lottery import RegionOf
from toolkit.program.program import Program
from toolkit.references.evidence import Evidence
from toolkit.references.rule import PValueRule
from toolkit.solvers.directions import Directions
from toolkit.solvers.extremes import draws_at_extreme
from toolkit.solvers.solver import Solver, require_sides
from toolkit.study.designs.cumulants import Cumulants
from toolkit.study.study import Study


@attrs.define(eq=False, slots=False, kw_only=True)
class SidedTest:
    """The question of how small a deviate can be, under one model and within the balance tests.

    An analysis poses one for each side that it tests, and hands it to the null's `Reference`.

    Attributes
    ----------
    study : Study
    scores : ndarray of shape (statistics, units)
        The null's scores, standardized, and turned so that a large total is evidence.
    cumulants : list
        The ``skewness``, ``kurtosis`` and lattice ``step`` of each total without bias.
    side : int
        1 or -1; or 0 if both sides are solved at once, and the deviate's sign does not matter.
    region_of : callable
        From rows of scores to their `Region` under the null and the model.
    law_of : callable
        The same if those scores are fixed, which is the region that an accurate tail needs.
    warn : callable
        Give it a sentence. Of a test or a search, only the first one reaches the user.

    Examples
    --------
    >>> from toolkit import Analysis, BoundNull, NormalReference, SharpNull, Study
    >>> from toolkit_models import Rosenbaum
    >>> class Talkative(NormalReference):
    ...     def diagnose(self, test):
    ...         print(test.side, round(test.solve().solution.lower, 2), test.doubt)
    >>> class Watched(SharpNull):
    ...     def bind(self, study, alternative):
    ...         return BoundNull(self, study, alternative, reference=Talkative())
    >>> _ = Analysis(Study.from_differences([1] * 8), Rosenbaum(2), null=Watched()).test()
    0 2.0 the outcome varies in too few sets (the equivalent of 8)
    """

    study: Study
    scores: Floats
    cumulants: Sequence[Cumulants]
    side: int
    region_of: RegionOf
    law_of: RegionOf
    warn: Callable[[str], None]
    model_name: str
    combine: str | None  # See `Reference.combine`.
    balance: Sequence[Imposed | ImposedCone]
    rule: PValueRule  # With the levels added, which is always valid.
    jointly_normal: bool
    solver: Solver
    restarts: dict[int, object]  # The solver's prices on each side, which outlive this test.
    _is_fresh: bool = attrs.field(default=True, init=False)

    @property
    def program(self) -> Program:
        """The first program that a solve meets, from which the region's abilities can be read."""
        return self._first[0]

    @property
    def doubt(self) -> str | None:
        """Why the normal curve suits the first statistic poorly, even without bias, if it does."""
        return self.cumulants[0].doubt(self.study.sets)

    def doubt_under_bias(self) -> str | None:
        """The same, or else why it does at the chances that make the statistic's mean largest."""
        if self.doubt or not self.scores.any():
            return self.doubt
        sign = 1 if self.side or self.scores[0] @ self.study.exposure >= 0 else -1
        extreme = draws_at_extreme(self.study, self.law_of, sign * self.scores[0])
        return extreme[0].cumulants(extreme[1]).upper_doubt() if extreme else None

    def solve(self, critical: float | None = None, *, warm: bool = True) -> Evidence:
        """Bound the least deviate. The `Evidence` has no tail yet.

        Parameters
        ----------
        critical : float, optional
            Stop once it is clear on which side of this value the deviate lies.
        warm : bool
            If false, the answer owes nothing to earlier solves.
        """
        restart = self.restarts.get(self.side) if warm else None
        require_sides(self.program, self.solver)
        if self._directions is None:
            # A region serves one solve.
            program, scores = self._first if self._is_fresh else self._ordinary()
            self._is_fresh, witness = False, None
            solution = self.solver.solve(program, critical=critical, restart=restart)
        else:
            program, scores, solution, witness = self._directions.solve(
                self.solver, critical, restart
            )
        if warm:
            self.restarts[self.side] = solution.restart
        return Evidence(program, scores, solution, witness, self.balance, self.rule)

    @property
    def _has_joint_balance(self) -> bool:
        return any(isinstance(test, ImposedCone) for test in self.balance)

    @cached_property
    def _directions(self) -> Directions | None:
        """The search over combinations of scores, unless one program is the whole problem."""
        if len(self.scores) == 1 and not self._has_joint_balance:
            return None
        if self._has_joint_balance and not self.solver.joint_tests:
            raise UnsupportedError(
                f"{type(self.solver).__name__} cannot impose a joint balance test. Use the default "
                'solver and method="weighted", or Bonferroni in place of Hotelling.'
            )
        groups = self.scores[:, None] if self.combine == "best" else [self.scores]
        cones = [Cone(rows, positive=bool(self.side) and self.combine != "any") for rows in groups]
        # A bound method would make a cycle, and keep every array here until the collector ran.
        return Directions(
            self.study, cones, self.balance, partial(_compose, self.study, self.region_of)
        )

    @cached_property
    def _first(self) -> tuple[Program, Floats]:
        return self._ordinary() if self._directions is None else self._directions.first()

    def _ordinary(self) -> tuple[Program, Floats]:
        tests = [test for test in self.balance if isinstance(test, Imposed)]
        scores = read_only(np.array([self.scores[0], *(test.values for test in tests)]))
        return _compose(self.study, self.region_of, scores, tests, not self.side), scores


def _compose(
    study: Study, region_of: RegionOf, scores: Floats, tests: Sequence[Imposed], two_sided: bool
) -> Program:
    region = region_of(scores)
    limits = np.array([test.limit + test.margin for test in tests])
    margins = region.absorb_margins(limits, np.array([test.margin for test in tests]))
    sides = np.array([test.side for test in tests], dtype=np.intp)
    lean = float(scores[0] @ study.exposure)
    return Program(region, limits, two_sided, margins=margins, sides=sides, lean=lean)
