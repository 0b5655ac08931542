"""Huber's M-scores."""

import math

import attrs

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import DataError
from toolkit.scores.score import Score
from toolkit.scores.ties import resolution
from toolkit.study.study import Study


@attrs.frozen
class Huber(Score):
    r"""Huber's M-scores, which are like the mean for most data, but resist outliers.

    Unit $j$ of set $i$ is compared with each of the set's $n_i$ units, and scores

    $$
    q_{ij} = \frac{1}{n_i} \sum_k \psi\left(\frac{y_{ij} - y_{ik}}{h}\right)
    $$

    where $y$ are the responses, and $h$ is the median of their absolute differences within sets.
    The function $\psi$ is odd. It is 0 up to `inner`, rises linearly, and is 1 from `trim` on.

    Parameters
    ----------
    inner : float
        Differences below this many $h$ count for nothing. Since bias explains small differences
        most easily, a value such as 0.5 often raises the sensitivity value.
    trim : float
        Differences above this many $h$ count alike. If it is infinite, $\psi$ never levels off,
        and the scores are in the units of $y$.
    quantile : float
        Take this quantile of the absolute differences as $h$, in place of their median.

    References
    ----------
    Rosenbaum (2007), "Sensitivity analysis for m-estimates, tests and confidence intervals in
    matched observational studies", Biometrics 63, 456-464.

    Examples
    --------
    One wild pair hides the effect from the mean, and not from Huber's scores:

    >>> import numpy as np
    >>> from toolkit import Analysis, SharpNull, Study
    >>> from toolkit.scores import Huber
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([*np.random.default_rng(0).normal(0.5, 1, 99), -100])
    >>> for scores in ("mean", Huber(trim=2.5)):
    ...     print(Analysis(study, Rosenbaum(1.5), null=SharpNull(scores=scores)).decide().value)
    retained
    rejected
    """

    inner: float = attrs.field(default=0.0, validator=validators.finite, kw_only=True)
    trim: float = attrs.field(default=3.0, kw_only=True)
    quantile: float = attrs.field(default=0.5, validator=validators.probability, kw_only=True)

    def __attrs_post_init__(self) -> None:
        validators.check_number("trim", self.trim, lambda x: not math.isnan(x), "a number")
        if not 0 <= self.inner < self.trim:
            raise ValueError(f"Need 0 <= inner < trim; got inner={self.inner}, trim={self.trim}.")

    def values(self, y: Floats, study: Study) -> Floats:
        return self._with_unit(y, study)[0]

    def _with_unit(self, y: Floats, study: Study) -> tuple[Floats, float]:
        """The scores, and the change in ``y`` that raises ``psi`` by 1."""
        if self.inner == 0 and self.trim == math.inf:
            return study.sets.centre(y), 1.0
        from toolkit.scores.huber_kernels import huber_scale, sum_psi

        scale = huber_scale(study.sets, y, self.quantile)
        if scale <= resolution(y, study.outcome):
            which = "median" if self.quantile == 0.5 else f"{self.quantile:g} quantile of the"
            raise DataError(
                f"Huber scores need a scale, but the {which} absolute difference within sets is "
                'zero, as it often is for a binary outcome. Use scores="mean" or "aligned_rank".'
            )
        inner, trim = self.inner * scale, self.trim * scale
        unit = trim - inner if trim < math.inf else 1.0
        return sum_psi(study.sets, y, inner, trim, unit), unit
