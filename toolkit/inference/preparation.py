"""A study, or a part of one, with its balance scores made ready for any number of solves."""

from __future__ import annotations

from collections.abc import Sequence

import attrs

from toolkit.arrays import Floats
from toolkit.errors import DataWarning, PluginError, UnsupportedError, warn
from toolkit.interfaces.balance import BalanceConstraint, BalanceScore, Part
from toolkit.program.balance_tests import BalanceTest, HotellingTest
from toolkit.program.program import SIGNS
from toolkit.progress_bars import with_progress
from toolkit.study.designs.clusters import assigned, totalled
from toolkit.study.roles import refuse_disguised
from toolkit.study.study import Study


@attrs.frozen(eq=False)
class PreparedPart:
    """Units that are analysed together.

    Attributes
    ----------
    tests : tuple of BalanceTest or HotellingTest
        The constraints in force.
    level : float
        The total level that the p-value pays for.
    additive : bool
        Whether it must pay by plain addition. Sidak's inequality needs scores that ignore this
        part's treatments, and two-sided tests with normal limits.
    caveats : tuple of str
    count : int
        The number of parts in the study.
    is_whole : bool
        Whether this one has all its sets.
    """

    study: Study
    tests: tuple[BalanceTest | HotellingTest, ...] = ()
    level: float = 0.0
    additive: bool = False
    caveats: tuple[str, ...] = ()
    count: int = 1
    is_whole: bool = True

    def scaled(self, factor: float) -> PreparedPart:
        """With every level multiplied by `factor`."""
        tests = tuple(attrs.evolve(test, level=factor * test.level) for test in self.tests)
        return attrs.evolve(self, tests=tests, level=factor * self.level)

    def require_scalable(self) -> None:
        for test in self.tests:
            if test.widened:
                raise UnsupportedError(
                    f'adjust="scaled" cannot rescale the balance score {test.name!r}, whose limit '
                    "was set for one level, as Calibrated sets it. Use adjust=True."
                )


@with_progress("Scoring balance")
def prepare(study: Study, constraints: Sequence[BalanceConstraint]) -> tuple[PreparedPart, ...]:
    """Compute the balance scores. This is the only place where learners are trained."""
    divisions = [checked_parts(constraint, study) for constraint in constraints]
    if len(divisions) == 1:
        return tuple(_prepared(study, part, len(divisions[0])) for part in divisions[0])
    parts = [part for division in divisions for part in division]
    if len(parts) > len(divisions) or any(part.sets is not None for part in parts):
        raise UnsupportedError(
            "A constraint that splits the study cannot be combined with others. "
            "CrossFit can: it analyses all the sets together."
        )
    scores = [score for part in parts for score in part.scores]
    return (_prepared(study, Part(scores, None, sum(part.unused_level for part in parts))),)


def checked_parts(constraint: BalanceConstraint, study: Study) -> Sequence[Part]:
    parts = constraint.parts(study)
    name = type(constraint).__name__
    if not parts:
        raise PluginError(f"{name}.parts must return at least one Part.")
    for part in parts:
        if not 0 <= part.unused_level < 1:
            raise PluginError(
                f"{name}.parts gave the unused_level {part.unused_level!r}, not a level."
            )
        if not isinstance(part.scores, list | tuple) or not all(
            isinstance(score, BalanceScore) for score in part.scores
        ):
            raise PluginError(
                f"{name}.statistics must return a list of BalanceScore; got {part.scores!r:.80}."
            )
    return parts


def _prepared(whole: Study, part: Part, count: int = 1) -> PreparedPart:
    study = whole if part.sets is None else whole.subset(part.sets)
    units = slice(None) if part.sets is None else part.sets[whole.sets.index]
    tests, level = [], part.unused_level
    for score in part.scores:
        columns = score.columns(whole)
        for name, values in columns.items():
            refuse_disguised(whole, values, f"The balance score {name!r}")
        own = {name: totalled(study, values[units]) for name, values in columns.items()}
        test = _test(assigned(study), score, own)
        if test:
            tests.append(attrs.evolve(test, widened=score.limit) if score.limit else test)
        # Whether a learned score is constant depends on the treatments, so its level is spent.
        if test or score.learned:
            level += score.level
    if level >= 1:
        raise ValueError(f"The balance levels add up to {level:g}; they must total less than 1.")
    additive = any(s.learned or s.limit or SIGNS[s.alternative] for s in part.scores)
    caveats = dict.fromkeys(score.caveat for score in part.scores if score.caveat)
    return PreparedPart(study, tuple(tests), level, additive, tuple(caveats), count, study is whole)


def _test(
    study: Study, score: BalanceScore, columns: dict[str, Floats]
) -> BalanceTest | HotellingTest | None:
    """The test of the scores that vary, with a warning of those that do not."""
    test: BalanceTest | HotellingTest | None
    if score.is_joint:
        test = HotellingTest.of(study, score.name, columns, score.level)
        used = {column.name for column in test.columns} if test else set()
    else:
        side = SIGNS[score.alternative]
        test = BalanceTest.of(study, score.name, columns[score.name], score.level, side)
        used = {score.name} if test else set()
    if unused := [name for name in columns if name not in used]:
        others = f", like {len(unused) - 1} more of {score.name!r}," if unused[1:] else ""
        warn(
            f"The balance score {unused[0]!r}{others} is constant within every set, as after exact "
            "matching, so it imposes no constraint.",
            DataWarning,
        )
    return test
