"""Rosenbaum's model for doses."""

import math
from typing import Any

import attrs
import numpy as np

from toolkit import Region, SensitivityModel, Study, UnsupportedError, parameter
from toolkit_models.arrays import Floats
from toolkit_models.dealt_doses import BoundedOrders, DealtDoses
from toolkit_models.stratified_odds import StratifiedOdds


@attrs.frozen
class DoseOdds(SensitivityModel):
    r"""Hidden bias changes the odds of a higher dose by at most `gamma` for each unit of dose.

    It is the model for `toolkit.Study.from_doses`. A set's doses are fixed, and its unit $j$ has an
    unobserved covariate $u_j$ between 0 and 1. An order $x$ of the doses has the probability

    $$
    \Pr(x) \propto \Gamma^{\sum_j x_j u_j}
    $$

    So in a pair whose doses differ by $d$, either unit gets the higher with odds of at most
    $\Gamma^d$. Gamma depends on the dose's scale: 2 for each 10 mg is $2^{0.1}$ for each mg.
    With two arms, the model is `StratifiedOdds`.

    Parameters
    ----------
    gamma : float
        The bound $\Gamma$.

    Notes
    -----
    Pairs are solved exactly. In larger sets every $u$ of zeros and ones is tried, and a local
    search goes on between them, so the result is labelled approximate. That search is ours, and is
    not peer reviewed.

    References
    ----------
    Rosenbaum (1989), "Sensitivity analysis for matched observational studies with many ordered
    treatments", Scandinavian Journal of Statistics 16, 227-236.

    Examples
    --------
    In all ten pairs, the unit with two more units of dose does better:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import DoseOdds
    >>> frame = {"set": np.arange(20) // 2, "dose": [1, 3] * 10, "y": [0, 1] * 10}
    >>> study = Study.from_doses(frame, "dose", "y", "set")
    >>> result = Analysis(study, DoseOdds(1.5), alternative="greater").test()
    >>> round(result.pvalue, 4), round((1.5**2 / (1 + 1.5**2)) ** 10, 4)
    (0.0253, 0.0253)
    """

    couples_sets, any_design = False, True

    gamma: float = parameter(low=1)

    def region(self, study: Study, scores: Floats) -> Region:
        design = study.assignment_design
        if design.two_armed:
            return StratifiedOdds(self.gamma).region(study, scores)
        if (doses := design.doses(study)) is None:
            raise UnsupportedError(
                f"DoseOdds needs a study from Study.from_doses, but this one has the design "
                f"{study.design}. {design.advice}"
            )
        orders, totals, exposures = design.alternatives(study)
        tilts = math.log(self.gamma) * study.sets.centre(doses)
        given = totals(scores), scores @ study.exposure
        if self.gamma > 1 and study.sets.sizes.max() > 2:
            return DealtDoses(study.sets, tilts, orders, *given, exposures)
        # With no bias, or in pairs, the model is a least chance for each order.
        odds = np.exp(-2 * study.sets.max(tilts))
        least = (odds / (odds + orders.sizes - 1))[orders.index]

        def oracle(weights: Floats) -> Floats:
            if self.gamma == 1:
                return least
            first = weights[::2] > weights[1::2]
            return np.where(np.column_stack([first, ~first]).ravel(), 1 - least, least)

        def constraints(p: Any) -> list[Any]:
            return [p == least if self.gamma == 1 else p >= least]

        return BoundedOrders(
            orders, *given, probabilities=exposures, constraints=constraints, oracle=oracle
        )

    def probability_range(self, study: Study) -> tuple[Floats, Floats]:
        return StratifiedOdds(self.gamma).probability_range(study)

    def odds_range(self, study: Study) -> tuple[Floats, Floats]:
        return StratifiedOdds(self.gamma).odds_range(study)
