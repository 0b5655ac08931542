"""Huber's M-scores, weighted by the ranks of their ranges."""

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.reprs import brief_repr
from toolkit.scores.huber import Huber
from toolkit.scores.set_weights import SetWeighted, ranges
from toolkit.scores.ties import tie_width
from toolkit.study.study import Study


@attrs.frozen(repr=False)
class WeightedHuber(SetWeighted):
    r"""`Huber` scores, weighted to favour the sets in which they have the widest range.

    It is meant for sets with several controls, where it often survives more bias than Huber's own.
    Unit $j$ of set $i$ scores $w_i q_{ij}$, where $q_{ij}$ is Huber's score, and $w_i$ is the
    weight of `WeightedRank`, with $\max_j q_{ij} - \min_j q_{ij}$ as the set's spread.

    Parameters
    ----------
    m, m1, m2 : int
        As in `UStatistic`. ``(1, 1, 1)`` weights all sets alike.
    inner, trim, quantile : float
        As in `Huber`.

    References
    ----------
    Rosenbaum (2014), "Weighted M-statistics with superior design sensitivity in matched
    observational studies with multiple controls", Journal of the American Statistical Association
    109, 1145-1158.

    Examples
    --------
    With three controls in each set:

    >>> import numpy as np
    >>> from toolkit import Analysis, SharpNull, Study
    >>> from toolkit.scores import WeightedHuber
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_matrix(np.random.default_rng(0).normal([0.7, 0, 0, 0], 1, (1000, 4)))
    >>> for scores in ("huber", WeightedHuber(20, 12, 20)):
    ...     analysis = Analysis(study, Rosenbaum(1), null=SharpNull(scores=scores))
    ...     print(round(analysis.sensitivity_value(), 1))
    3.7
    4.5
    """

    inner: float = attrs.field(default=0.0, kw_only=True)
    trim: float = attrs.field(default=3.0, kw_only=True)
    quantile: float = attrs.field(default=0.5, kw_only=True)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        self._unweighted()

    def __repr__(self) -> str:
        return brief_repr(self, always=())

    def values(self, y: Floats, study: Study) -> Floats:
        scores, unit = self._unweighted()._with_unit(y, study)
        spreads = unit * ranges(study.sets, scores)  # Ties are judged on the scale of y.
        width = tie_width(np.append(spreads, 0.0), y, study.outcome)
        return self._weights(study.sets, spreads, width) * scores

    def _unweighted(self) -> Huber:
        return Huber(inner=self.inner, trim=self.trim, quantile=self.quantile)
