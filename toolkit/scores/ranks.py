"""Rank scores. Ties share their average rank."""

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.scores.score import Score
from toolkit.scores.ties import average_ranks, tie_width
from toolkit.study.study import Study


@attrs.frozen
class Rank(Score):
    r"""The response's rank among all units. It suits ordinal outcomes.

    Unit $j$ of set $i$, with the response $y_{ij}$, scores $q_{ij} = \mathrm{rank}(y_{ij})$. Ties
    share their average rank. Where the sets differ much in level, `AlignedRank` has more power.

    References
    ----------
    Wilcoxon (1945), "Individual comparisons by ranking methods", Biometrics Bulletin 1, 80-83.

    Examples
    --------
    >>> from toolkit import Study
    >>> from toolkit.scores import Rank
    >>> study = Study.from_matrix([[5, 1], [9, 8]])
    >>> Rank().values(study.outcome, study).tolist()
    [2.0, 1.0, 4.0, 3.0]
    """

    def values(self, y: Floats, study: Study) -> Floats:
        return average_ranks(y, tie_width(y, y, study.outcome))


@attrs.frozen
class AlignedRank(Score):
    r"""The rank among all units of the response less its set's mean. It suits outliers and strata.

    Unit $j$ of set $i$ scores $q_{ij} = \mathrm{rank}(y_{ij} - \bar y_i)$, where $y_{ij}$ is its
    response and $\bar y_i$ the set's mean. Ties share their average rank.

    References
    ----------
    Hodges and Lehmann (1962), "Rank methods for combination of independent experiments in analysis
    of variance", Annals of Mathematical Statistics 33, 482-497.

    Examples
    --------
    The first pair has the lower responses, but they lie further apart:

    >>> from toolkit import Study
    >>> from toolkit.scores import AlignedRank
    >>> study = Study.from_matrix([[5, 1], [9, 8]])
    >>> AlignedRank().values(study.outcome, study).tolist()
    [4.0, 1.0, 3.0, 2.0]
    """

    def values(self, y: Floats, study: Study) -> Floats:
        aligned = study.sets.centre(y)
        return average_ranks(aligned, tie_width(aligned, y, study.outcome))


@attrs.frozen
class SignedRank(Score):
    r"""Wilcoxon's signed ranks, for pairs. They resist outliers.

    If pair $i$ has the responses $y_{i1}$ and $y_{i2}$, the larger scores
    $\mathrm{rank}(|y_{i1} - y_{i2}|)$ among the pairs, and the smaller 0. Ties share their average
    rank. Zero differences are ranked, and then score 0.

    References
    ----------
    Wilcoxon (1945), "Individual comparisons by ranking methods", Biometrics Bulletin 1, 80-83.

    Rosenbaum (1987), "Sensitivity analysis for certain permutation inferences in matched
    observational studies", Biometrika 74, 13-26.

    Examples
    --------
    >>> from toolkit import Study
    >>> from toolkit.scores import SignedRank
    >>> study = Study.from_matrix([[5, 1], [8, 9]])
    >>> SignedRank().values(study.outcome, study).tolist()
    [2.0, 0.0, 0.0, 1.0]
    """

    def values(self, y: Floats, study: Study) -> Floats:
        study.require_matched('scores="signed_rank"', 'Use "aligned_rank".', pairs=True)
        differences = y[::2] - y[1::2]
        width = tie_width(np.append(np.abs(differences), 0.0), y, study.outcome)
        larger = np.column_stack([differences > width, differences < -width])
        return (average_ranks(np.abs(differences), width)[:, None] * larger).ravel()
