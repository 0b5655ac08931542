"""The interface of a reference distribution."""

from typing import ClassVar

import attrs

from toolkit.program.program import Program
from toolkit.references.evidence import Evidence
from toolkit.references.rule import Tail, critical_deviate, normal_tail
from toolkit.references.sided_test import SidedTest

DOUBTFUL = "The p-value may be too small, as the normal tail is doubtful: "


class Reference:
    r"""The distribution that turns a test's worst case into a one-sided tail probability.

    Most references are a decreasing function $F$ of the least deviate $z_*$, and give $F(z_*)$.
    Subclass it and define `tail` for such a one. Define `evaluate` for one that needs more than the
    deviate. A null chooses its reference in `NullHypothesis.bind`.

    Examples
    --------
    Cantelli's inequality bounds the tail of any distribution:

    >>> from toolkit import Analysis, BoundNull, Reference, SharpNull, Study
    >>> from toolkit_models import Rosenbaum
    >>> class Cantelli(Reference):
    ...     def tail(self, program):
    ...         return lambda z: 1 / (1 + max(z, 0) ** 2)
    >>> class Cautious(SharpNull):
    ...     def bind(self, study, alternative):
    ...         return BoundNull(self, study, alternative, reference=Cantelli())
    >>> study = Study.from_differences([1] * 50)
    >>> result = Analysis(study, Rosenbaum(2), null=Cautious(), alternative="greater").test()
    >>> round(result.deviate, 2), round(1 / result.pvalue, 1), result.tail
    (5.0, 26.0, 'custom')
    """

    name: str = "custom"
    """What `Result.tail` calls it."""

    combine: str | None = None
    """How several statistics make one deviate, as in `JointNull`; None if there is only one."""

    is_of_scores_alone: ClassVar[bool] = False
    """Whether equal scores always get equal tails, which spares an interval many solves."""

    def tail(self, program: Program) -> Tail:
        """Give the decreasing function that turns this program's deviate into a probability."""
        return normal_tail

    def evaluate(self, test: SidedTest, alpha: float | None) -> Evidence:
        """Solve the test and give it a tail.

        With `alpha`, the p-value need only be on the right side of that.
        """
        tail, rule = self.tail(test.program), test.rule
        if test.jointly_normal and not test.program.margins.any():
            rule = attrs.evolve(rule, additive=False)
        found = test.solve(critical_deviate(tail, rule.largest_tail(alpha)) if alpha else None)
        # An outcome that no assignment could change is no evidence for either side.
        is_evidence = not found.is_falsified and test.scores.any()
        probability = tail(found.solution.lower) if is_evidence else 1.0
        return attrs.evolve(found, rule=rule, tail=probability, name=self.name)

    def diagnose(self, test: SidedTest) -> None:
        """Call ``test.warn`` if this reference suits the scores poorly. A search asks only once."""

    def is_normal(self, test: SidedTest) -> bool:
        """Whether the scores alone give no reason to leave the normal curve."""
        return False
