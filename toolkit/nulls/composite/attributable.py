"""The number of the treated units' events that treatment caused."""

import attrs
import numpy as np

from toolkit.errors import DataError
from toolkit.interfaces.parameters import parameter
from toolkit.nulls.composite.composite_null import CompositeNull
from toolkit.nulls.composite.listing import require_events, unseen_events
from toolkit.program.options import Options
from toolkit.program.statistics import mean_differences
from toolkit.study.study import Study


@attrs.frozen(repr=False)
class AttributableEffect(CompositeNull):
    r"""Treatment caused `effect` of the treated units' events, and never prevents one.

    Unit $j$ has treatment $Z_j$, and the 0/1 outcomes $y_{1j} \ge y_{0j}$. The null is

    $$
    \sum_j Z_j (y_{1j} - y_{0j}) = A
    $$

    and a one-sided test has an inequality in its place. The statistic is $\sum_j Z_j y_{0j}$, at
    the worst choice of the events that were caused. As $A$ depends on who was treated, its interval
    is a prediction interval.

    Parameters
    ----------
    effect : int
        The count $A$, from 0 to the number of events among the treated.
    tail : {"auto", "normal"}
        As in `CompositeNull`.

    References
    ----------
    Rosenbaum (2002), "Attributing effects to treatment in matched observational studies", Journal
    of the American Statistical Association 97.

    Examples
    --------
    Of the 70 events among the treated, treatment caused at least 7 unless bias exceeds 1.5:

    >>> from toolkit import Analysis, AttributableEffect, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_counts(discordant=(60, 20), concordant=(10, 110))
    >>> null = AttributableEffect()
    >>> Analysis(study, Rosenbaum(1.5), null=null, alternative="greater").confidence_interval()
    Interval(low=7, high=70)
    """

    effect: int = parameter(low=0, integer=True, default=0)

    def options(self, study: Study, side: int, most: int) -> Options:
        unseen = unseen_events(study, study.treatment & (study.outcome > 0), most)
        caused = study.sets.sum(study.outcome - unseen.events)
        spend = side * caused + unseen.barred
        return Options(side * unseen.events, spend, side * self.effect, unordered=unseen.unordered)

    def in_words(self) -> str:
        return f"Treatment caused {self.effect} of the treated units' events, and prevents none."

    def effect_range(self, study: Study) -> tuple[float, float]:
        return 0, int(study.outcome @ study.treatment)

    def effect_scale(self, study: Study) -> tuple[float, float]:
        estimate = study.treated_counts @ mean_differences(study, study.outcome)
        return float(estimate), float(np.sqrt(1 + study.outcome.sum()))

    def examine(self, study: Study) -> None:
        require_events(study, type(self).__name__)
        if self.effect > (events := self.effect_range(study)[1]):
            raise DataError(
                f"effect counts events among the treated, who had {events}, so it must be from 0 "
                f"to {events}; got {self.effect}."
            )
