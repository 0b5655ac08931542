"""Constraints that test fixed scores one at a time."""

from typing import Any

import attrs

from toolkit import BalanceConstraint, BalanceScore, DataError, Study, validators
from toolkit_balance.columns import columns_of, name_of
from toolkit_balance.fields import alternative_field, level_field, scores_field


@attrs.frozen
class Univariate(BalanceConstraint):
    r"""Keep the allocations of hidden bias under which one score's imbalance is not significant.

    Treatment cannot affect a covariate, so the true chances of treatment should pass a test of its
    balance. Under an allocation $p$ of those chances, let the treated total of the score exceed its
    mean by $e(p)$, and have variance $V(p)$. The allocation passes if

    $$
    |e(p)| \le z \sqrt{V(p)}
    $$

    where $z$ is the normal critical value at level $a$. A score that few units carry gets a wider
    limit. The constraint gains most where the score is out of balance, in a direction that works
    against the finding.

    Parameters
    ----------
    score : str, array or callable
        A column; one value for each row of the frame; or a function from the study to one value
        a unit, such as `PrincipalComponent`, `Propensity` or `Prognostic`. It must not depend on
        the study's treatments. A column of text is tested label by label, at equal shares of
        `level`; two labels make one test.
    level : float
        The level $a$ of the test, which the p-value pays for.
    alternative : {"two-sided", "greater", "less"}
        "greater" asks only that $e(p) \le z \sqrt{V(p)}$, with the one-sided $z$. It suits a
        variable that treatment may lower but cannot raise. "less" is the reverse.

    See Also
    --------
    Bonferroni : Several scores, one at a time.
    Hotelling : Several scores, in every linear combination.

    References
    ----------
    Heng, Shen and Wang (2023), "Reconciling Overt Bias and Hidden Bias in Sensitivity Analysis for
    Matched Observational Studies", arXiv:2311.11216.

    Examples
    --------
    In these pairs the treated unit tends to be the older, and the old do worse. A bias that favours
    the better outcome would favour the young, which the data contradict:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_balance import Univariate
    >>> from toolkit_models import Rosenbaum
    >>> age, noise = np.random.default_rng(0).normal([[0.4], [0]], 1, (2, 300))
    >>> study = Study.from_differences(1 - age + noise, covariates={"age": age})
    >>> for balance in (None, Univariate("age")):
    ...     print(round(Analysis(study, Rosenbaum(1), balance=balance).sensitivity_value(), 1))
    2.2
    4.3
    """

    score: Any = attrs.field(converter=validators.as_copy, repr=lambda score: repr(name_of(score)))
    level: float = level_field()
    alternative: str = alternative_field()

    def statistics(self, study: Study) -> list[BalanceScore]:
        columns, name = columns_of(self.score, study, fill=False), name_of(self.score)
        if self.alternative != "two-sided" and name not in columns:
            raise DataError(
                f"{name!r} holds labels, which have no order, so its test has no sides. "
                'Code it as numbers, or use alternative="two-sided".'
            )
        return _tests(columns, self.level, self.alternative)


@attrs.frozen
class Bonferroni(BalanceConstraint):
    r"""Test the balance of several scores, each at an equal share of `level`.

    It suits a few scores, of which any one may matter alone. With $e_k$ and $V_k$ the excess and
    the variance of score $k$, as in `Univariate`, an allocation $p$ passes if

    $$
    |e_k(p)| \le z \sqrt{V_k(p)} \quad \text{for } k = 1, \dots, K
    $$

    where $z$ is the two-sided normal critical value at level $a / K$.

    Parameters
    ----------
    scores : list
        The $K$ scores, each as in `Univariate`. A column may have missing values: a missing
        number takes the median, and an indicator of them is tested within the column's share.
    level : float
        The total level $a$, which the p-value pays for.

    See Also
    --------
    Hotelling : For many scores that are each a little out of balance.

    Examples
    --------
    The treated units are somewhat worse off in three ways:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_balance import Bonferroni
    >>> from toolkit_models import Rosenbaum
    >>> rng, names = np.random.default_rng(0), ["age", "weight", "pressure"]
    >>> x = dict(zip(names, rng.normal(0.25, 1, (3, 300))))
    >>> study = Study.from_differences(rng.normal(1.5, 1, 300) - sum(x.values()), covariates=x)
    >>> for balance in (None, Bonferroni(names)):
    ...     print(round(Analysis(study, Rosenbaum(1), balance=balance).sensitivity_value(), 1))
    1.9
    3.1
    """

    scores: tuple[Any, ...] = scores_field()
    level: float = level_field()

    def statistics(self, study: Study) -> list[BalanceScore]:
        level = self.level / len(self.scores)
        found = [columns_of(score, study, fill=True) for score in self.scores]
        return [test for columns in found for test in _tests(columns, level)]


def _tests(
    columns: dict[str, Any], level: float, alternative: str = "two-sided"
) -> list[BalanceScore]:
    """One test for each of a score's columns, which share the level."""
    return [
        BalanceScore(name, values, level / len(columns), alternative=alternative)
        for name, values in columns.items()
    ]
