"""Outcome scores for `SharpNull`: functions of the responses and the sets, never of the treatment.

The names "mean", "rank", "aligned_rank", "signed_rank" and "huber" stand for these classes.
"""

from toolkit.scores.huber import Huber
from toolkit.scores.ranks import AlignedRank, Rank, SignedRank
from toolkit.scores.score import Mean, Score
from toolkit.scores.survival import LogRank, PairedPrentice
from toolkit.scores.targeted import Targeted
from toolkit.scores.tilted import Tilted
from toolkit.scores.weighted_huber import WeightedHuber
from toolkit.scores.weighted_ranks import UStatistic, WeightedRank

__all__ = [
    "AlignedRank",
    "Huber",
    "LogRank",
    "Mean",
    "PairedPrentice",
    "Rank",
    "Score",
    "SignedRank",
    "Targeted",
    "Tilted",
    "UStatistic",
    "WeightedHuber",
    "WeightedRank",
]
