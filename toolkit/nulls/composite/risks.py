"""The difference and the ratio of two risks."""

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.interfaces.parameters import parameter
from toolkit.nulls.composite.composite_null import CompositeNull
from toolkit.nulls.composite.listing import require_events, unseen_events
from toolkit.program.options import Options
from toolkit.study.study import Study

_IS_BOOL = attrs.validators.instance_of(bool)


@attrs.frozen(repr=False)
class RiskDifference(CompositeNull):
    r"""Treatment raises the risk of an event by `effect`, on average over the study's units.

    Unit $j$ has the 0/1 outcome $y_{1j}$ if treated and $y_{0j}$ if not. For $N$ units the null is

    $$
    \frac{1}{N} \sum_j (y_{1j} - y_{0j}) = \delta
    $$

    and a one-sided test has an inequality in its place. The statistic is the sum over sets of size
    times the difference in means. It is tested at the worst unseen outcomes that the null allows.

    Parameters
    ----------
    effect : float
        The difference $\delta$, from -1 to 1.
    monotone : bool
        Whether to assume that treatment never prevents an event, $y_{1j} \ge y_{0j}$. With rare
        events that gives much shorter intervals. If it never causes one, recode the outcome.
    tail : {"auto", "normal"}
        As in `CompositeNull`.

    References
    ----------
    Fogarty, Shi, Mikkelsen and Small (2017), "Randomization inference and sensitivity analysis for
    composite null hypotheses with binary outcomes in matched observational studies".

    Examples
    --------
    >>> from toolkit import Analysis, RiskDifference, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_counts(discordant=(60, 20), concordant=(10, 110))
    >>> low, high = Analysis(study, Rosenbaum(1), null=RiskDifference()).confidence_interval()
    >>> round(low, 2), round(high, 2)
    (0.09, 0.31)
    """

    effect: float = parameter(low=-1, high=1, default=0.0)
    monotone: bool = attrs.field(default=False, validator=_IS_BOOL, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _require_monotone(self, 0)

    def options(self, study: Study, side: int, most: int) -> Options:
        return _options(study, side, most, 1.0, self.effect * len(study), self.monotone)

    def in_words(self) -> str:
        return f"Treatment raises the units' risk by {self.effect:g}{_assumed(self)}."

    def effect_range(self, study: Study) -> tuple[float, float]:
        return 0.0 if self.monotone else -1.0, 1.0

    def examine(self, study: Study) -> None:
        require_events(study, type(self).__name__)


@attrs.frozen(repr=False)
class RiskRatio(CompositeNull):
    r"""Treatment multiplies the number of events among the study's units by `effect`.

    Unit $j$ has the 0/1 outcome $y_{1j}$ if treated and $y_{0j}$ if not. The null is

    $$
    \sum_j (y_{1j} - \phi \, y_{0j}) = 0
    $$

    and a one-sided test has an inequality in its place. The statistic is the sum over sets of size
    times the treated mean less $\phi$ times the control mean. It is tested at the worst unseen
    outcomes that the null allows.

    Parameters
    ----------
    effect : float
        The ratio $\phi$, which is 1 for no effect.
    monotone : bool
        As in `RiskDifference`.
    tail : {"auto", "normal"}
        As in `CompositeNull`.

    References
    ----------
    Fogarty, Shi, Mikkelsen and Small (2017), "Randomization inference and sensitivity analysis for
    composite null hypotheses with binary outcomes in matched observational studies".

    Examples
    --------
    >>> from toolkit import Analysis, RiskRatio, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_counts(discordant=(60, 20), concordant=(10, 110))
    >>> null = RiskRatio(1.5, monotone=True)
    >>> analysis = Analysis(study, Rosenbaum(1), null=null, alternative="greater")
    >>> round(analysis.sensitivity_value(), 2)
    1.06
    """

    effect: float = parameter(low=0, default=1.0)
    monotone: bool = attrs.field(default=False, validator=_IS_BOOL, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _require_monotone(self, 1)

    def options(self, study: Study, side: int, most: int) -> Options:
        return _options(study, side, most, self.effect, 0.0, self.monotone)

    def in_words(self) -> str:
        return f"Treatment multiplies the units' risk by {self.effect:g}{_assumed(self)}."

    def effect_range(self, study: Study) -> tuple[float, float]:
        return 1.0 if self.monotone else 0.0, np.inf

    def effect_scale(self, study: Study) -> tuple[float, float]:
        weighted = _weights(study) * study.outcome
        ratio = (weighted @ study.treatment + 1) / (weighted @ ~study.treatment + 1)
        return float(ratio), float(ratio) / 4

    def examine(self, study: Study) -> None:
        require_events(study, type(self).__name__)


def _options(
    study: Study, side: int, most: int, ratio: float, total: float, monotone: bool
) -> Options:
    """List the options under which ``side * sum(y1 - ratio * y0) <= side * total``."""
    sets, z, y = study.sets, study.treatment, study.outcome
    # If treatment prevents nothing, only treated events and controls' non-events could change.
    unseen = unseen_events(study, (y == z) | (not monotone), most)
    y1, y0 = np.where(z, y, unseen.events), ratio * np.where(z, unseen.events, y)
    n, m = sets.sizes[sets.index], study.treated_counts[sets.index]
    scores, spend = n / m * y1 + n / (n - m) * y0, side * sets.sum(y1 - y0) + unseen.barred
    return Options(side * scores, spend, side * total, unordered=unseen.unordered)


def _weights(study: Study) -> Floats:
    """How many of its set's units each unit stands for."""
    n, m = study.sets.sizes[study.sets.index], study.treated_counts[study.sets.index]
    return n / np.where(study.treatment, m, n - m)


def _assumed(null: RiskDifference | RiskRatio) -> str:
    return ", and never prevents an event" if null.monotone else ""


def _require_monotone(null: RiskDifference | RiskRatio, least: int) -> None:
    if null.monotone and null.effect < least:
        raise ValueError(
            f"monotone=True says that treatment never prevents an event, so effect must be at "
            f"least {least}; got {null.effect!r}. If it never causes one, analyse 1 - outcome."
        )
