"""A bound on the sets' mean divergence from randomization."""

import math
from functools import cache
from typing import Any

import attrs
import numpy as np

from toolkit import SensitivityModel, Study, parameter, validators
from toolkit_models.arrays import Floats

_CERTAINTY = 40  # A log rate at which each set's best unit is certain.


@attrs.frozen
class Divergence(SensitivityModel):
    r"""The mean over sets of a divergence from equal chances is at most `radius`.

    Use it to bound the total amount of bias: a few sets may be very biased if most are not. With
    $p_{ij}$ the chance that set $i$ singles out unit $j$ of its $n_i$, the $I$ sets obey

    $$
    \frac{1}{I} \sum_{i=1}^{I} D_i \le \rho
    $$

    where the divergence $D_i$ is $\sum_j p_{ij} \log(n_i p_{ij})$ for "kl", and
    $n_i \sum_j (p_{ij} - 1 / n_i)^2$ for "chi2".

    Parameters
    ----------
    radius : float
        The bound $\rho$; 0 is a randomized experiment. Pairs that all have a bias of $\Gamma = 2$
        have a radius of 0.057 for "kl" and 0.111 for "chi2".
    kind : {"kl", "chi2"}
        Kullback and Leibler's divergence, or Pearson's chi-squared.

    Examples
    --------
    The sensitivity value is now the largest radius at which the null is rejected:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import Divergence
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> round(Analysis(study, Divergence(0)).sensitivity_value(), 3)
    0.066
    """

    couples_sets = takes_clusters = True

    radius: float = parameter(low=0)
    kind: str = attrs.field(default="kl", validator=validators.one_of("kl", "chi2"))

    def constraints(self, p: Any, study: Study) -> list[Any]:
        import cvxpy as cp

        n, budget = study.sets.sizes[study.sets.index], self.radius * len(study.sets)
        if not self.radius:  # A ball with no interior would stall a back end.
            return [p == 1 / n]
        if self.kind == "kl":
            return [cp.sum(cp.kl_div(p, 1 / n)) <= budget]
        return [cp.norm(cp.multiply(np.sqrt(n), p - 1 / n)) <= math.sqrt(budget)]

    def oracle(self, weights: Floats, study: Study) -> Floats:
        """Tilt every set towards its large weights, at the one rate that spends the radius."""
        from scipy.optimize import brentq

        from toolkit_models.kernels.tilts import project, softmax

        sets, n = study.sets, study.sets.sizes[study.sets.index]
        weights = weights - sets.max(weights)[sets.index]
        if not (self.radius and weights.any()):
            return 1 / n
        weights = weights / -weights.min()
        tilt, p = softmax if self.kind == "kl" else project, np.empty(len(study))

        @cache
        def surplus(log_rate: float) -> float:
            total = tilt(weights, sets.edges, math.exp(log_rate), p)
            return math.log(max(total / len(sets) / self.radius, 1e-9))

        # For a small radius the divergence is about the rate squared times the mean variance.
        variance = (sets.centre(weights) ** 2 / n).sum() / len(sets)
        low = high = math.log(self.radius / variance) / 2
        while surplus(low) > 0:
            low -= 1
        while surplus(high) < 0 and high < _CERTAINTY:
            high += 0.6 + (high - low) / 2
        root = high if surplus(high) <= 0 else brentq(surplus, low, high, xtol=1e-10)
        tilt(weights, sets.edges, math.exp(root), p)
        return p
