"""The reference of several statistics, whose largest deviate is the test statistic."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.program.cones import Cone, faint_directions, rank
from toolkit.program.lottery import unit_draws
from toolkit.program.program import LARGEST_MEAN
from toolkit.program.region import is_one_point
from toolkit.program.statistics import cumulants_of
from toolkit.references import cone_tails
from toolkit.references.automatic import (
    AutomaticReference,
    NormalReference,
    compare,
    needs_second_opinion,
)
from toolkit.references.evidence import Evidence, JointResult, by_size
from toolkit.references.reference import DOUBTFUL, Reference
from toolkit.references.rule import Tail, critical_deviate
from toolkit.references.sided_test import SidedTest
from toolkit.study.designs.moments import Moments

_NAMES = {"any": "chi-squared", "positive": "chi-bar-squared", "best": "maximum"}
_AT_WORST_CASE = (
    "The reference distribution takes the statistics' correlation at the worst case, and the true "
    'allocation may have another. reference="bound" holds for all.'
)
_GUARDED = (
    "The p-value is Bonferroni's bound over the statistics' own tails, which is larger than the "
    "joint normal one and guards it."
)


@attrs.frozen
class LargestDeviateReference(Reference):
    r"""The distribution of $\max_w w^\top e / \sqrt{w^\top S w}$ over a cone of directions $w$.

    Here $e$ holds several statistics' excesses, and $S$ is their covariance matrix. It rests on
    their joint normality. Where that is in doubt, the p-value is at least Bonferroni's bound over
    their own tails, which is valid whatever their shape.

    Parameters
    ----------
    members : dict
        Each statistic's name and its own reference, in the order of the rows of scores.
    combine : {"positive", "any", "best"}
        As in `JointNull`.
    correlation : {"auto", "bound", "correlation"}
        As `JointNull`'s ``reference``.

    Examples
    --------
    >>> from toolkit import JointNull, LargestDeviateReference, SharpNull, Study
    >>> null = JointNull([SharpNull(), SharpNull(scores="rank")])
    >>> null.bind(Study.from_differences([2, 1]), "greater").reference.members
    {'mean': AutomaticReference(), 'rank': AutomaticReference()}
    """

    members: dict[str, Reference] = attrs.field(hash=False)
    combine: str = attrs.field(default="positive", validator=validators.one_of(*_NAMES))
    correlation: str = attrs.field(
        default="auto", validator=validators.one_of("auto", "bound", "correlation")
    )

    def diagnose(self, test: SidedTest) -> None:
        for reference, alone in self._separately(test):
            reference.diagnose(alone)
        if not (doubt := self._doubt(test)) or self._is_always_guarded:
            return
        if self._is_never_guarded:
            test.warn(f'{DOUBTFUL}{doubt}. Use tail="auto".')
        else:
            test.warn(
                f"A joint test has no accurate tail, and the normal one is doubtful: {doubt}. So "
                "the p-value is at least Bonferroni's bound over the statistics' own tails. Give "
                'the nulls tail="accurate" to ask for that.'
            )

    def evaluate(self, test: SidedTest, alpha: float | None) -> Evidence:
        study, enough = test.study, alpha and test.rule.largest_tail(alpha)
        may_use = self.combine != "any" and self.correlation != "bound"
        is_known = may_use and is_one_point(test.law_of, study.sets)
        is_assumed = may_use and (self.correlation, self.combine) != ("auto", "positive")
        tail, name = self._tail(test, None), _NAMES[self.combine]
        early = enough and not (is_known or is_assumed)
        found = test.solve(critical_deviate(tail, enough) if enough and early else None)
        if found.is_falsified:
            return attrs.evolve(found, name=name)

        chances = found.chances()
        moments = study.assignment_design.moments(study, test.scores, chances)
        found = attrs.evolve(
            self._with_sign(test, found, moments), joint=self._joint(test, moments)
        )
        if is_known or is_assumed:
            tail = self._tail(test, moments.correlation)
        notes = (_AT_WORST_CASE,) if is_assumed and not is_known else ()
        found = found.with_tail(tail(found.solution.lower), name, notes)
        if not found.pvalue < (alpha or 1):
            return found
        if self._needs_guard(test, moments, chances):
            return found.guarded(self._bonferroni(test, found, enough), _GUARDED)
        claim = enough or found.tail
        for shape in test.cumulants:
            if claim / 3 < found.tail and needs_second_opinion(shape, claim):
                compare(test, shape, claim, None)
        return found

    @property
    def _is_always_guarded(self) -> bool:
        return any(
            each not in (NormalReference(), AutomaticReference()) for each in self._references
        )

    @property
    def _is_never_guarded(self) -> bool:
        return all(each == NormalReference() for each in self._references)

    @property
    def _references(self) -> Sequence[Reference]:
        return list(self.members.values())

    def _tail(self, test: SidedTest, correlation: Floats | None) -> Tail:
        """The tail at this correlation, or a bound for all; halved if the rule will double it."""
        study, varies, two_sided = test.study, test.scores.any(axis=1), not test.side
        if not varies.any():
            return lambda z: 1.0
        at_random = study.assignment_design.moments(study, test.scores[varies]).correlation
        if correlation is not None:
            correlation = correlation[np.ix_(varies, varies)]
        if self.combine == "any":
            tail = cone_tails.chi_tail(rank(at_random))
        elif self.combine == "positive":
            tail = cone_tails.chi_bar_tail(correlation) or cone_tails.chi_bar_bound(at_random)
        elif correlation is None:
            tail = cone_tails.bonferroni_tail(len(at_random) * (1 + two_sided))
        else:
            mirrored = np.block([[correlation, -correlation], [-correlation, correlation]])
            tail = cone_tails.maximum_tail(mirrored if two_sided else correlation)
        return (lambda z: tail(z) / 2) if two_sided else tail

    def _with_sign(self, test: SidedTest, found: Evidence, moments: Moments) -> Evidence:
        """Settle the deviate's sign, as a negative one in one direction says little of the rest."""
        solution = found.solution
        if solution.lower > 0 or solution.upper > 0:
            return attrs.evolve(
                found, solution=attrs.evolve(solution, lower=max(solution.lower, 0))
            )
        z, caveats = 0.0, tuple(text for text in solution.caveats if text != LARGEST_MEAN)
        if self.combine == "best" and test.side:
            z = min(float((moments.excess / moments.deviations).max()), 0.0)
            caveats += (LARGEST_MEAN,) if z < 0 else ()
        return attrs.evolve(
            found, solution=attrs.evolve(solution, lower=z, upper=z, caveats=caveats)
        )

    def _joint(self, test: SidedTest, moments: Moments) -> JointResult:
        names, deviates = list(self.members), moments.excess / moments.deviations
        if self.combine == "best":
            strongest = np.argmax(deviates if test.side else np.abs(deviates))
            direction = (np.arange(len(deviates)) == strongest) * np.sign(deviates)
        else:
            direction = Cone(test.scores, positive=self.combine == "positive").worst(moments)
        turn = -1 if test.side < 0 and test.rule.sides == 2 else 1
        named = dict(zip(names, (turn * deviates).tolist(), strict=True))
        return JointResult(named, by_size(names, turn * direction), moments.correlation)

    def _doubt(self, test: SidedTest) -> str | None:
        """Why the normal tail is poor for one score, or for a combination that may be tried."""
        study = test.study
        for name, shape in zip(self.members, test.cumulants, strict=True):
            if doubt := shape.doubt(study.sets):
                return f"for {name}, {doubt}"
        if self.combine == "best":
            return None
        for w in faint_directions(study.assignment_design.moments(study, test.scores).covariance):
            is_tried = self.combine == "any" or w.min() * w.max() >= -0.01 * (w @ w)
            if is_tried and (doubt := cumulants_of(study, w @ test.scores).doubt(study.sets)):
                return f"some scores nearly cancel, and in what is left {doubt}"
        return None

    def _needs_guard(self, test: SidedTest, moments: Moments, chances: Floats) -> bool:
        if self._is_always_guarded or self._is_never_guarded:
            return self._is_always_guarded
        if self._doubt(test) or not test.study.assignment_design.two_armed:
            return bool(self._doubt(test))
        signs = np.ones(len(test.scores)) if test.side else np.sign(moments.excess)
        drawn = test.study.chance_of_treatment(chances)
        return any(
            unit_draws(test.study, row).cumulants(drawn).upper_doubt()
            for row in signs[:, None] * test.scores
        )

    def _bonferroni(self, test: SidedTest, found: Evidence, enough: float | None) -> Evidence:
        count = len(self.members)
        alpha = enough and test.rule.pvalue(enough / count)
        each = (reference.evaluate(alone, alpha) for reference, alone in self._separately(test))
        least = min(each, key=lambda evidence: evidence.tail)
        return found.with_tail(min(1.0, count * least.tail), "bonferroni", least.notes)

    def _separately(self, test: SidedTest) -> Iterator[tuple[Reference, SidedTest]]:
        for reference, row, shape in zip(
            self._references, test.scores, test.cumulants, strict=True
        ):
            alone = attrs.evolve(
                test, scores=row[None], cumulants=[shape], jointly_normal=False, restarts={}
            )
            yield reference, alone
