"""Constraints on scores that do not depend on the study's treatments."""

from typing import Any

import attrs

from toolkit import BalanceConstraint, BalanceScore, SharpNull, Study, validators

DEFAULT_LEVEL = 0.005


def _as_scores(scores: Any) -> tuple[Any, ...]:
    several = not (isinstance(scores, str) or callable(scores))
    return tuple(map(validators.as_copy, scores if several else [scores]))


def _name(score: Any) -> str:
    if isinstance(score, str):
        return score
    if callable(score):
        return getattr(score, "__name__", type(score).__name__)
    return str(getattr(score, "name", None) or "array")


def _balance_scores(score: Any, study: Study, level: float) -> list[BalanceScore]:
    """The score itself or, for a column of labels, their indicators, which share the level."""
    name = _name(score)
    found = {None: score(study)} if callable(score) else study.balance_scores(score)
    return [
        BalanceScore(name if label is None else f"{name} = {label}", values, level / len(found))
        for label, values in found.items()
    ]


@attrs.frozen
class Univariate(BalanceConstraint):
    """Keep the allocations under which one score's imbalance is not significant.

    With ``e`` the treated total of the score less its mean and ``V`` its variance, that is
    ``e^2 <= c V``, where ``c`` is the upper `level` quantile of chi-squared(1).

    Parameters
    ----------
    score : str, array or callable
        A column; one value for each row of the frame; or a function from the study to one value
        a unit, such as `PrincipalComponent`, `Propensity` or `Prognostic`. It must not depend on
        the study's treatments. A column of text is tested label by label, at equal shares of
        `level`; two labels make one test.
    level : float
        The level of the balance test, which is added to the p-value.
    """

    score: Any = attrs.field(converter=validators.as_copy, repr=lambda score: repr(_name(score)))
    level: float = attrs.field(default=DEFAULT_LEVEL, validator=validators.probability)

    def statistics(self, study: Study) -> list[BalanceScore]:
        return _balance_scores(self.score, study, self.level)


@attrs.frozen
class Bonferroni(BalanceConstraint):
    """Test several scores, each at an equal share of `level`.

    Parameters
    ----------
    scores : list
        Each as in `Univariate`.
    level : float
        The total level.
    """

    scores: tuple[Any, ...] = attrs.field(
        converter=_as_scores,
        validator=attrs.validators.min_len(1),
        repr=lambda scores: repr([_name(score) for score in scores]),
    )
    level: float = attrs.field(default=DEFAULT_LEVEL, validator=validators.probability)

    def statistics(self, study: Study) -> list[BalanceScore]:
        level = self.level / len(self.scores)
        return [test for score in self.scores for test in _balance_scores(score, study, level)]


@attrs.frozen
class NegativeControl(BalanceConstraint):
    """Test an outcome that the treatment is known not to affect.

    Parameters
    ----------
    outcome : str
        Its column.
    level : float
    scores : str, Score or callable
        How to score it, as in `SharpNull`.
    """

    outcome: str = attrs.field(converter=validators.as_copy)
    level: float = attrs.field(default=DEFAULT_LEVEL, validator=validators.probability)
    scores: Any = attrs.field(default="huber", converter=validators.as_copy)

    def __attrs_post_init__(self) -> None:
        SharpNull(scores=self.scores)

    def statistics(self, study: Study) -> list[BalanceScore]:
        study.require_covariate(self.outcome)
        values = SharpNull(scores=self.scores).statistic(study.with_outcome(self.outcome))
        return [BalanceScore(self.outcome, values, self.level)]
