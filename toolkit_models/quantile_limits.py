"""Confidence limits for the quantiles of hidden bias."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING

import attrs

from toolkit import Analysis, Tabular, progress
from toolkit_models.bias_quantile import BiasQuantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class QuantileLimits(Tabular):
    """The table of `quantile_limits`, in the columns ``rank``, ``quantile`` and ``lower_limit``."""

    _alpha: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the limits against the quantiles."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
        ax.plot(self["quantile"], self["lower_limit"], ".-", color="#0072B2")
        ax.set_xlabel("Quantile of the sets' hidden biases")
        ax.set_ylabel(rf"{100 * (1 - self._alpha):g}% lower limit for $\Gamma$, if the null holds")
        return ax


def quantile_limits(
    analysis: Analysis, alpha: float = 0.05, *, ranks: int | Iterable[int] | None = None
) -> QuantileLimits:
    r"""How biased the sets would have to be, quantile by quantile, for the null to hold.

    A sensitivity value speaks only of the most biased set. This gives a lower confidence limit
    $L_k$ for $\Gamma_{(k)}$, the $k$-th smallest of the $I$ sets' biases. It is the sensitivity
    value of `BiasQuantile` with $I - k$ unbounded sets, or 1 if there is none. If the null holds,

    $$
    \Pr\left(\Gamma_{(k)} \ge L_k \text{ for every } k\right) \ge 1 - \alpha
    $$

    because any limit is wrong only if the true probabilities are rejected. That needs one statistic
    for all the limits: with scores that change with gamma, such as `Tilted`, each holds only alone.

    Parameters
    ----------
    analysis : Analysis
        One of a `BiasQuantile` model, whose own values do not matter.
    alpha : float
        The level $\alpha$.
    ranks : int or list of int, optional
        The values of $k$; by default, all from 1 to $I$. Each takes a search.

    Returns
    -------
    Tabular
        One row a rank, in the columns ``rank`` ($k$), ``quantile`` ($k / I$) and ``lower_limit``
        ($L_k$). It also has ``plot(ax=None)``, which returns the axes.

    References
    ----------
    Wu and Li (2025), "Sensitivity analysis for quantiles of hidden biases in matched observational
    studies", Journal of the American Statistical Association.

    Examples
    --------
    To explain these 60 pairs, one needs a bias of at least 5.5, and six need at least 4.6:

    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import BiasQuantile, quantile_limits
    >>> study = Study.from_differences([x / 10 for x in range(-10, 50)])
    >>> limits = quantile_limits(Analysis(study, BiasQuantile(1)), ranks=[30, 55, 60])
    >>> limits.to_frame()["lower_limit"].round(1).tolist()
    [1.0, 4.6, 5.5]
    """
    if not (isinstance(analysis, Analysis) and isinstance(analysis.model, BiasQuantile)):
        raise TypeError(
            "The analysis must be of BiasQuantile, as in Analysis(study, BiasQuantile(1)); "
            f"got {analysis!r:.80}."
        )
    count = len(analysis.study.sets)
    ranks = range(1, count + 1) if ranks is None else ranks
    wanted = list(ranks) if isinstance(ranks, Iterable) else [ranks]
    if not wanted or not all(isinstance(k, Integral) and 1 <= k <= count for k in wanted):
        raise ValueError(f"ranks must be whole numbers from 1 to {count}; got {wanted!r:.80}.")
    limits = dict.fromkeys(sorted(wanted), 1.0)
    with progress("Quantiles", len(limits)) as advance:
        for k in reversed(limits):
            there = analysis.at(unbounded=count - k)
            value = there.sensitivity_value(alpha, parameter="gamma")
            if not math.isnan(value):
                limits[k] = value
            elif there.at(gamma=1).decide(alpha) == "retained":
                break  # So is every lower rank.
            advance()
    rows = [{"rank": k, "quantile": k / count, "lower_limit": limits[k]} for k in limits]
    return QuantileLimits(rows, alpha)
