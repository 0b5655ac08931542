"""Constraints on scores that do not depend on the study's treatments."""

import copy
from collections.abc import Callable
from typing import Any

import attrs

from toolkit import BalanceConstraint, BalanceScore, SharpNull, Study, validators

DEFAULT_LEVEL = 0.005


def private_copy(column: Any) -> Any:
    """Copy an array, so that the caller's later changes to it cannot reach a frozen object."""
    return column if callable(column) else copy.deepcopy(column)


def _as_scores(scores: Any) -> tuple[Any, ...]:
    several = not (isinstance(scores, str) or callable(scores))
    return tuple(map(private_copy, scores if several else [scores]))


def _name(score: Any) -> str:
    if isinstance(score, str):
        return score
    if callable(score):
        return getattr(score, "__name__", type(score).__name__)
    return str(getattr(score, "name", None) or "array")


def _balance_score(score: Any, study: Study, level: float) -> BalanceScore:
    return BalanceScore(
        _name(score), score(study) if callable(score) else study.column(score), level
    )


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
        the study's treatments.
    level : float
        The level of the balance test, which is added to the p-value.
    """

    score: Any = attrs.field(converter=private_copy, repr=lambda score: repr(_name(score)))
    level: float = attrs.field(default=DEFAULT_LEVEL, validator=validators.probability)

    def statistics(self, study: Study) -> list[BalanceScore]:
        return [_balance_score(self.score, study, self.level)]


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
        return [
            _balance_score(score, study, self.level / len(self.scores)) for score in self.scores
        ]


@attrs.frozen
class NegativeControl(BalanceConstraint):
    """Test an outcome that the treatment is known not to affect.

    Parameters
    ----------
    outcome : str
        Its column.
    level : float
    scores : str or callable
        How to score it, as in `SharpNull`.
    """

    outcome: str
    level: float = attrs.field(default=DEFAULT_LEVEL, validator=validators.probability)
    scores: str | Callable[..., Any] = "huber"

    def __attrs_post_init__(self) -> None:
        SharpNull(scores=self.scores)

    def statistics(self, study: Study) -> list[BalanceScore]:
        values = SharpNull(scores=self.scores).statistic(study.with_outcome(self.outcome))
        return [BalanceScore(self.outcome, values, self.level)]
