"""A constraint that tests many fixed scores at once."""

from typing import Any

import attrs

from toolkit import BalanceConstraint, BalanceScore, Study
from toolkit_balance.columns import as_scores, columns_of
from toolkit_balance.fields import level_field, scores_field


def _as_columns(columns: Any) -> tuple[Any, ...]:
    """A data frame gives its values, where iterating over it would give only their names."""
    is_frame = hasattr(columns, "columns") and not callable(columns)
    if is_frame and type(columns).__module__.startswith("pyarrow"):
        return as_scores(columns.columns)  # These are its arrays, not their names.
    return as_scores([columns[name] for name in columns.columns] if is_frame else columns)


def _with_categories(column: Any, study: Study) -> dict[str, Any]:
    """`columns_of`, but categories that are labelled by numbers get indicators too."""
    found = columns_of(column, study, fill=True)
    if isinstance(column, str) and column in found and study.covariates([column]).shape[1] > 2:
        labels = study.labels(column)
        present = sorted({label for label in labels if label is not None})
        del found[column]
        return {f"{column} = {label}": (labels == label) * 1.0 for label in present} | found
    return found


@attrs.frozen
class Hotelling(BalanceConstraint):
    r"""Test the balance of many covariates at once, in every linear combination.

    Separate tests let the worst case leave each covariate just short of significance, and their sum
    far beyond it. Under an allocation $p$, let $e(p)$ be the vector of the covariates' treated
    totals less their means, and $S(p)$ its covariance matrix. The allocation passes if

    $$
    e(p)^\top S(p)^{+} e(p) \le c
    $$

    where $S^{+}$ is the pseudo-inverse, and $c$ the chi-squared critical value at level $a$. Its
    degrees of freedom are the covariates' rank, so a collinear column costs nothing. A column that
    few units carry is first forgiven a margin, which keeps the level. To use this test as a
    constraint is ours, and is not peer reviewed.

    Parameters
    ----------
    columns : list or data frame
        Each as the score of `Univariate`. Text and categories give an indicator for each label. A
        missing number takes the median, and a column with missing values gains their indicator.
        There can be 1,000 scores in all; 300 of them take about ten seconds on 20,000 units.
    level : float
        The level $a$ of the test, which the p-value pays for.

    References
    ----------
    Hansen and Bowers (2008), "Covariate balance in simple, stratified and clustered comparative
    studies", Statistical Science 23, 219-236, for the test under randomization.

    Examples
    --------
    The treated units are somewhat worse off in three ways, which add up:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_balance import Bonferroni, Hotelling
    >>> from toolkit_models import Rosenbaum
    >>> rng, names = np.random.default_rng(0), ["age", "weight", "pressure"]
    >>> x = dict(zip(names, rng.normal(0.25, 1, (3, 300))))
    >>> study = Study.from_differences(rng.normal(1.5, 1, 300) - sum(x.values()), covariates=x)
    >>> for balance in (None, Bonferroni(names), Hotelling(names)):
    ...     print(round(Analysis(study, Rosenbaum(1), balance=balance).sensitivity_value(), 1))
    1.9
    3.1
    4.2
    """

    columns: tuple[Any, ...] = scores_field(_as_columns)
    level: float = level_field()

    def statistics(self, study: Study) -> list[BalanceScore]:
        named: dict[str, Any] = {}
        for position, column in enumerate(self.columns, start=1):
            for name, values in _with_categories(column, study).items():
                named[f"{name} ({position})" if name in named else name] = values
        return [BalanceScore("Hotelling", named, self.level)]
