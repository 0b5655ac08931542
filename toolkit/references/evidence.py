"""What a solved test says about one side of a null."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import StrEnum
from statistics import NormalDist

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.program.balance_tests import Imposed, ImposedCone
from toolkit.program.program import Program, Solution
from toolkit.references.rule import PValueRule, normal_tail
from toolkit.roots import Reading
from toolkit.solvers.directions import Witness

# A solver reports any least deviate from here down as about 0.
_FLAT = 1e-2


class Decision(StrEnum):
    """The outcome of a test at a given alpha: equal to "rejected", "retained" or "falsified".

    Only a rejection is true in an ``if``.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> analysis = Analysis(study, Rosenbaum(2))
    >>> decision = analysis.decide(0.05)
    >>> decision == "rejected", bool(decision)
    (True, True)
    """

    REJECTED = "rejected"
    RETAINED = "retained"
    FALSIFIED = "falsified"

    def __bool__(self) -> bool:
        return self is Decision.REJECTED


@attrs.frozen(eq=False)
class JointResult:
    """The statistics of a `JointNull` at the worst-case allocation.

    Attributes
    ----------
    deviates : dict
        Each null's own. In a one-sided test it is positive towards the alternative.
    direction : dict
        The weights, on the standardized scores, of the combination with the largest deviate.
    correlation : ndarray
    """

    deviates: dict[str, float]
    direction: dict[str, float]
    correlation: Floats


def by_size(names: list[str], weights: Floats) -> dict[str, float]:
    """Scale a direction to length 1, and name its weights with the largest first."""
    weights = weights / (np.linalg.norm(weights) or 1.0)
    return {names[k]: float(weights[k]) for k in np.argsort(-np.abs(weights), kind="stable")}


@attrs.frozen(eq=False)
class Evidence:
    """A solved `SidedTest`, and the tail probability that a `Reference` gives it.

    Attributes
    ----------
    program : Program
        The program that proves the bound on the deviate.
    scores : ndarray
        The standardized scores of that program's statistics.
    solution : Solution
        Its `lower` is the least deviate.
    tail : float
        The one-sided probability, before it pays for sides and levels.
    name : str
        What `Result.tail` calls it.
    notes : tuple of str
        The approximations behind it.

    Examples
    --------
    A reference that trusts nothing but the statistic's mean and variance:

    >>> from toolkit import Analysis, BoundNull, Reference, SharpNull, Study
    >>> from toolkit_models import Rosenbaum
    >>> class Chebyshev(Reference):
    ...     def evaluate(self, test, alpha):
    ...         evidence = test.solve()
    ...         return evidence.with_tail(1 / max(evidence.solution.lower, 1) ** 2, "chebyshev")
    >>> class Cautious(SharpNull):
    ...     def bind(self, study, alternative):
    ...         return BoundNull(self, study, alternative, reference=Chebyshev())
    >>> study = Study.from_differences([1] * 50)
    >>> result = Analysis(study, Rosenbaum(2), null=Cautious(), alternative="greater").test()
    >>> round(result.deviate, 2), round(result.pvalue, 2), result.tail
    (5.0, 0.04, 'chebyshev')
    """

    program: Program
    scores: Floats
    solution: Solution
    witness: Witness | None  # The worst allocation, if it is a blend of several programs' answers.
    balance: Sequence[Imposed | ImposedCone]
    rule: PValueRule
    tail: float = math.nan
    name: str = "normal"
    notes: tuple[str, ...] = ()
    joint: JointResult | None = None
    least_alpha: float | None = None  # The p-value, if the balance level scales with alpha.

    def with_tail(self, tail: float, name: str, notes: tuple[str, ...] = ()) -> Evidence:
        """The same solve with this tail. Any note labels the result as approximate."""
        return attrs.evolve(self, tail=tail, name=name, notes=notes)

    @property
    def is_falsified(self) -> bool:
        """Whether no allocation passes the balance tests."""
        return self.solution.allocation is None

    @property
    def pvalue(self) -> float:
        """The tail once it has paid for sides, levels and parts; nan if falsified."""
        if self.is_falsified:
            return math.nan
        return self.least_alpha or self.rule.pvalue(self.tail)

    def chances(self) -> Floats:
        """Each unit's chance of treatment at the worst case, unless the model is falsified."""
        if self.witness:
            return self.witness.chances
        assert self.solution.allocation is not None
        return self.program.region.probabilities(self.solution.allocation.point)

    def decision(self, alpha: float) -> Decision:
        """Say whether the p-value is below `alpha`."""
        if self.is_falsified:
            return Decision.FALSIFIED
        return Decision.REJECTED if self.pvalue < alpha else Decision.RETAINED

    def guarded(self, guard: Evidence, note: str) -> Evidence:
        """Take the p-value of `guard`, with this note, if that is the larger."""
        if not guard.pvalue > self.pvalue:
            return self
        notes = (note, *guard.notes)
        return attrs.evolve(self, rule=guard.rule, tail=guard.tail, name=guard.name, notes=notes)


def reading(evidence: Evidence, alpha: float) -> Reading:
    """Whether the evidence rejects, and by about how many normal deviates, if that is known."""
    if evidence.is_falsified:
        return Reading(False)
    tail, lower, upper = evidence.tail, evidence.solution.lower, evidence.solution.upper
    critical, margin = -NormalDist().inv_cdf(evidence.rule.largest_tail(alpha)), math.nan
    if evidence.name == "bound":  # The true tail is far smaller, and the normal one is nearer it.
        margin = lower - critical
    elif tail != normal_tail(lower):
        if 0 < tail < 1 and not (evidence.program.two_sided and upper <= _FLAT):
            margin = -NormalDist().inv_cdf(tail) - critical
    elif max(lower, _FLAT) <= evidence.solution.estimate <= upper:
        margin = evidence.solution.estimate - critical
    elif abs(upper) > _FLAT:
        # A solver that stopped early leaves its lower bound at 0 or at the critical value.
        stopped = not lower or math.isclose(lower, critical, rel_tol=1e-9)
        margin = (upper if stopped else lower) - critical
    return Reading(evidence.pvalue < alpha, margin)
