"""Scores that are aimed at one model of hidden bias and one side."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import UnsupportedError
from toolkit.interfaces.model import SensitivityModel
from toolkit.roots import bisect
from toolkit.scores.aimed import Aimed
from toolkit.scores.choice import as_score
from toolkit.scores.set_gammas import set_gammas
from toolkit.scores.ties import resolution
from toolkit.study.sets import nth_largest
from toolkit.study.study import Study

# The limit of the tilt's logarithm, for scores whose largest range is 1, and its precision.
_STEEPEST, _PRECISION = 600.0, 1e-10


@attrs.frozen
class Targeted(Aimed):
    r"""Keeps, of another score, only the differences that hidden bias could not explain.

    It gains power where gamma is large. Let $x_{ij}$ be the base score of unit $j$ in set $i$,
    turned towards the side that is tested. The alternative singles out that unit with a chance
    $\pi_{ij} \propto \exp(t x_{ij})$, for a tilt $t$. The nearest chances that `Rosenbaum` allows
    at the bound $\Gamma$ are

    $$
    p_{ij} = \min\left(\max(\pi_{ij}, f_i), \Gamma f_i\right)
    $$

    with $f_i$ such that they sum to 1 in the set. The score is $\log(\pi_{ij} / p_{ij})$, which is
    0 in a set that bias could explain.

    In general strata the same is done to each unit's log odds of treatment, within the model's
    `odds_range`: the score is how far the alternative's log odds lie outside it.

    Parameters
    ----------
    base : str, Score or callable
        Any `scores` of `SharpNull`. Use "rank" if the outcome may have heavy tails. For Huber's
        with other settings, give ``Huber(trim=2)``.
    information : float
        The tilt is such that $\sum_{ij} \pi_{ij} \log(\pi_{ij} / p_{ij})$ equals this, or half of
        its limit as $t$ grows if that is less. A smaller value rests the test on fewer sets.

    Notes
    -----
    The method is ours, and is not peer reviewed. It has most power with ``tail="accurate"``. In
    matched sets, another model is read as Rosenbaum's, with a gamma for each set. The p-value need
    not rise with gamma, so a sensitivity value is the first that does not reject.

    References
    ----------
    Huber and Strassen (1973), "Minimax tests and the Neyman-Pearson lemma for capacities", Annals
    of Statistics 1, 251-263, for tests against a least favourable distribution.

    Examples
    --------
    The same pairs survive more bias than with mean scores:

    >>> import numpy as np
    >>> from toolkit import Analysis, SharpNull, Study
    >>> from toolkit.scores import Targeted
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 1000))
    >>> for scores in ("mean", Targeted()):
    ...     analysis = Analysis(study, Rosenbaum(1), null=SharpNull(scores=scores))
    ...     print(round(analysis.sensitivity_value(), 1))
    2.7
    3.9
    """

    information: float = attrs.field(default=12)

    @information.validator
    def _check_information(self, attribute: Any, value: Any) -> None:
        wanted = "a positive, finite number"
        validators.check_number(attribute.name, value, lambda x: 0 < x < math.inf, wanted)

    @property
    def aims_smoothly(self) -> bool:
        return not as_score(self.base).is_aimed

    def aim(self, values: Floats, study: Study, model: SensitivityModel, side: int) -> Floats:
        aimed = super().aim(values, study, model, side)
        if study.is_matched.all():
            return _in_matched_sets(aimed, study, model, self.information)
        odds = model.odds_range(study) if study.assignment_design.two_armed else None
        if odds is None:
            raise UnsupportedError(
                f"Outside matched sets, {type(self).__name__} needs strata and a model of each "
                f"unit's odds, such as StratifiedOdds. With {type(model).__name__} on this study, "
                "use its base score."
            )
        return _in_strata(aimed, study, np.log(odds), self.information)


def _in_matched_sets(
    x: Floats, study: Study, model: SensitivityModel, information: float
) -> Floats:
    from toolkit.scores.targeted_kernels import log_ratios

    sets, x = study.sets, study.signs * x
    x = _from_pivots(x, sets.max(x)[sets.index])
    if not x.any():
        return x
    ranges, best = sets.max(-x), x == 0
    gammas = set_gammas(study, model, best, ranges)
    limit = np.log1p((sets.sizes / sets.sum(best) - 1) / gammas).sum()
    order, scores = np.lexsort([x, sets.index]), np.empty(len(study))
    at_tilt = partial(log_ratios, sets.edges.copy(), x[order] / ranges.max(), gammas)
    scores[order] = _at_information(at_tilt, min(information, limit / 2))
    return study.signs * scores


def _in_strata(x: Floats, study: Study, log_odds: Floats, information: float) -> Floats:
    from toolkit.scores.targeted_kernels import log_odds_ratios

    sets, treated = study.sets, np.array(study.treated_counts)
    # The steepest tilt treats the units from this pivot upwards.
    x = _from_pivots(x, nth_largest(sets, x, treated)[sets.index])
    if not x.any():
        return x
    middle, room = sets.centre(log_odds.mean(axis=0)), (log_odds[1] - log_odds[0]) / 2
    at_tilt = partial(
        log_odds_ratios, sets.edges.copy(), treated, x / np.abs(x).max(), middle, room
    )
    limit = at_tilt(math.exp(_STEEPEST))[1]
    return _at_information(at_tilt, min(information, limit / 2))


def _from_pivots(x: Floats, pivots: Floats) -> Floats:
    """Each score less its pivot; 0 for a tie, even one that rounding has broken."""
    return np.where(np.abs(x - pivots) > resolution(x, x), x - pivots, 0.0)


def _at_information(at_tilt: Callable[[float], tuple[Floats, float]], wanted: float) -> Floats:
    """The scores at the tilt that carries this much information, which rises with the tilt."""
    from scipy.optimize import brentq

    @cache
    def surplus(tilt: float) -> float:  # The root of the information is nearly linear in the tilt.
        return math.sqrt(max(at_tilt(tilt)[1], 0.0) if tilt else 0.0) - math.sqrt(max(wanted, 0.0))

    low, high = -math.inf, 1.0
    while surplus(math.exp(high)) < 0 and high < _STEEPEST:
        low, high = high, min(2 * high, _STEEPEST)
    if surplus(math.exp(high)) <= 0:
        return at_tilt(math.exp(high))[0]
    if low > 0:
        low, high = bisect(lambda log_tilt: surplus(math.exp(log_tilt)) < 0, low, high, 1.0)
    return at_tilt(brentq(surplus, math.exp(low), math.exp(high), xtol=1e-300, rtol=_PRECISION))[0]
