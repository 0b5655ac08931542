"""A quantile of the units' own effects."""

import math
from functools import partial
from itertools import permutations

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Booleans, Floats, Integers
from toolkit.errors import DataError
from toolkit.nulls.composite.composite_null import CompositeNull
from toolkit.nulls.composite.listing import option_rows
from toolkit.program.options import Options
from toolkit.program.statistics import ROUNDING
from toolkit.study.study import Study


@attrs.frozen(repr=False)
class EffectQuantile(CompositeNull):
    r"""The `rank`-th smallest of the units' effects is `effect`.

    Sort the $N$ units' effects as $\tau_{(1)} \le \dots \le \tau_{(N)}$. Against "greater" the null
    is $\tau_{(k)} \le c$: at most $N - k$ effects exceed $c$, by any amount. Against "less" it is
    $\tau_{(k)} \ge c$. The statistic is the treated total of

    $$
    \binom{r_j - 1}{s - 1}
    $$

    where $r_j$ is the rank, within its set, of unit $j$'s outcome under control. It is tested at
    the worst ranks that the null allows, so a tie counts for the null. `Analysis.effect_quantiles`
    gives limits for many ranks at once.

    Parameters
    ----------
    effect : float
        The value $c$.
    rank : int, optional
        The rank $k$, from 1 to $N$. By default it is $N$, the largest effect.
    stephenson : int
        The order $s$. It is 2 for Wilcoxon's ranks, and more to stress each set's top ranks.
    switch : bool
        In sets with fewer treated units than controls, whether to exchange the arms and negate the
        outcome. One large effect then cannot explain a whole set away.
    tail : {"auto", "normal"}
        As in `CompositeNull`.

    References
    ----------
    The test is that of Su and Li, for quantiles of the effects in matched studies.

    Examples
    --------
    More than a tenth of the 400 units gain over 0.5, unless bias exceeds 1.5:

    >>> import numpy as np
    >>> from toolkit import Analysis, EffectQuantile, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(2, 1, 200))
    >>> null = EffectQuantile(0.5, rank=360)
    >>> Analysis(study, Rosenbaum(1.5), null=null, alternative="greater").decide().value
    'rejected'
    """

    effect: float = attrs.field(default=0.0, validator=validators.finite)
    rank: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(validators.count), kw_only=True
    )
    stephenson: int = attrs.field(default=2, kw_only=True)
    switch: bool = attrs.field(
        default=True, validator=attrs.validators.instance_of(bool), kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        validators.check_count("stephenson", self.stephenson, least=2)

    def options(self, study: Study, side: int, most: int) -> Options:
        from scipy.special import comb

        sets, y = study.sets, study.outcome
        turns = np.where(self.switch & (2 * study.treated_counts < sets.sizes), -1, 1)[sets.index]
        # A hidden unit's true value is at least this, unless its effect is beyond the bound.
        values, is_hidden = side * turns * self.statistic(study), study.treatment == (turns > 0)
        tie = ROUNDING * (sets.max(np.abs(y)) + abs(self.effect))
        sizes = np.unique(sets.sizes).tolist()
        counts = {n: math.factorial(n) if math.factorial(min(n, 9)) <= most else n for n in sizes}
        rows = option_rows(study, np.maximum(sets.sizes, min(most, max(counts.values()))))
        ranks, spend = np.zeros((len(rows), len(study))), np.full((len(rows), len(sets)), np.inf)
        unordered = np.zeros(len(sets), dtype=bool)
        for n, count in counts.items():
            chosen = np.flatnonzero(sets.sizes == n)
            units = sets.edges[chosen, None] + np.arange(n)
            listed = _every_order if count > n else partial(_by_place, study.singled_out[units])
            found = listed(values[units], is_hidden[units], tie[chosen, None])
            ranks[:count, units], spend[:count, chosen], unordered[chosen] = found
        scores = turns * comb(np.arange(sizes[-1]), self.stephenson - 1)[ranks.astype(np.intp)]
        rank = self.rank or len(study)
        beyond = len(study) - rank if side > 0 else rank - 1
        return Options(scores, spend, beyond, unordered=unordered)

    def in_words(self) -> str:
        if self.rank is None:
            return f"The largest of the units' effects is {self.effect:g}."
        return f"Of the units' effects in rising order, number {self.rank:,} is {self.effect:g}."

    def examine(self, study: Study) -> str | None:
        if self.rank is not None and self.rank > len(study):
            raise DataError(
                f"rank must be from 1 to {len(study)}, the number of units; got {self.rank}."
            )
        small = int((study.sets.sizes < self.stephenson).sum())
        text = f"With stephenson={self.stephenson}, a set of fewer units has no scores"
        if small == len(study.sets):
            raise DataError(f"{text}, and the largest has {study.sets.sizes.max()}. Lower it.")
        return f"{text}, so {small:,} of the sets add nothing to the test." if small else None


def _every_order(values: Floats, is_hidden: Booleans, tie: Floats) -> tuple[Integers, Floats, bool]:
    """For sets of one size, list all ranks from 0, with the unbounded effects that they take."""
    ranks = np.array(list(permutations(range(values.shape[1]))))
    # Unit j is out of place if it ranks below a known unit k that has a smaller value.
    exceeds = (values[:, :, None] > (values + tie)[:, None]) & ~is_hidden[:, None]
    is_out = np.array([(exceeds & (r[:, None] < r)).any(axis=2) for r in ranks])
    return ranks[:, None], np.where(is_out, np.where(is_hidden, 1, np.inf), 0).sum(axis=2), False


def _by_place(
    is_alone: Booleans, values: Floats, is_hidden: Booleans, tie: Floats
) -> tuple[Integers, Floats, Booleans]:
    """List only the places of the unit that was singled out. The others keep their order."""
    n, own, is_own_hidden = values.shape[1], values[is_alone][:, None], is_hidden[is_alone]
    others, places = np.where(is_alone, np.inf, values), np.arange(n)[:, None]
    order = others.argsort(axis=1).argsort(axis=1)
    ranks = np.where(is_alone, places[:, None], order + (order >= places[:, None]))
    below, not_above = (others < own - tie).sum(axis=1), (others <= own + tie).sum(axis=1)
    spend = np.where(is_own_hidden, places < below, (places - not_above).clip(min=0))
    has_ties = (np.diff(np.sort(others)[:, :-1]) <= tie).any(axis=1)
    return ranks, spend, (n > 2) & (has_ties | ~is_own_hidden)
