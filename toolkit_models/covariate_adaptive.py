"""Pimentel and Huang's model, which allows for the bias that inexact matching leaves."""

from typing import Any

import attrs

from toolkit import Study, parameter, propensity_odds, validators
from toolkit_models.arrays import Floats
from toolkit_models.odds_bounds import OddsBounds


@attrs.frozen
class CovariateAdaptive(OddsBounds):
    r"""Hidden bias on top of the overt bias that inexact matching leaves.

    Here gamma bounds hidden bias alone, where in `Rosenbaum` it covers overt bias too. Let unit $j$
    of set $i$ have the propensity odds $o_{ij}$, and the chance $p_{ij}$ of being the set's one
    treated unit. For any units $j$ and $k$ of the set,

    $$
    \frac{1}{\Gamma} \le \frac{p_{ij} / o_{ij}}{p_{ik} / o_{ik}} \le \Gamma
    $$

    Where a set singles out its control, the odds are inverted. In general strata, each unit's
    odds of treatment lie between $o_{ij}$ and $\Gamma o_{ij}$.

    Parameters
    ----------
    gamma : float
        The bound $\Gamma$. At 1 the propensities are the whole truth.
    propensity : str or array
        The propensity scores, which are taken as known: their error counts as hidden bias. Scores
        of exactly 0 or 1 are moved inwards by 1e-6.

    References
    ----------
    Pimentel and Huang (2024), "Covariate-adaptive randomization inference in matched designs",
    Journal of the Royal Statistical Society, Series B, 1312-1338.

    Examples
    --------
    Eight pairs all favour the treatment. That is less surprising once we allow that each treated
    unit had three times its control's odds of treatment:

    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import CovariateAdaptive, Rosenbaum
    >>> study = Study.from_matrix([[1, 0]] * 8, covariates={"e": [[0.75, 0.5]] * 8})
    >>> for model in (Rosenbaum(1), CovariateAdaptive(1, propensity="e")):
    ...     print(round(Analysis(study, model, alternative="greater").test().pvalue, 3))
    0.004
    0.1
    """

    takes_clusters = True

    gamma: float = parameter(low=1)
    propensity: Any = attrs.field(  # type: ignore[misc]
        converter=validators.as_copy,
        repr=lambda column: repr(column) if isinstance(column, str) else "array",
    )

    def bounds(self, study: Study) -> tuple[Floats, Floats]:
        study.require_covariate(self.propensity)
        odds = propensity_odds(study.column(self.propensity))
        return odds, self.gamma * odds
