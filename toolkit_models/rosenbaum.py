"""Rosenbaum's model for matched sets."""

from typing import Any

import attrs
import numpy as np

from toolkit import SensitivityModel, Sets, Study, parameter
from toolkit_models.arrays import Floats


@attrs.frozen
class Rosenbaum(SensitivityModel):
    r"""Two units of a matched set differ in their odds of treatment by at most a factor `gamma`.

    This is the conventional model, and the one to start with. A matched set *singles out* one unit:
    the treated one or, where several are treated, the control. With $p_{ij}$ the chance that set
    $i$ singles out its unit $j$, the model is

    $$
    \frac{1}{\Gamma} \le \frac{p_{ij}}{p_{ik}} \le \Gamma
    $$

    for any units $j$ and $k$ of the set. In a pair, each chance thus lies between
    $1 / (1 + \Gamma)$ and $\Gamma / (1 + \Gamma)$.

    Parameters
    ----------
    gamma : float
        The bound $\Gamma$: at least 1, which is a randomized experiment.

    See Also
    --------
    StratifiedOdds : The same bound where a set has several treated units and several controls.

    References
    ----------
    Rosenbaum (1987), "Sensitivity analysis for certain permutation inferences in matched
    observational studies", Biometrika 74, 13-26.

    Examples
    --------
    In 40 of 50 pairs the treated unit does better. A bias of 2 could hardly explain that, but a
    bias of 3 could:

    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([1] * 40 + [-1] * 10)
    >>> analysis = Analysis(study, Rosenbaum(2), alternative="greater")
    >>> round(analysis.test().pvalue, 3), round(analysis.at(gamma=3).test().pvalue, 3)
    (0.028, 0.262)
    """

    couples_sets, takes_clusters = False, True

    gamma: float = parameter(low=1)

    def constraints(self, p: Any, study: Study) -> list[Any]:
        return bounded_ratios(p, study.sets, self.gamma)

    def oracle(self, weights: Floats, study: Study) -> Floats:
        return best_bounded_ratios(weights, study.sets, self.gamma)


def bounded_ratios(p: Any, sets: Sets, gamma: float) -> list[Any]:
    """Bound every ratio within a set through one ceiling, in size linear in the set's."""
    import cvxpy as cp

    if gamma == 1:  # Inequalities with no room between them would stall a back end.
        return [p == 1 / sets.sizes[sets.index]]
    ceiling = cp.Variable(len(sets))[sets.index]
    return [p <= ceiling, p >= ceiling / gamma]


def best_bounded_ratios(weights: Floats, sets: Sets, gamma: float) -> Floats:
    """The ``p`` that maximises ``weights @ p`` under `bounded_ratios`."""
    from toolkit_models.kernels.threshold import tilt_above_threshold

    # A read-only view of floats, whatever came in, keeps to one compiled signature.
    weights = np.ascontiguousarray(weights, dtype=float).view()
    weights.setflags(write=False)
    return tilt_above_threshold(weights, sets.edges.view(np.uintp), float(gamma))
