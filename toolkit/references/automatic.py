"""The references of one sharp statistic: the normal curve, the true tail, or a choice of them."""

import math
from statistics import NormalDist

import attrs

from toolkit.program.lottery import Lottery, has_law, has_lottery
from toolkit.references.accurate.worst_case import cantelli_tail, worst_tail
from toolkit.references.evidence import Evidence
from toolkit.references.reference import DOUBTFUL, Reference
from toolkit.references.rule import normal_tail
from toolkit.references.sided_test import SidedTest
from toolkit.solvers.auto import exact_solver
from toolkit.study.designs.cumulants import Cumulants

# One-sided tails are vouched for down to the first figure, and to within the second's factor.
_SMALLEST_TAIL, _FACTOR = 0.0005, 1.25


@attrs.frozen
class NormalReference(Reference):
    r"""The normal curve at the least deviate, $1 - \Phi(z_*)$, as the R packages use.

    It is ``SharpNull(tail="normal")``, and warns where `AutomaticReference` would leave it.

    Examples
    --------
    >>> from toolkit import NormalReference, SharpNull, Study
    >>> SharpNull(tail="normal").bind(Study.from_differences([2, 1]), "greater").reference
    NormalReference()
    """

    name = "normal"
    is_of_scores_alone = True

    def evaluate(self, test: SidedTest, alpha: float | None) -> Evidence:
        found = super().evaluate(test, alpha)
        if not test.doubt and found.tail > _SMALLEST_TAIL / 3 and found.pvalue < (alpha or 0.5):
            _advise_auto(test, _at_worst(test, found).upper_doubt(found.solution.lower))
        return found

    def diagnose(self, test: SidedTest) -> None:
        _advise_auto(test, test.doubt)

    def is_normal(self, test: SidedTest) -> bool:
        return True


@attrs.frozen
class AccurateReference(Reference):
    r"""The largest true tail, $\max_p \Pr_p(T \ge t)$, over the allocations $p$ that are allowed.

    It is ``SharpNull(tail="accurate")``, and needs scores that are fixed under the null. Where the
    model's region does not fix the distribution of $T$, it warns and takes the normal curve.

    Examples
    --------
    >>> from toolkit import AccurateReference, SharpNull, Study
    >>> SharpNull(tail="accurate").bind(Study.from_differences([2, 1]), "greater").reference
    AccurateReference()
    """

    name = "normal"  # Of its last resort.
    is_of_scores_alone = True

    def evaluate(self, test: SidedTest, alpha: float | None) -> Evidence:
        found = None if self.is_normal(test) else _accurate(test, alpha)
        return found or super().evaluate(test, alpha)

    def diagnose(self, test: SidedTest) -> None:
        if not (self.is_normal(test) or has_law(test.study, test.program.region)):
            _warn_of_no_law(test, test.doubt)

    def is_normal(self, test: SidedTest) -> bool:
        return not test.cumulants[0].terms


@attrs.frozen
class AutomaticReference(AccurateReference):
    """The normal curve where that is good enough, and otherwise the largest true tail.

    It is ``SharpNull(tail="auto")``. It judges the statistic's skewness, tails and lattice twice:
    without bias, and then at the worst-case chances of the model itself.

    Examples
    --------
    >>> from toolkit import AutomaticReference, SharpNull, Study
    >>> SharpNull().bind(Study.from_differences([2, 1]), "greater").reference
    AutomaticReference()
    """

    def evaluate(self, test: SidedTest, alpha: float | None) -> Evidence:
        if not self.is_normal(test):
            return super().evaluate(test, alpha)
        enough = alpha and test.rule.largest_tail(alpha)
        # A second opinion needs the deviate itself, and not only its side of the critical value.
        early = None if enough and needs_second_opinion(test.cumulants[0], enough) else alpha
        found = super().evaluate(test, early)
        if not found.pvalue < (alpha or 0.5):
            return found
        claim, shape = enough or found.tail, _at_worst(test, found)
        if early and (shape.upper_doubt(found.solution.lower) or _is_far(shape, claim)):
            # The solve is repeated in full, so that `decide` chooses as `test` does.
            found = super().evaluate(test, None)
            shape = _at_worst(test, found)
        if doubt := shape.upper_doubt(found.solution.lower):
            if not (accurate := _accurate(test, alpha)):
                _warn_of_no_law(test, doubt)
                return found
            # A lattice may only just count, so it never lowers the p-value. Skewness settles it.
            is_skewed = Cumulants(shape.skewness).upper_doubt()
            return accurate if is_skewed or accurate.tail > found.tail else found
        worse = shape if _is_far(shape, claim) else test.cumulants[0]
        if claim / 3 < found.tail and needs_second_opinion(worse, claim):
            second = _accurate(test, None)
            compare(test, worse, claim, second.tail if second else None)
        return found

    def is_normal(self, test: SidedTest) -> bool:
        return test.doubt is None


def needs_second_opinion(shape: Cumulants, tail: float) -> bool:
    """Whether a normal tail that is good enough at 0.01 may be too small this far out."""
    return _SMALLEST_TAIL / 3 < tail < 0.05 and shape.error(_deviate(tail)) > 0.8 * (_FACTOR - 1)


def compare(test: SidedTest, shape: Cumulants, normal: float, accurate: float | None) -> None:
    """Warn if the normal tail is well below the accurate one, or below an estimate of it."""
    z = -NormalDist().inv_cdf(normal)
    better = normal * (1 + shape.error(z)) if accurate is None else accurate
    if better >= max(_FACTOR * normal, _SMALLEST_TAIL):
        remedy = "" if accurate is None else ' Use tail="accurate".'
        test.warn(
            f"{DOUBTFUL}{shape.cause(z)}, and a one-sided tail taken for {normal:.2g} is about "
            f"{better:.2g}.{remedy}"
        )


def _deviate(tail: float) -> float:
    return -NormalDist().inv_cdf(max(tail, _SMALLEST_TAIL))


def _is_far(shape: Cumulants, tail: float) -> bool:
    """Whether the upper tail of this shape is poor at a probability below 0.01."""
    return _SMALLEST_TAIL / 3 < tail < 0.01 and shape.upper_error(_deviate(tail)) > _FACTOR - 1


def _at_worst(test: SidedTest, found: Evidence) -> Cumulants:
    """The statistic's shape at the worst-case chances, turned towards the tail that is tested."""
    study, region, worst = test.study, found.program.region, found.solution.allocation
    if worst is None or not has_lottery(study, region):
        return Cumulants()
    lottery = Lottery.of(study, test.law_of, region, found.scores)
    return lottery.cumulants(region, worst.point, math.copysign(1, worst.excess[0]))


def _accurate(test: SidedTest, alpha: float | None) -> Evidence | None:
    """Maximise the tail itself; or give None if the region does not fix the distribution."""
    if not has_law(test.study, test.program.region):
        return None
    enough = alpha and test.rule.largest_tail(alpha)
    # Most of the effects that an interval tries are so far out that Cantelli's bound will do. With
    # an oracle a quick solve shows that. The full one takes no prices from earlier solves, so that
    # every search meets the very p-values of `test`.
    quick = [math.sqrt(1 / enough - 1)] if enough and test.program.region.has_oracle else []
    for critical in (*quick, None):
        found = test.solve(critical, warm=critical is not None)
        if found.is_falsified:
            return found
        if enough and cantelli_tail(found.solution.lower) < enough:
            return found.with_tail(cantelli_tail(found.solution.lower), "bound")
        # By the same inequality, a total that is far enough below its mean is often reached.
        reached = found.solution.upper
        if enough and not found.program.two_sided and 1 - cantelli_tail(-reached) >= enough:
            return found.with_tail(normal_tail(reached), "normal")
    region, worst = found.program.region, found.solution.allocation
    lottery = Lottery.of(test.study, test.law_of, region, found.scores)
    if worst is None or not lottery.explains(region, worst):  # The sets prove to be dependent.
        _warn_of_no_law(test, test.doubt)
        return None
    return worst_tail(lottery, found, exact_solver(test.solver), enough)


def _advise_auto(test: SidedTest, doubt: str | None) -> None:
    if doubt:
        test.warn(f'{DOUBTFUL}{doubt}. Use tail="auto".')


def _warn_of_no_law(test: SidedTest, doubt: str | None) -> None:
    reason = (
        f"The region of {test.model_name} does not fix the statistic's distribution, so it has no "
        "accurate tail. Build it as a SetRegion, or see Region.unit_odds."
    )
    test.warn(f"{DOUBTFUL}{doubt}. {reason}" if doubt else f"The tail is normal. {reason}")
