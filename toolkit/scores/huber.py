"""Huber's M-scores."""

import attrs

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.data.study import Study
from toolkit.errors import DataError
from toolkit.scores.score import Score
from toolkit.scores.ties import resolution


@attrs.frozen
class Huber(Score):
    """``q[j] = sum over k of psi((y[j] - y[k]) / h) / n``, which resists outliers.

    The sum is over the set's ``n`` units, ``h`` is the median absolute difference within sets, and
    ``psi`` is odd.

    Parameters
    ----------
    inner, trim : float
        ``psi`` rises linearly from 0 at `inner` to 1 at `trim`.

    Examples
    --------
    >>> study = Study.from_differences([1, 2, 50])
    >>> Huber(trim=1).values(study.outcome, study)[::2]
    array([0.25, 0.5 , 0.5 ])
    """

    inner: float = attrs.field(default=0.0, validator=validators.finite, kw_only=True)
    trim: float = attrs.field(default=3.0, validator=validators.finite, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.inner < self.trim:
            raise ValueError(f"Need 0 <= inner < trim; got inner={self.inner}, trim={self.trim}.")

    def values(self, y: Floats, study: Study) -> Floats:
        from toolkit.scores.huber_kernels import huber_scores

        scores, scale = huber_scores(study.sets, y, self.inner, self.trim)
        if scale <= resolution(y, study.outcome):
            raise DataError(
                "Huber scores need a scale, but the median absolute difference within sets is "
                'zero, as it often is for a binary outcome. Use scores="mean" or "aligned_rank".'
            )
        return scores
