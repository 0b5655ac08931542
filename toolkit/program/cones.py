"""Several scores, and the directions in which they may be combined.

A direction ``w`` gives the ordinary score ``w @ rows``. With ``e`` and ``S`` the rows' excesses and
covariance, the largest squared deviate in a cone of directions is::

    D = max over w of  2 (w'e - margin(w)) - w'S w

which is convex in the allocation, because ``e`` is linear and ``w'S w`` concave.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.study.designs.moments import Moments

# Variances, of combinations of standardized scores. Below the first a direction is rounding error.
# The second keeps such directions out of the answer, and the third marks near duplicates.
_NEGLIGIBLE, _RIDGE, _FAINT = 1e-12, 1e-9, 0.1


@attrs.frozen(eq=False)
class Cone:
    """Every combination of some standardized scores or, if `positive`, those with ``w >= 0``.

    Attributes
    ----------
    rows : ndarray of shape (scores, units)
    shifts : ndarray of shape (scores, any)
        Each column is an excess that is forgiven, with either sign: ``margin(w)`` is the sum of
        ``|w @ shifts|``. Only a cone of all directions has any.
    """

    rows: Floats
    positive: bool = False
    shifts: Floats = attrs.field()

    @shifts.default
    def _no_shifts(self) -> Floats:
        return np.zeros((len(self.rows), 0))

    def margin(self, direction: Floats) -> float:
        return float(np.abs(direction @ self.shifts).sum())

    def best(self, moments: Moments) -> Floats:
        """The ``w`` that attains ``D``. It is 0 if no direction has a positive deviate."""
        if not (self.positive or self.shifts.size):
            ridge = _RIDGE * np.eye(len(self.rows))
            return np.linalg.solve(moments.covariance + ridge, moments.excess).astype(float)
        from scipy.optimize import lsq_linear, nnls

        variances, axes = np.linalg.eigh(moments.covariance)
        roots = np.sqrt(variances.clip(min=0) + _RIDGE)[:, None]
        whiten = axes.T / roots
        excess = whiten @ moments.excess
        if self.positive:
            return nnls(axes.T * roots, excess, maxiter=50 * len(excess))[0]
        shifts = whiten @ self.shifts
        return (excess - shifts @ lsq_linear(shifts, excess, (-1, 1), method="bvls").x) @ whiten

    def worst(self, moments: Moments) -> Floats:
        """The best direction; or, if there is none, the score with the largest deviate."""
        direction = self.best(moments)
        if np.abs(direction).max() > _RIDGE:
            return direction
        deviates = moments.excess / moments.deviations
        k = int(np.argmax(deviates if self.positive else np.abs(deviates)))
        return np.eye(1, len(deviates), k)[0] * (1.0 if self.positive or deviates[k] >= 0 else -1.0)

    def squares(self, direction: Floats, moments: Moments) -> Floats:
        """What `direction` proves of ``D``, at one allocation or at a stack of them."""
        gain = moments.excess @ direction - self.margin(direction)
        return 2 * gain - moments.covariance @ direction @ direction

    def deviate(self, moments: Moments) -> float:
        """The root of ``D``."""
        return math.sqrt(max(float(self.squares(self.best(moments), moments)), 0.0))


def rank(covariance: Floats) -> int:
    """How many of the standardized scores are not combinations of the others."""
    return int(np.count_nonzero(np.linalg.eigvalsh(covariance) > _NEGLIGIBLE))


def faint_directions(covariance: Floats) -> Floats:
    """The combinations in which the scores nearly cancel, one a row, with variance 1.

    Two dense scores that differ in a few units hide a sparse one there.
    """
    variances, axes = np.linalg.eigh(covariance)
    faint = (variances > _NEGLIGIBLE) & (variances < _FAINT)
    return (axes[:, faint] / np.sqrt(variances[faint])).T
