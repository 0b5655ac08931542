"""Rank scores. Ties share their average rank."""

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.data.study import Study
from toolkit.scores.score import Score
from toolkit.scores.ties import average_ranks, tie_width


@attrs.frozen
class Rank(Score):
    """The rank of ``y`` among all units. It suits ordinal outcomes.

    Examples
    --------
    >>> study = Study.from_matrix([[5, 1], [9, 8]])
    >>> Rank().values(study.outcome, study)
    array([2., 1., 4., 3.])
    """

    def values(self, y: Floats, study: Study) -> Floats:
        return average_ranks(y, tie_width(y, y, study.outcome))


@attrs.frozen
class AlignedRank(Score):
    """The rank among all units of ``y`` less its set's mean. It suits outliers and strata.

    Examples
    --------
    >>> study = Study.from_matrix([[5, 1], [9, 8]])
    >>> AlignedRank().values(study.outcome, study)
    array([4., 1., 3., 2.])
    """

    def values(self, y: Floats, study: Study) -> Floats:
        aligned = study.sets.centre(y)
        return average_ranks(aligned, tie_width(aligned, y, study.outcome))


@attrs.frozen
class SignedRank(Score):
    """Wilcoxon's: a pair's larger response scores the rank of ``|y[1] - y[2]|``, and the other 0.

    Zero differences are ranked, and then score 0.

    Examples
    --------
    >>> study = Study.from_matrix([[5, 1], [8, 9]])
    >>> SignedRank().values(study.outcome, study)
    array([2., 0., 0., 1.])
    """

    def values(self, y: Floats, study: Study) -> Floats:
        study.require_matched('scores="signed_rank"', 'Use "aligned_rank".', pairs=True)
        differences = y[::2] - y[1::2]
        width = tie_width(np.append(np.abs(differences), 0.0), y, study.outcome)
        larger = np.column_stack([differences > width, differences < -width])
        return (average_ranks(np.abs(differences), width)[:, None] * larger).ravel()
