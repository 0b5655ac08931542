"""The base of any model that bounds each unit's odds of treatment."""

import copy
from abc import abstractmethod
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toolkit import PluginError, Region, SensitivityModel, Study
from toolkit_models.arrays import Floats
from toolkit_models.odds_in_strata import OddsInStrata


class OddsBounds(SensitivityModel):
    r"""The base of any model in which each unit's odds of treatment lie between its own bounds.

    This is the shortest way to a new model. Define `bounds`, and the model has cvxpy constraints,
    an oracle, the weak null and accurate tails. Let unit $j$ of set $i$ have the bounds $l_{ij}$
    and $u_{ij}$, and the chance $p_{ij}$ of being the set's one treated unit. The model is

    $$
    l_{ij} f_i \le p_{ij} \le u_{ij} f_i
    $$

    for some factor $f_i$ that the set's units share. Where a set singles out its control, the odds
    are inverted. Bounds of 1 and $\Gamma$ give `Rosenbaum`.

    In general strata, units are treated independently with such odds, given their number. Bounds
    of 1 and $\Gamma$ then give `StratifiedOdds`, and the result is approximate in the same way.

    Examples
    --------
    Hidden bias that can raise only a smoker's odds. All eight pairs favour the treatment, and in
    four the treated unit smokes:

    >>> import attrs
    >>> from toolkit import Analysis, Study, parameter
    >>> from toolkit_models import OddsBounds
    >>> @attrs.frozen
    ... class AmongSmokers(OddsBounds):
    ...     gamma: float = parameter(low=1)
    ...     def bounds(self, study):
    ...         return 1, self.gamma ** study.column("smoker")
    >>> study = Study.from_matrix([[1, 0]] * 8, covariates={"smoker": [[1, 0], [0, 0]] * 4})
    >>> result = Analysis(study, AmongSmokers(3), alternative="greater").test()
    >>> round(result.pvalue, 4), round((3 / 4) ** 4 * (1 / 2) ** 4, 4)
    (0.0198, 0.0198)
    """

    couples_sets = False

    @abstractmethod
    def bounds(self, study: Study) -> tuple[ArrayLike, ArrayLike]:
        """The least and greatest odds of treatment: each a positive number, or one a unit."""

    def constraints(self, p: Any, study: Study) -> list[Any]:
        import cvxpy as cp

        low, high = self._odds(study)
        factor = cp.Variable(len(study.sets))[study.sets.index]
        above, below = p - cp.multiply(low, factor), cp.multiply(high, factor) - p
        # Inequalities with no room between them would stall a back end.
        fixed, free = np.flatnonzero(low == high), np.flatnonzero(low < high)
        equalities = [above[fixed] == 0] if len(fixed) else []
        return equalities + ([above[free] >= 0, below[free] >= 0] if len(free) else [])

    def oracle(self, weights: Floats, study: Study) -> Floats:
        from toolkit_models.kernels.threshold import tilt_within_bounds

        edges = study.sets.edges.view(np.uintp)
        return tilt_within_bounds(np.array(weights, float), edges, *self._odds(study))

    def region(self, study: Study, scores: Floats) -> Region:
        if study.assignment_design.two_armed and not study.is_matched.all():
            return OddsInStrata(study, scores, *OddsBounds.odds_range(self, study))
        # A solve calls the oracle many times, so it gets a copy that remembers the bounds.
        remembering, odds = copy.copy(self), cache(self._odds)
        vars(remembering).update(vars(self), _odds=odds)
        region = super(OddsBounds, remembering).region(study, scores)
        odds(study)  # Bad bounds raise here, where no solver can blame the constraints for them.
        return region

    def odds_range(self, study: Study) -> tuple[Floats, Floats]:
        source, given = f"{type(self).__name__}.bounds", self.bounds(study)
        try:
            low, high = (np.broadcast_to(np.asarray(end, float), len(study)) for end in given)
        except (TypeError, ValueError) as error:
            raise PluginError(
                f"{source} must return two numbers, or arrays with one entry for each of the "
                f"{len(study)} units. Spread a value for each set with value[study.sets.index]."
            ) from error
        if not (valid := (low > 0) & (low <= high) & (high < np.inf)).all():
            j = valid.argmin()
            raise PluginError(
                f"{source} must give 0 < low <= high < inf, but gives {low[j]:g} and {high[j]:g} "
                f"for the row at position {study.rows[j]}."
            )
        return low, high

    def _odds(self, study: Study) -> tuple[Floats, Floats]:
        """The bounds on each unit's odds of being singled out, scaled to at most 1 in each set."""
        low, high = OddsBounds.odds_range(self, study)
        flipped = study.signs < 0
        low, high = np.where(flipped, 1 / high, low), np.where(flipped, 1 / low, high)
        scale = study.sets.max(high)[study.sets.index]
        return low / scale, high / scale
