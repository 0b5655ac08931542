"""The tail of a joint null's largest deviate.

It rests on the statistics' joint normality. Where that is in doubt it is guarded by Bonferroni's
bound over their own accurate tails, which is valid whatever their shape.
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.inference.bound import Bound
from toolkit.inference.diagnostics import Cautions, needs_second_opinion
from toolkit.inference.question import Outcome, Question
from toolkit.inference.rule import critical_deviate
from toolkit.inference.tails import choice, largest_deviate
from toolkit.inference.tails.worst_case import WorstTail
from toolkit.interfaces.null import NullHypothesis, Tail
from toolkit.nulls.joint import JointNull
from toolkit.program.cones import faint_directions, rank
from toolkit.program.program import LARGEST_MEAN
from toolkit.program.region import is_one_point
from toolkit.program.statistics import cumulants_of, is_right_skewed
from toolkit.solvers.directions import Answer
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


def applies(null: NullHypothesis) -> bool:
    return isinstance(null, JointNull) and null._chooses


def diagnose(question: Question, cautions: Cautions) -> None:
    for alone in _separately(question):
        choice.diagnose(alone, cautions)
    if doubt := _doubt(question):
        cautions.joint(doubt, question.null.tail_method)


def bound(question: Question, cautions: Cautions, alpha: float | None) -> Bound:
    """As `choice.bound`."""
    null, rule = _null(question), question.rule
    enough = alpha and rule.largest_tail(alpha)
    may_use = null.combine != "any" and null.reference != "bound"
    is_known = may_use and _is_one_point(question)
    is_assumed = may_use and not is_known and (null.reference, null.combine) != ("auto", "positive")
    reference = _reference(question, None)
    early = enough and not (is_known or is_assumed)
    answer = question.solve(critical_deviate(reference, enough) if enough and early else None)
    name = _NAMES[str(null.combine)]
    if answer.solution.allocation is None:
        return Bound(question, answer, rule, WorstTail(math.nan, name))

    chances = question.directions.witness(answer).chances
    moments = question.study.assignment_design.moments(
        question.study, question.outcome.rows, chances
    )
    answer = _with_sign_settled(question, answer, moments)
    if is_known or is_assumed:
        reference = _reference(question, moments.correlation)
    notes = (_AT_WORST_CASE,) if is_assumed else ()
    found = Bound(question, answer, rule, WorstTail(reference(answer.solution.lower), name, notes))
    if not found.pvalue < (alpha or 1):
        return found
    if _needs_guard(question, chances):
        return found.guarded(found._replace(tail=_bonferroni(question, cautions, enough)), _GUARDED)
    claim = enough or found.tail.probability
    for shape in question.outcome.shapes:
        if claim / 3 < found.tail.probability and needs_second_opinion(shape, claim):
            cautions.compare(shape, claim, None)
    return found


def _reference(question: Question, correlation: Floats | None) -> Tail:
    """The tail at this correlation, or a bound for all; halved if the rule will double it."""
    varies = question.outcome.rows.any(axis=1)
    if not varies.any():
        return lambda z: 1.0
    combine, two_sided = _null(question).combine, not question.side
    at_random = question.study.assignment_design.moments(
        question.study, question.outcome.rows[varies]
    ).correlation
    if correlation is not None:
        correlation = correlation[np.ix_(varies, varies)]
    if combine == "any":
        tail = largest_deviate.chi_tail(rank(at_random))
    elif combine == "positive":
        tail = largest_deviate.chi_bar_tail(correlation) or largest_deviate.chi_bar_bound(at_random)
    elif correlation is None:
        tail = largest_deviate.bonferroni_tail(len(at_random) * (1 + two_sided))
    else:
        mirrored = np.block([[correlation, -correlation], [-correlation, correlation]])
        tail = largest_deviate.maximum_tail(mirrored if two_sided else correlation)
    return (lambda z: tail(z) / 2) if two_sided else tail


def _is_one_point(question: Question) -> bool:
    """Whether the model leaves no choice, as at gamma 1, so that the correlation is known."""
    study = question.study
    return is_one_point(lambda rows: question.model.region(study, rows), study.sets)


def _with_sign_settled(question: Question, answer: Answer, moments: Moments) -> Answer:
    """A negative deviate in one direction says little of the cone's largest."""
    solution = answer.solution
    if solution.lower > 0 or solution.upper > 0:
        return answer._replace(solution=attrs.evolve(solution, lower=max(solution.lower, 0.0)))
    z, caveats = 0.0, tuple(text for text in solution.caveats if text != LARGEST_MEAN)
    if _null(question).combine == "best" and question.side:
        z = min(float((moments.excess / moments.deviations).max()), 0.0)
        caveats += (LARGEST_MEAN,) if z < 0 else ()
    return answer._replace(solution=attrs.evolve(solution, lower=z, upper=z, caveats=caveats))


def _doubt(question: Question) -> str | None:
    """Why the normal tail is poor for one of the scores, or for a combination that may be tried."""
    null, study, (rows, shapes) = _null(question), question.study, question.outcome
    for name, shape in zip(null._names, shapes, strict=True):
        if doubt := shape.doubt(study.sets):
            return f"for {name}, {doubt}"
    if null.combine == "best":
        return None
    for w in faint_directions(study.assignment_design.moments(study, rows).covariance):
        is_tried = null.combine == "any" or w.min() * w.max() >= -0.01 * (w @ w)
        if is_tried and (doubt := cumulants_of(study, w @ rows).doubt(study.sets)):
            return f"some scores nearly cancel, and in what is left {doubt}"
    return None


def _needs_guard(question: Question, chances: Floats) -> bool:
    method, study = question.null.tail_method, question.study
    if method != "auto":
        return method == "accurate"
    sides = (1,) if question.side else np.sign(question.outcome.rows @ (study.treatment - chances))
    rows = np.reshape(sides, (-1, 1)) * question.outcome.rows
    is_skewed = study.is_matched.all() and any(is_right_skewed(study, x, chances) for x in rows)
    return bool(is_skewed or _doubt(question))


def _bonferroni(question: Question, cautions: Cautions, enough: float | None) -> WorstTail:
    each = list(_separately(question))
    alpha = enough and question.rule.pvalue(enough / len(each))
    least = min(choice.bound(alone, cautions, alpha).tail for alone in each)
    return WorstTail(min(1.0, len(each) * least.probability), "bonferroni", least.notes)


def _separately(question: Question) -> Iterator[Question]:
    sample = attrs.evolve(question.sample, additive=True)
    for null, row, shape in zip(_null(question).nulls, *question.outcome, strict=True):
        outcome = Outcome(row[None], [shape])
        yield attrs.evolve(question, sample=sample, null=null, outcome=outcome, restarts={})


def _null(question: Question) -> JointNull:
    assert isinstance(question.null, JointNull)
    return question.null
