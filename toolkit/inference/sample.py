"""A study, or a part of one, with its balance scores made ready for any number of solves."""

from __future__ import annotations

from collections.abc import Sequence

import attrs

from toolkit.data.roles import refuse_disguised
from toolkit.data.study import Study
from toolkit.errors import DataWarning, PluginError, UnsupportedError, warn
from toolkit.interfaces.balance import BalanceConstraint, BalanceScore, Part
from toolkit.program.sparsity import BalanceTest
from toolkit.program.statistics import one_per_unit


@attrs.frozen(eq=False)
class Sample:
    """Units that are analysed together.

    Attributes
    ----------
    tests : tuple of BalanceTest
        The constraints in force.
    level : float
        The total level that the p-value pays for.
    learned : bool
        Whether any score depends on this sample's treatments.
    """

    study: Study
    tests: tuple[BalanceTest, ...] = ()
    level: float = 0.0
    learned: bool = False


def prepare(study: Study, constraints: Sequence[BalanceConstraint]) -> tuple[Sample, ...]:
    """Compute the balance scores. This is the only place where learners are trained."""
    divisions = [checked_parts(constraint, study) for constraint in constraints]
    if len(divisions) == 1:
        return tuple(_sample(study, part) for part in divisions[0])
    parts = [part for division in divisions for part in division]
    if len(parts) > len(divisions) or any(part.sets is not None for part in parts):
        raise UnsupportedError(
            "A constraint that splits the study cannot be combined with others. "
            "CrossFit can: it analyses all the sets together."
        )
    scores = [score for part in parts for score in part.scores]
    return (_sample(study, Part(scores, None, sum(part.unused_level for part in parts))),)


def checked_parts(constraint: BalanceConstraint, study: Study) -> Sequence[Part]:
    parts = constraint.parts(study)
    name = type(constraint).__name__
    if not parts:
        raise PluginError(f"{name}.parts must return at least one Part.")
    for part in parts:
        if not isinstance(part.scores, list | tuple) or not all(
            isinstance(score, BalanceScore) for score in part.scores
        ):
            raise PluginError(
                f"{name}.statistics must return a list of BalanceScore; got {part.scores!r:.80}."
            )
    return parts


def _sample(whole: Study, part: Part) -> Sample:
    study = whole if part.sets is None else whole.subset(part.sets)
    tests, level = [], part.unused_level
    for score in part.scores:
        values = one_per_unit(score.values, len(whole), f"The balance score {score.name!r}")
        refuse_disguised(whole, values, f"The balance score {score.name!r}")
        if part.sets is not None:
            values = values[part.sets[whole.sets.index]]
        test = BalanceTest.of(study, score.name, values, score.level)
        if test:
            tests.append(test)
        else:
            warn(
                f"The balance score {score.name!r} is constant within every set, as after exact "
                "matching, so it imposes no constraint.",
                DataWarning,
            )
        # Whether a learned score is constant depends on the treatments, so its level is spent.
        if test or score.learned:
            level += score.level
    if level >= 1:
        raise ValueError(f"The balance levels add up to {level:g}; they must total less than 1.")
    return Sample(study, tuple(tests), level, any(score.learned for score in part.scores))
