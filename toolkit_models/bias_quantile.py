"""Wu and Li's model, which bounds a quantile of the sets' biases."""

from typing import Any

import attrs
import numpy as np

from toolkit import SensitivityModel, Study, UnsupportedError, parameter
from toolkit_models.arrays import Floats
from toolkit_models.rosenbaum import Rosenbaum


@attrs.frozen
class BiasQuantile(SensitivityModel):
    r"""Up to `unbounded` sets may have any bias at all, and the rest obey `Rosenbaum`.

    Use it to ask whether a finding survives a few hopeless matches. With $p_{ij}$ the chance that
    set $i$ singles out its unit $j$, the set's bias is $\Gamma_i = \max_{j,k} p_{ij} / p_{ik}$.
    Sort the $I$ sets' biases, least first. For $u$ unbounded sets, the model is

    $$
    \Gamma_{(I - u)} \le \Gamma
    $$

    Parameters
    ----------
    gamma : float
        The bound $\Gamma$ on the other sets' biases.
    unbounded : int
        The number $u$. The worst case chooses which sets they are.

    See Also
    --------
    quantile_limits : Confidence limits for every quantile of the bias.

    Notes
    -----
    The model is a union of convex sets, and is solved over its convex hull, which is conservative:
    $p = r + f$, where the ratios of $r$ within a set are at most $\Gamma$, $f \ge 0$ and
    $\sum_{ij} f_{ij} \le u$.

    `NeymanNull` needs a bound on every set, as in ``BiasQuantile(2, 5) & Rosenbaum(10)``. Search
    that with ``parameter="gamma_1"``, since "gamma" varies both bounds at once.

    References
    ----------
    Wu and Li (2025), "Sensitivity analysis for quantiles of hidden biases in matched observational
    studies", Journal of the American Statistical Association.

    Examples
    --------
    Giving up 5 of 200 pairs lowers the bias that the others can bear:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import BiasQuantile
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> for unbounded in (0, 5):
    ...     print(round(Analysis(study, BiasQuantile(1, unbounded)).sensitivity_value(), 1))
    2.5
    2.3
    """

    couples_sets = takes_clusters = True

    gamma: float = parameter(low=1)
    unbounded: int = parameter(low=0, integer=True, default=0)

    def constraints(self, p: Any, study: Study) -> list[Any]:
        import cvxpy as cp

        if not self.unbounded:
            return Rosenbaum(self.gamma).constraints(p, study)
        kept, ceiling = cp.Variable(len(study)), cp.Variable(len(study.sets), nonneg=True)
        top = ceiling[study.sets.index]
        ratios = [kept == top] if self.gamma == 1 else [kept <= top, kept >= top / self.gamma]
        return [*ratios, kept <= p, cp.sum(p - kept) <= self.unbounded]

    def oracle(self, weights: Floats, study: Study) -> Floats:
        from toolkit_models.kernels.freeing import free, gains_if_freed

        sets, kept = study.sets, Rosenbaum(self.gamma).oracle(weights, study)
        weights, count = np.array(weights, dtype=float), min(self.unbounded, len(sets))
        gains = gains_if_freed(weights, sets.edges, kept)
        free(weights, sets.edges, np.argpartition(-gains, min(count, len(sets) - 1))[:count], kept)
        return kept

    def probability_range(self, study: Study) -> tuple[Floats, Floats]:
        study.require_matched("BiasQuantile", "Use StratifiedOdds or StratifiedAssignments.")
        if self.unbounded:
            raise UnsupportedError(
                "NeymanNull cannot allow for sets with unbounded bias, which could hide any "
                "effect. Use SharpNull, or bound them, as in model & Rosenbaum(10), and search "
                'with parameter="gamma_1", since "gamma" would vary that bound too.'
            )
        return Rosenbaum(self.gamma).probability_range(study)
