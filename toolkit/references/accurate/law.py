"""The upper tail of a total at one allocation.

The law is tilted by ``exp(t T)`` until the observed total is typical. A small tail is then the
known factor ``exp(K(t) - t observed)`` times an expectation of ordinary size.
"""

import copy
import math
from typing import Self

import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.references.accurate.inversion import EXACT, Tilted, invert
from toolkit.references.accurate.kernels import Groups, fitted_odds, tilt, transform
from toolkit.references.accurate.total import Total

_LEAST_CHANCE = 1e-14


class Law:
    """The distribution of `total` when its members are drawn with these chances.

    A set that draws several members treats them independently, given their number.

    Attributes
    ----------
    tail : float
        The chance of reaching the observed total. Any approximation errs upwards.
    log_bound : float
        The logarithm of Chernoff's bound on that chance.
    is_exact : bool
    is_final : bool
        False if `rough` left out work that would have mattered.
    """

    def __init__(self, total: Total, chances: Floats, *, rough: bool = False) -> None:
        groups, self._group_of = _grouped(total, chances)
        self._on_lattice = total.on_lattice
        means = np.bincount(self._group_of, chances) / groups.counts
        self._chances = means.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        log_odds, log_norm = fitted_odds(groups, self._chances)
        self._law, log_tilted = _saddlepoint(groups, log_odds, total.observed)
        self._exponent = log_tilted - log_norm - self._law.t * total.observed
        self._invert(rough=rough)

    def final(self) -> Self:
        """The same law, with any work that was left out."""
        if self.is_final:
            return self
        other = copy.copy(self)
        other._invert(rough=False)
        return other

    def _invert(self, *, rough: bool) -> None:
        self._series = series = invert(self._law, on_lattice=self._on_lattice, rough=rough)
        self.log_bound = self._exponent + series.log_mass
        self.tail = math.exp(min(math.log(series.expectation) + self.log_bound, 0.0))
        self.is_exact = series.floor == EXACT
        self.is_final = series.is_final

    def influence(self) -> Floats:
        """The derivative of the log tail in each member's chance, up to a constant in each set.

        It follows from the member's chance given that the total is in the tail.
        """
        law, series = self._law, self._series
        shares = np.zeros(len(law.q))
        weights = series.weights * (np.abs(series.values) > 1e-4)  # A direction needs few digits.
        transform(law.groups, law.q, series.spacing, weights, 1e-6, shares)
        # With the very same terms below as above, a chance near 1 keeps its distance from 1.
        whole = max(float((weights @ series.values).real), series.floor)
        return self._slopes((shares / whole).clip(0, 1))

    def influence_on_bound(self) -> Floats:
        """The same derivative of `log_bound`, at a fixed tilt."""
        return self._slopes(self._law.chances)

    def _slopes(self, given: Floats) -> Floats:
        groups, chances = self._law.groups, self._chances
        alone = np.repeat(groups.drawn == 1, np.diff(groups.edges))
        slopes = (given - chances) / np.where(alone, chances, chances * (1 - chances))
        return slopes[self._group_of]


def _grouped(total: Total, chances: Floats) -> tuple[Groups, Integers]:
    """Merge a set's members of one value and, in a stratum, one chance. Also each one's group."""
    in_stratum = (total.drawn > 1)[total.sets.index]
    keys = np.array([chances.round(13) * in_stratum, total.values, total.sets.index])
    order = np.lexsort(keys)
    starts = np.append(True, np.diff(keys[:, order]).any(axis=0))
    firsts, group_of = order[starts], np.empty_like(order)
    group_of[order] = np.cumsum(starts) - 1
    edges = np.concatenate([[0], np.cumsum(np.bincount(total.sets.index[firsts]))])
    return Groups(edges, total.drawn, np.bincount(group_of), total.values[firsts]), group_of


def _saddlepoint(groups: Groups, log_odds: Floats, observed: float) -> tuple[Tilted, float]:
    """Tilt until the mean is near the observed total; not at all if it is above already."""
    t = proposal = low = 0.0
    high = math.inf
    for _ in range(200):
        t = proposal
        q, log_norm, mean, variance = tilt(groups, log_odds, t)
        chances = q
        if groups.drawn.max() > 1:  # A small error in each stratum's mean would add up.
            chances = np.zeros(len(q))
            transform(groups, q, 0.0, np.ones(1, complex), EXACT, chances)
            mean = float((groups.counts * chances) @ groups.x)
        shortfall = observed - mean
        if (abs(shortfall) if t else shortfall) <= 0.3 * math.sqrt(variance) + 1e-12 * observed:
            break
        low, high = (t, high) if shortfall > 0 else (low, t)
        # A rare large value makes Newton's step far too long.
        newton = min(t + shortfall / max(variance, 1e-300), 4 * t + 10 / groups.x.max())
        proposal = newton if low < newton < high else (low + high) / 2
    return Tilted(groups, q, chances, t, observed), log_norm
