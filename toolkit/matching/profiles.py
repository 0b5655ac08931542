"""Units as the matcher sees them: those that it cannot tell apart share one profile."""

from __future__ import annotations

import attrs
import numpy as np

from toolkit.arrays import Floats, Integers

_GROUP = 6  # The most profiles that `coarsened` merges into one.


@attrs.frozen(eq=False)
class Profiles:
    """The distinct units of one arm, in rising order of propensity.

    Attributes
    ----------
    points : ndarray
        Coordinates whose squared Euclidean distance is the one to be minimised.
    log_odds : ndarray
        In widths of the caliper; all zero if there is none.
    counts : ndarray
        How many units share each profile.
    """

    points: Floats
    log_odds: Floats
    counts: Integers

    def __len__(self) -> int:
        return len(self.counts)

    def coarsened(self) -> Profiles:
        """Merge small groups of neighbours, found by halving each group where it is widest."""
        places = np.column_stack([self.points, self.log_odds])
        counts, starts = self.counts, np.array([0])
        while len(starts) * _GROUP < len(self):
            sizes = np.diff(starts, append=len(self))
            group = np.repeat(np.arange(len(starts)), sizes)
            widths = np.maximum.reduceat(places, starts) - np.minimum.reduceat(places, starts)
            order = np.lexsort([places[np.arange(len(self)), widths.argmax(axis=1)[group]], group])
            places, counts = places[order], counts[order]
            starts = np.union1d(starts, starts + sizes // 2)
        totals = np.add.reduceat(counts, starts)
        means = np.add.reduceat(places * counts[:, None], starts) / totals[:, None]
        order = np.argsort(means[:, -1], kind="stable")
        return Profiles(means[order, :-1], means[order, -1], totals[order])

    def deal(self, ends: Integers) -> Integers:
        """Share out the edges that end at each profile among its units, in turn.

        Units are numbered profile by profile.
        """
        order = np.argsort(ends, kind="stable")
        turns = np.empty_like(ends)
        turns[order] = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
        return (np.cumsum(self.counts) - self.counts)[ends] + turns % self.counts[ends]
