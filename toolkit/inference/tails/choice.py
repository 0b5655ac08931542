"""Which tail a single statistic gets: the null's own at the least deviate, or the accurate one.

With `alpha`, a bound is refined only until it is clear on which side of that it lies.
"""

import math

import attrs
import numpy as np

from toolkit.inference.bound import Bound
from toolkit.inference.diagnostics import Cautions, needs_second_opinion
from toolkit.inference.question import Question
from toolkit.inference.rule import critical_deviate
from toolkit.inference.tails.draws import draws_of, has_law
from toolkit.inference.tails.worst_case import WorstTail, cantelli_tail, worst_tail
from toolkit.program.statistics import is_right_skewed
from toolkit.solvers.auto import exact_solver


def wants_accurate(question: Question) -> bool:
    """Whether the design alone calls for the accurate tail."""
    null, shape = question.null, question.outcome.shapes[0]
    if not (null._is_sharp and shape.terms) or null.tail_method == "normal":
        return False
    return null.tail_method == "accurate" or shape.doubt(question.study.sets) is not None


def diagnose(question: Question, cautions: Cautions) -> None:
    """Warn if the p-value will rest on a tail that is poor for these scores."""
    study, null, shape = question.study, question.null, question.outcome.shapes[0]
    if not null._is_sharp:
        cautions.doubtful(null._doubt(study, shape))
    elif null.tail_method == "normal":
        cautions.normal_chosen(shape.doubt(study.sets))
    elif wants_accurate(question) and not _has_law(question):
        cautions.no_law(question.model, shape.doubt(study.sets))


def bound(question: Question, cautions: Cautions, alpha: float | None) -> Bound:
    if wants_accurate(question) and _has_law(question):
        return _accurate(question, cautions, alpha) or _at_deviate(question, cautions, alpha)
    found = _at_deviate(question, cautions, alpha)
    # A solve that stopped early is repeated in full, so that `decide` chooses as `test` does.
    if (
        found.pvalue < (alpha or 0.5)
        and _is_skewed(found)
        and (not alpha or _is_skewed(_at_deviate(question, cautions, None)))
    ):
        return _accurate(question, cautions, alpha) or found
    return found


def _at_deviate(question: Question, cautions: Cautions, alpha: float | None) -> Bound:
    null, program, rule = question.null, question.program, question.rule
    reference, shape, is_auto = null.tail(program), question.outcome.shapes[0], _is_auto(question)
    if null.jointly_normal and not (question.sample.additive or program.margins.any()):
        rule = attrs.evolve(rule, additive=False)
    enough = alpha and rule.largest_tail(alpha)
    # A second opinion needs the deviate itself, and not only its side of the critical value.
    early = enough and not (is_auto and needs_second_opinion(shape, enough))
    answer = question.solve(critical_deviate(reference, enough) if enough and early else None)
    if answer.solution.allocation is None:
        return Bound(question, answer, rule, WorstTail(math.nan, null._tail_name))
    # An outcome that no assignment could change is no evidence for either side.
    probability = reference(answer.solution.lower) if question.outcome.rows.any() else 1.0
    claim = enough or probability
    if is_auto and claim / 3 < probability <= claim and needs_second_opinion(shape, claim):
        second = _accurate(question, cautions, None) if _has_law(question) else None
        cautions.compare(shape, claim, second.tail.probability if second else None)
    return Bound(question, answer, rule, WorstTail(probability, null._tail_name))


def _accurate(question: Question, cautions: Cautions, alpha: float | None) -> Bound | None:
    """Maximise the tail itself; or None, with a warning, if the sets prove to be dependent."""
    study, rule = question.study, question.rule
    enough = alpha and rule.largest_tail(alpha)
    # Most of the effects that an interval tries are so far out that Cantelli's bound will do. With
    # an oracle a quick solve shows that. The full one takes no prices from earlier solves, so that
    # every search meets the very p-values of `test`.
    quick = [math.sqrt(1 / enough - 1)] if enough and question.program.region.has_oracle else []
    for critical in (*quick, None):
        answer = question.solve(critical, warm=critical is not None)
        program, scores, solution, _ = answer
        if solution.allocation is None:
            return Bound(question, answer, rule, WorstTail(math.nan, "normal"))
        if enough and cantelli_tail(solution.lower) < enough:
            return Bound(question, answer, rule, WorstTail(cantelli_tail(solution.lower), "bound"))
    assert solution.allocation is not None
    draws = draws_of(study, question.model, program.region, scores)
    if not draws.explains(program.region, solution.allocation):
        cautions.no_law(question.model, question.outcome.shapes[0].doubt(study.sets))
        return None
    tail = worst_tail(draws, program, solution, exact_solver(question.solver), enough)
    return Bound(question, answer, rule, tail)


def _is_skewed(found: Bound) -> bool:
    """Whether `auto` must switch after all, as the model's own chances skew the total."""
    question, (program, scores, solution, _) = found.question, found.answer
    study, worst = question.study, solution.allocation
    if not (_is_auto(question) and worst and study.is_matched.all() and _has_law(question)):
        return False
    chances = program.region.probabilities(worst.point)
    return is_right_skewed(study, np.sign(worst.excess[0]) * scores[0], chances)


def _is_auto(question: Question) -> bool:
    return question.null._is_sharp and question.null.tail_method == "auto"


def _has_law(question: Question) -> bool:
    return has_law(question.study, question.program.region)
