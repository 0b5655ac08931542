"""Turning each joint balance test's direction towards the one that is worst at its own allocation.

To take that worst direction outright would overshoot, since the next allocation dodges it. In a
large study it dodges about equally in every direction, so one stride a cone, found by the secant
rule of Barzilai and Borwein, nearly solves the fixed point.
"""

import math
from collections.abc import Sequence

import numpy as np

from toolkit.arrays import Floats
from toolkit.program.cones import Cone
from toolkit.study.designs.moments import Moments

_FIRST_STRIDE, _PATIENCE = 0.3, 6


class Steering:
    """The steps of one search. `strides` are the shares of the way that each cone turns."""

    def __init__(self, cones: Sequence[Cone], strides: Floats | None) -> None:
        self._cones = cones
        self.strides = np.full(len(cones), _FIRST_STRIDE) if strides is None else strides.copy()
        self._previous: dict[int, tuple[Floats, Floats]] = {}
        self._least, self._patience = math.inf, _PATIENCE

    def turn(self, directions: Sequence[Floats], moments: Sequence[Moments]) -> list[Floats] | None:
        """Give the next directions, from the moments that these led to; None if steps stall."""
        if self._patience < 0:
            return None
        turned, error = list(directions), 0.0
        for k, (cone, at) in enumerate(zip(self._cones, moments, strict=True)):
            now, worst = (_unit(w, at.covariance) for w in (directions[k], cone.best(at)))
            if not worst.any():  # Nothing is amiss.
                continue
            way = worst - now
            if k in self._previous:
                step, change = now - self._previous[k][0], self._previous[k][1] - way
                seen = step @ at.covariance @ change
                if seen > 0:
                    stride = seen / (change @ at.covariance @ change)
                    self.strides[k] = np.clip(stride, self.strides[k] / 5, 1.0)
            self._previous[k], turned[k] = (now, way), now + self.strides[k] * way
            error += float(way @ at.covariance @ way)
        self._patience -= not 0 < error < self._least / 2
        self._least = min(self._least, error)
        return turned if error and self._patience >= 0 else None


def _unit(direction: Floats, covariance: Floats) -> Floats:
    size = math.sqrt(max(float(direction @ covariance @ direction), 0.0))
    return direction / size if size > 1e-6 else 0 * direction
