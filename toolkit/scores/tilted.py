"""Scores whose worst-case mean is zero."""

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.interfaces.model import SensitivityModel
from toolkit.scores.aimed import Aimed
from toolkit.scores.set_gammas import set_gammas
from toolkit.scores.set_weights import ranges
from toolkit.scores.ties import average_ranks, resolution
from toolkit.study.study import Study


@attrs.frozen
class Tilted(Aimed):
    r"""Another score, bent so that hidden bias can raise its mean in each set to 0 and no further.

    It changes nothing in pairs, and may gain or lose power in larger sets. Let $d_{ij}$ be the base
    score of unit $j$ less the mean of its set $i$, turned towards the side that is tested. Under
    `Rosenbaum` with the bound $\Gamma$, the tilted score is

    $$
    d_{ij} - \frac{\Gamma - 1}{\Gamma + 1} |d_{ij}|
    $$

    Parameters
    ----------
    base : str, Score or callable
        Any `scores` of `SharpNull`. For Huber's with other settings, give ``Huber(trim=2)``.

    Notes
    -----
    It needs matched sets. In a set with one control, it is the control's score that is bent. Any
    other model is read as Rosenbaum's, with a gamma for each set. These two extensions are ours,
    and are not peer reviewed.

    References
    ----------
    Fogarty (2025), "Tilted sensitivity analysis in matched observational studies",
    arXiv:2503.09736, for the idea. The formula is derived here, and has not been checked against
    his paper or code.

    Examples
    --------
    With three controls in each set:

    >>> import numpy as np
    >>> from toolkit import Analysis, SharpNull, Study
    >>> from toolkit.scores import Tilted
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_matrix(np.random.default_rng(0).normal([0.7, 0, 0, 0], 1, (1000, 4)))
    >>> for scores in ("huber", Tilted("huber")):
    ...     analysis = Analysis(study, Rosenbaum(1), null=SharpNull(scores=scores))
    ...     print(round(analysis.sensitivity_value(), 1))
    3.7
    3.9
    """

    def values(self, y: Floats, study: Study) -> Floats:
        remedy = "Use its base score, since it weighs one unit of a set against the others."
        study.require_matched(type(self).__name__, remedy)
        return super().values(y, study)

    def aim(self, values: Floats, study: Study, model: SensitivityModel, side: int) -> Floats:
        sets, aimed = study.sets, super().aim(values, study, model, side)
        d = study.signs * sets.centre(aimed)
        # Rounding can follow the rows' order, so it must not lift a unit or a set above its ties.
        width = resolution(d, aimed)
        above = d > width
        if not above.any():
            return aimed
        ranks = average_ranks(ranges(sets, aimed), width) * sets.max(above)
        gammas = set_gammas(study, model, above, ranks)[sets.index]
        return study.signs * (d - np.abs(d) * (gammas - 1) / (gammas + 1))
