"""Weights that favour the sets whose responses lie furthest apart."""

import math
from statistics import NormalDist

import attrs
import numpy as np

from toolkit import validators
from toolkit.arrays import Floats
from toolkit.errors import DataError
from toolkit.scores.score import Score
from toolkit.scores.ties import average_ranks
from toolkit.study.sets import Sets

_LARGEST_SAMPLE = 500  # Beyond this the weights' factors leave the range of a float.


@attrs.frozen
class SetWeighted(Score):
    """A score that weights each set by the rank of its spread, through Rosenbaum's triple.

    The weight is the chance that the set comes between places `m1` and `m2`, counted from the
    least spread, when it is put among ``m - 1`` others drawn at random.
    """

    m: int = attrs.field(validator=validators.count)
    m1: int = attrs.field(validator=validators.count)
    m2: int = attrs.field(validator=validators.count)

    def __attrs_post_init__(self) -> None:
        if not self.m1 <= self.m2 <= self.m:
            raise ValueError(
                "The triple is out of order: it is written (m, m1, m2), as in (8, 7, 8), and needs "
                f"m1 <= m2 <= m; got ({self.m}, {self.m1}, {self.m2})."
            )
        if self.m > _LARGEST_SAMPLE:
            raise ValueError(f"m must be at most {_LARGEST_SAMPLE}; got {self.m}.")

    def _weights(self, sets: Sets, spreads: Floats, width: float, exact: bool = False) -> Floats:
        """Each unit's weight. Spreads within `width` tie; `exact` draws without replacement."""
        if exact and len(sets) < self.m:
            raise DataError(
                f"Exact scores compare m={self.m} sets at a time, but there are only {len(sets)}. "
                "Lower m, or use exact=False."
            )
        ranks = average_ranks(spreads / _growth(sets), width)
        below, above, others = ranks - exact, len(sets) - ranks, len(sets) - exact

        def draws(count: Floats | int, times: int) -> Floats | float:
            """The ways to draw from `count` sets so many times, over ``others ** times``."""
            return math.prod((count - exact * drawn) / others for drawn in range(times))

        chances = np.zeros(len(sets))
        for lower in range(self.m1 - 1, self.m2):
            orders = float(math.comb(self.m - 1, lower))
            chances += orders * draws(below, lower) * draws(above, self.m - 1 - lower)
        return (chances / draws(others, self.m - 1))[sets.index]


def ranges(sets: Sets, values: Floats) -> Floats:
    """Each set's largest value less its least."""
    return sets.max(values) + sets.max(-values)


def _growth(sets: Sets) -> Floats:
    """How much more spread each set shows than the smallest would, from its size alone.

    It is the ratio of expected maxima of normal samples, by Blom's formula.
    """
    sizes, kind = np.unique(sets.sizes, return_inverse=True)
    maxima = np.array([NormalDist().inv_cdf((n - 0.375) / (n + 0.25)) for n in sizes])
    return (maxima / maxima[0])[kind]
