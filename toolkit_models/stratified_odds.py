"""Rosenbaum's model for strata."""

import attrs
import numpy as np

from toolkit import Region, Sets, Study
from toolkit_models.arrays import Floats
from toolkit_models.odds_in_strata import OddsInStrata
from toolkit_models.rosenbaum import Rosenbaum


@attrs.frozen
class StratifiedOdds(Rosenbaum):
    r"""Two units of a stratum differ in their odds of treatment by at most a factor `gamma`.

    This is the usual model where a set has several treated units and several controls. Unit $j$ of
    a stratum has an unobserved covariate $u_j$ between 0 and 1, and $z_j = 1$ if it is treated.
    Given that $m$ of the $n$ units are, an assignment $z$ has the probability

    $$
    \Pr(z) \propto \Gamma^{\sum_j z_j u_j}
    $$

    Two assignments can then differ by $\Gamma^{\min(m, n - m)}$, so outside matched sets this gamma
    allows more than that of `StratifiedAssignments`.

    Parameters
    ----------
    gamma : float
        The bound $\Gamma$.

    Notes
    -----
    Matched sets are solved exactly, as by `Rosenbaum`. In other strata the worst $u$ comes from a
    local search, and the result is labelled approximate.

    References
    ----------
    Rosenbaum (2018), "Sensitivity analysis for stratified comparisons in an observational study of
    the effect of smoking on homocysteine levels", Annals of Applied Statistics 12, 2312-2334.

    Examples
    --------
    Thirty strata, each of four treated units and four controls:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import StratifiedOdds
    >>> treated = np.tile([1, 0], 120)
    >>> outcome = treated + np.random.default_rng(0).normal(size=240)
    >>> study = Study.from_arrays(treated, outcome, sets=np.arange(240) // 8)
    >>> analysis = Analysis(study, StratifiedOdds(2))
    >>> analysis.test().status.value, round(analysis.sensitivity_value(), 1)
    ('approximate', 3.2)
    """

    couples_sets, takes_clusters = False, True

    def probability_range(self, study: Study) -> tuple[Floats, Floats]:
        """The observed assignment is least likely if its controls are favoured, and most if not."""
        from scipy.special import gammaln

        _require_two_arms(study)
        # An assignment that trades k treated units for controls has its odds changed by gamma^k.
        n, m = study.sets.sizes, study.treated_counts
        trades = Sets(np.minimum(m, n - m) + 1, study.sets.labels)
        k = np.arange(len(trades.index)) - trades.edges[trades.index]
        arms = m[trades.index], (n - m)[trades.index]
        log_ways = sum(gammaln(a + 1) - gammaln(k + 1) - gammaln(a - k + 1) for a in arms)
        least, greatest = (
            np.exp(-np.logaddexp.reduceat(log_ways + k * np.log(odds), trades.edges[:-1]))
            for odds in (self.gamma, 1 / self.gamma)
        )
        return least, greatest

    def region(self, study: Study, scores: Floats) -> Region:
        if study.is_matched.all():
            return super().region(study, scores)
        _require_two_arms(study)
        return OddsInStrata(study, scores, *StratifiedOdds.odds_range(self, study))

    def odds_range(self, study: Study) -> tuple[Floats, Floats]:
        return np.ones(len(study)), np.full(len(study), float(self.gamma))


def _require_two_arms(study: Study) -> None:
    if not study.assignment_design.two_armed:
        study.require_matched("StratifiedOdds", "Use StratifiedAssignments.")
