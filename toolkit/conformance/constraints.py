"""What the scores of a balance constraint must satisfy."""

from collections.abc import Iterator, Sequence
from functools import partial

import attrs
import numpy as np

from toolkit.arrays import Booleans
from toolkit.conformance.overrides import check_overrides
from toolkit.conformance.rewriting import dependence, reordered
from toolkit.conformance.verdicts import POSITIONAL, UNSEEDED, require
from toolkit.inference.preparation import checked_parts
from toolkit.interfaces.balance import BalanceConstraint, BalanceScore, Part
from toolkit.program.program import SIGNS
from toolkit.program.statistics import standardize
from toolkit.study.study import Study

_FIT_ERROR = 1e-3  # Of a score's length. An iterative fit may turn on the order of its sums.
_ADVICE = {
    "chance": UNSEEDED,
    "treatments": "depends on the treatments that it tests, so its balance test is invalid. "
    "Learn it on other sets, as CrossFit does.",
    "outcomes": "depends on the outcomes, which treatment affects, so its balance test is "
    "invalid. Learn it on other sets, as CrossFit does.",
}


def check_scores(constraint: BalanceConstraint, study: Study) -> None:
    """No score may depend on the treatments that it tests, their outcomes or the rows' order."""
    check_overrides(constraint, lambda spy: spy.parts(study))
    parts = _single_scores(constraint, study)
    # Scores that test the same sets share a rewritten study, and so its fits.
    groups: dict[tuple[bytes, bytes], list[BalanceScore]] = {}
    for part in parts:
        for score in part.scores:
            for fixed, unread in _promises(study, part, score):
                groups.setdefault((fixed.tobytes(), unread.tobytes()), []).append(score)
    for key, scores in groups.items():
        fixed, unread = (np.frombuffer(sets, dtype=bool) for sets in key)
        cause = dependence(partial(_recur, constraint, scores, fixed), study, unread)
        subject = f"The score {' or '.join(repr(score.name) for score in scores[:5])}"
        require(cause is None, f"{subject} {_ADVICE.get(cause or '')}")
    _check_order(constraint, study, _scores_of(parts))


def _single_scores(constraint: BalanceConstraint, study: Study) -> list[Part]:
    """The constraint's parts, with each score of a joint test on its own."""
    return [
        attrs.evolve(
            part,
            scores=[
                attrs.evolve(score, name=name, values=values)
                for score in part.scores
                for name, values in score.columns(study).items()
            ],
        )
        for part in checked_parts(constraint, study)
    ]


def _promises(study: Study, part: Part, score: BalanceScore) -> Iterator[tuple[Booleans, Booleans]]:
    """Give pairs of masks: the score in the first sets must ignore what happened in the second."""
    sets = np.ones(len(study.sets), dtype=bool) if part.sets is None else np.asarray(part.sets)
    if score.steps is None:
        tested = sets & study.sets.max(score.values != 0) if score.learned else sets
        yield tested, tested
        return
    steps = np.asarray(score.steps)
    require(steps.shape == sets.shape, f"The steps of {score.name!r} must be one number a set.")
    for step in np.unique(steps[sets]):
        # Earlier steps are compared too, or a change in this one's scale would go unseen.
        yield sets & (steps <= step), sets & (steps >= step)


def _recur(
    constraint: BalanceConstraint, scores: Sequence[BalanceScore], sets: Booleans, study: Study
) -> bool:
    """Whether the constraint still gives these scores, in these sets, on this study."""
    inside = sets[study.sets.index]
    again = [_within(score, inside) for score in _scores_of(_single_scores(constraint, study))]
    return all(_is_among(study, _within(score, inside), again, 1e-6) for score in scores)


def _check_order(
    constraint: BalanceConstraint, study: Study, scores: Sequence[BalanceScore]
) -> None:
    shuffled, order = reordered(study)
    again = _scores_of(_single_scores(constraint, shuffled))
    for score in scores:
        moved = attrs.evolve(score, values=score.values[order])
        is_kept = _is_among(shuffled, moved, again, _FIT_ERROR)
        require(is_kept, f"The score {score.name!r} {POSITIONAL}")


def _is_among(
    study: Study, score: BalanceScore, others: Sequence[BalanceScore], error: float
) -> bool:
    """Up to what its test cannot see: scale, a constant for each set and, if two-sided, sign."""
    mine, side = standardize(study, score.values), SIGNS[score.alternative]
    return any(
        np.linalg.norm(mine - sign * standardize(study, other.values))
        <= error * np.linalg.norm(mine)
        for other in others
        if bool(SIGNS[other.alternative]) == bool(side)
        for sign in ([side * SIGNS[other.alternative]] if side else [1, -1])
    )


def _within(score: BalanceScore, units: Booleans) -> BalanceScore:
    return attrs.evolve(score, values=score.values * units)


def _scores_of(parts: Sequence[Part]) -> list[BalanceScore]:
    return [score for part in parts for score in part.scores]
