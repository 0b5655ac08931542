"""Ranks within sets, weighted by the ranks of the sets' spreads."""

import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import UnsupportedError
from toolkit.reprs import brief_repr
from toolkit.scores.set_weights import SetWeighted, ranges
from toolkit.scores.ties import ranks_within, tie_width
from toolkit.study.study import Study


@attrs.frozen
class UStatistic(SetWeighted):
    r"""Rosenbaum's signed rank statistics, which can ignore the pairs that differ little.

    Bias explains a small difference most easily, so discounting those makes a real effect survive a
    larger gamma. Of $I$ pairs, let pair $i$ have the rank $r_i$ by its absolute difference, zeros
    included, and let $u_i = r_i / I$. Its larger response scores above its smaller in proportion to

    $$
    w_i = \sum_{l = m_1}^{m_2} \binom{m - 1}{l - 1} u_i^{l - 1} (1 - u_i)^{m - l}
    $$

    ``(1, 1, 1)`` is the sign test, ``(2, 2, 2)`` Wilcoxon's and ``(m, m, m)`` Stephenson's. Take
    ``(8, 7, 8)`` for short tails and ``(8, 6, 7)`` for long ones. Sets larger than pairs are scored
    as by `WeightedRank`.

    Parameters
    ----------
    m, m1, m2 : int
        With $1 \le m_1 \le m_2 \le m$. Among $m$ pairs sorted by absolute difference, the statistic
        counts the positive differences in places $m_1$ to $m_2$.
    exact : bool
        Whether to count over all subsets of $m$ pairs, and not by the large-sample formula above.
        Both give valid tests; how the p-value is found is the `tail` of `SharpNull`.

    References
    ----------
    Rosenbaum (2011), "A new U-statistic with superior design sensitivity in matched observational
    studies", Biometrics 67, 1017-1027.

    Examples
    --------
    The same pairs survive more bias than with Wilcoxon's test:

    >>> import numpy as np
    >>> from toolkit import Analysis, SharpNull, Study
    >>> from toolkit.scores import UStatistic
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 1000))
    >>> for scores in ("signed_rank", UStatistic(8, 7, 8)):
    ...     analysis = Analysis(study, Rosenbaum(1), null=SharpNull(scores=scores))
    ...     print(round(analysis.sensitivity_value(), 1))
    2.5
    3.7
    """

    exact: bool = attrs.field(
        default=False, validator=attrs.validators.instance_of(bool), kw_only=True
    )

    def values(self, y: Floats, study: Study) -> Floats:
        spreads = ranges(study.sets, y)
        width = _width(spreads, y, study)
        return self._weights(study.sets, spreads, width, self.exact) * _shares(y, study, width)


def _as_rank_scores(scores: Any) -> tuple[float, ...] | None:
    if scores is None:
        return None
    listed = tuple(scores) if isinstance(scores, Iterable) else (scores,)
    for score in listed:
        validators.check_number("Each of rank_scores", score, math.isfinite, "a finite number")
    if len(set(listed)) < 2 or sorted(listed) != list(listed):
        raise ValueError(
            f"rank_scores must rise with the rank, as (1, 2, 5) does; got {scores!r:.80}."
        )
    return tuple(map(float, listed))


@attrs.frozen(repr=False)
class WeightedRank(SetWeighted):
    r"""A unit's rank within its set, weighted to favour the sets with the most spread.

    It does for larger sets what `UStatistic` does for pairs. If unit $j$ has the rank $R_{ij}$
    among the $n_i$ units of set $i$, it scores

    $$
    q_{ij} = w_i \frac{R_{ij}}{n_i + 1}
    $$

    where $w_i$ is the weight of `UStatistic`, from the rank of the set's spread among all sets.

    Parameters
    ----------
    m, m1, m2 : int
        As in `UStatistic`. ``(1, 1, 1)`` is the stratified Wilcoxon test and ``(2, 2, 2)`` Quade's.
    spread : {"range", "gap"}
        The largest response less the least, or less the mean of the others.
    rank_scores : sequence of float, optional
        Scores to use in place of the ranks 1 to $n$, for sets that all have $n$ units. Tied
        units take that of their lowest rank.

    Notes
    -----
    The gap, and scores such as ``(1, 2, 5)``, look at the top of a set whichever side is tested.
    To look at the bottom, negate the outcome.

    Where sizes differ, each spread is first divided by its expectation for $n_i$ normal responses.
    That extension is ours, and is not peer reviewed.

    References
    ----------
    Rosenbaum (2024), "Bahadur efficiency of observational block designs", Journal of the American
    Statistical Association 119, 1871-1881.

    Examples
    --------
    With three controls in each set, against the stratified Wilcoxon test:

    >>> import numpy as np
    >>> from toolkit import Analysis, SharpNull, Study
    >>> from toolkit.scores import WeightedRank
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_matrix(np.random.default_rng(0).normal([0.7, 0, 0, 0], 1, (1000, 4)))
    >>> for scores in (WeightedRank(1, 1, 1), WeightedRank(8, 7, 8)):
    ...     analysis = Analysis(study, Rosenbaum(1), null=SharpNull(scores=scores))
    ...     print(round(analysis.sensitivity_value(), 1))
    3.1
    4.4
    """

    spread: str = attrs.field(
        default="range", validator=validators.one_of("range", "gap"), kw_only=True
    )
    rank_scores: tuple[float, ...] | None = attrs.field(
        default=None, converter=_as_rank_scores, kw_only=True
    )

    def __repr__(self) -> str:
        return brief_repr(self, always=())

    def values(self, y: Floats, study: Study) -> Floats:
        sets = study.sets
        # The gap is n / (n - 1) times this, and so is its expectation.
        spreads = sets.max(sets.centre(y)) if self.spread == "gap" else ranges(sets, y)
        width = _width(spreads, y, study)
        return self._weights(sets, spreads, width) * self._within(y, study, width)

    def _within(self, y: Floats, study: Study, width: float) -> Floats:
        if self.rank_scores is None:
            return _shares(y, study, width)
        sets, size = study.sets, len(self.rank_scores)
        if (sets.sizes != size).any():
            odd = int(np.argmax(sets.sizes != size))
            raise UnsupportedError(
                f"rank_scores has one score for each of {size} ranks, but set "
                f"{sets.labels.tolist()[odd]!r} has {sets.sizes[odd]} units. Give as many scores "
                "as every set has units or, if sizes differ, leave rank_scores out."
            )
        lowest, _ = ranks_within(sets, y, width)
        return np.array(self.rank_scores)[lowest - 1] / (size + 1)


def _width(spreads: Floats, y: Floats, study: Study) -> float:
    """One width for ties between spreads and within sets, so that the two agree on zeros."""
    return max(tie_width(ranked, y, study.outcome) for ranked in (np.append(spreads, 0.0), y))


def _shares(y: Floats, study: Study, width: float) -> Floats:
    """Average ranks over ``n + 1``, which is van Elteren's weighting of unequal sets."""
    sets = study.sets
    lowest, highest = ranks_within(sets, y, width)
    return (lowest + highest) / (2 * (sets.sizes + 1))[sets.index]
