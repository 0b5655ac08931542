"""Fogarty and Hasegawa's model, which bounds the typical bias as well as the largest."""

import math
from bisect import bisect_left
from numbers import Real
from statistics import NormalDist
from typing import Any

import attrs
import numpy as np

from toolkit import Region, SensitivityModel, Study, parameter, validators
from toolkit_models.arrays import Floats
from toolkit_models.budgeted_pairs import BudgetedPairs
from toolkit_models.rosenbaum import bounded_ratios


@attrs.frozen
class FogartyHasegawa(SensitivityModel):
    r"""Rosenbaum's model for pairs, with a bound on the typical bias as well as the largest.

    Use it when a few pairs may be badly matched, but not all. With $p_{ij}$ the chance that unit
    $j$ of pair $i$ is the treated one, the $I$ pairs obey

    $$
    \max(p_{i1}, p_{i2}) \le \frac{\Gamma}{1 + \Gamma}, \qquad
    \frac{1}{I} \sum_{i=1}^{I} \max(p_{i1}, p_{i2}) \le B
    $$

    where $B$ is the `mean_bound`: $\bar\Gamma / (1 + \bar\Gamma)$, with an allowance for sampling.

    Parameters
    ----------
    gamma : float
        The bound $\Gamma$ on the bias in any pair.
    gamma_bar : float
        The bound $\bar\Gamma$ on the average bias. It has no force above `gamma`.
    beta : float
        If 0, `gamma_bar` bounds this sample's average. Otherwise it bounds a population's, and the
        sample's exceeds $B$ with probability at most `beta`, which is added to the p-value.
    bound : {"finite-sample", "normal"}
        How $B$ allows for sampling. "normal" is slightly lower, and can be exceeded far more often
        than `beta` says when `gamma_bar` is near 1.

    References
    ----------
    Fogarty and Hasegawa (2019), "Extended sensitivity analysis for heterogeneous unmeasured
    confounding with an application to sibling studies of returns to education",
    arXiv:1711.05570.

    Examples
    --------
    A bias of 4 in every pair could explain these data, but not if the typical bias is only 1.3:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import FogartyHasegawa, Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 400))
    >>> for model in (Rosenbaum(4), FogartyHasegawa(4, gamma_bar=1.3)):
    ...     print(Analysis(study, model).decide(0.05).value)
    retained
    rejected
    """

    takes_clusters = True

    gamma: float = parameter(low=1)
    gamma_bar: float = parameter(low=1)
    beta: float = attrs.field(default=0.005)
    bound: str = attrs.field(
        default="finite-sample",
        validator=validators.one_of("finite-sample", "normal"),
        kw_only=True,
    )

    @beta.validator
    def _check_beta(self, attribute: object, beta: Any) -> None:
        if not isinstance(beta, Real) or not 0 <= float(beta) < 0.5:
            raise ValueError(f"beta must be at least 0 and below 0.5; got {beta!r}.")

    @property
    def error_rate(self) -> float:
        return self.beta

    def mean_bound(self, pairs: int) -> float:
        r"""The bound $B$ on the mean, over $I$ `pairs`, of the larger probability in each.

        Write $b = \Gamma / (1 + \Gamma)$ and $m = \bar\Gamma / (1 + \bar\Gamma)$. The most variable
        population has a share $q = (m - 1/2) / (b - 1/2)$ of its pairs at $b$ and the rest at
        $1/2$. By Bentkus's inequality,

        $$
        B = \frac{1}{2} + \left(b - \frac{1}{2}\right) \frac{T}{I}
        $$

        where $T$ is the mean of the top `beta` share of the binomial distribution with $I$ trials
        and chance $q$. This bound has not been checked against Fogarty and Hasegawa's text.

        References
        ----------
        Bentkus (2004), "On Hoeffding's inequalities", Annals of Probability 32, 1650-1673.

        Examples
        --------
        The allowance shrinks as the sample grows, towards $m = 0.6$:

        >>> from toolkit_models import FogartyHasegawa
        >>> [round(FogartyHasegawa(4, 1.5).mean_bound(pairs), 3) for pairs in (100, 10_000)]
        [0.642, 0.604]
        """
        b, m = self.gamma / (1 + self.gamma), self.gamma_bar / (1 + self.gamma_bar)
        if m >= b or m == 0.5 or not self.beta:
            return min(m, b)
        top = _top_share if self.bound == "finite-sample" else _normal_top_share
        return 0.5 + (b - 0.5) * min(top(pairs, (m - 0.5) / (b - 0.5), self.beta), 1.0)

    def constraints(self, p: Any, study: Study) -> list[Any]:
        import cvxpy as cp

        pairs = len(study.sets)
        if self.mean_bound(pairs) == 0.5:
            return bounded_ratios(p, study.sets, 1.0)
        average = cp.sum(cp.maximum(p[::2], p[1::2])) <= pairs * self.mean_bound(pairs)
        return [*bounded_ratios(p, study.sets, self.gamma), average]

    def probability_range(self, study: Study) -> tuple[Floats, Floats]:
        """The range for one pair alone. It all but ignores `gamma_bar`, which is conservative."""
        most = np.full(len(study.sets), min(self._limits(study)))
        return 0.5 - most, 0.5 + most

    def region(self, study: Study, scores: Floats) -> Region:
        most, budget = self._limits(study)
        return BudgetedPairs(super().region(study, scores), study, scores, most, budget)

    def _limits(self, study: Study) -> tuple[float, float]:
        """How far one pair's probability may stray from 1/2, and how far all may in total."""
        study.require_matched(
            "FogartyHasegawa", "Use Rosenbaum, or StratifiedOdds for strata.", pairs=True
        )
        pairs = len(study.sets)
        return self.gamma / (1 + self.gamma) - 0.5, pairs * (self.mean_bound(pairs) - 0.5)


def _top_share(trials: int, chance: float, beta: float) -> float:
    """The mean of the top `beta` of a binomial distribution, as a share of the trials."""
    from scipy.special import bdtrc  # The chance of more than k successes.

    k = bisect_left(range(trials), True, key=lambda k: bdtrc(k, trials, chance) <= beta)
    if k == trials:
        return 1.0
    above = trials * chance * bdtrc(k - 1, trials - 1, chance) - k * bdtrc(k, trials, chance)
    return float(k + above / beta) / trials


def _normal_top_share(trials: int, chance: float, beta: float) -> float:
    """The largest ``u + z sqrt(u (1 - u) / trials)`` for ``u`` up to `chance`."""
    slope = -NormalDist().inv_cdf(beta) / math.sqrt(trials)
    u = min(chance, (1 + 1 / math.hypot(1, slope)) / 2)
    return u + slope * math.sqrt(u * (1 - u))
