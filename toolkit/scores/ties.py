"""Ranking, with ties that survive rounding."""

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.program.statistics import ROUNDING
from toolkit.reading.columns.precision import is_single
from toolkit.study.sets import Sets

_SINGLE_ROUNDING = 8 * float(np.finfo(np.float32).eps)
_CLEARANCE = 32  # How many times its rounding error a real difference must be, to be told from it.


def resolution(y: Floats, outcome: Floats) -> float:
    """The distance below which two responses are taken for a tie that rounding has broken.

    Typical sizes are used, not the largest, so that an outlier cannot merge distinct values.
    """
    sizes = np.maximum(np.abs(y), np.abs(outcome))
    deviations = np.abs(y - np.median(y))
    return ROUNDING * _median_positive(sizes) + 1e-11 * _median_positive(deviations)


def tie_width(ranked: Floats, y: Floats, outcome: Floats) -> float:
    """The `resolution`, or that of single precision if the outcome has no more.

    The wider one is taken only where it finds tight clusters that lie far apart, since it would
    run closely packed values together.
    """
    narrow = resolution(y, outcome)
    if not is_single(outcome):
        return narrow
    wide = _SINGLE_ROUNDING * _median_positive(np.abs(outcome))
    ordered = np.sort(ranked)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _CLEARANCE * wide)
    widths = np.maximum.reduceat(ordered, starts) - ordered[starts]
    # A few clusters can come about by chance, or from one outlier.
    return max(narrow, wide) if len(starts) > 2 and widths.max() <= wide else narrow


def _median_positive(values: Floats) -> float:
    return float(np.median(values[values > 0])) if values.any() else 0.0


def average_ranks(values: Floats, width: float) -> Floats:
    """Ranks from 1, with ties sharing their average."""
    order = np.argsort(values)
    ordered = values[order]
    rises = np.diff(ordered) > width + ROUNDING * np.abs(ordered[1:])
    edges = np.flatnonzero(np.concatenate([[True], rises, [True]]))
    ranks = np.empty(len(values))
    ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    return ranks


def ranks_within(sets: Sets, values: Floats, width: float) -> tuple[Integers, Integers]:
    """The lowest and the highest rank in its own set that each unit shares with its ties."""
    keys = sets.index * len(values) + average_ranks(values, width)
    ordered, before = np.sort(keys), sets.edges[sets.index]
    return ordered.searchsorted(keys) + 1 - before, ordered.searchsorted(keys, "right") - before
