"""What the weak null's regions share: the phantom set, and the variances of balance scores."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from toolkit.arrays import Floats
from toolkit.program.region import Region
from toolkit.study.designs.moments import Moments
from toolkit.study.study import Study


class WeakRegion(Region):
    """Totals of terms that are weighted by the inverses of their chances.

    Attributes
    ----------
    study : Study
        That of what was assigned, whose units may be clusters.
    source : Weighted or None
        The bound null that made the region.
    phantom : ndarray
        The least and greatest weighted term of a set that the sample may have missed.
    balance : ndarray of shape (statistics - 1, units)
        The balance scores, on the scale of their statistics.
    """

    study: Study
    source: Any = None
    phantom: Floats
    balance: Floats

    @property
    @abstractmethod
    def skewness(self) -> float:
        """An allowance for how negative the skewness of the outcome's excess can be."""

    @property
    @abstractmethod
    def side(self) -> float:
        """The sign of the excess that a two-sided test weighs."""

    @property
    @abstractmethod
    def unit_variances(self) -> Floats:
        """What each unit's squared score adds to the variance of a total, without bias."""

    @property
    @abstractmethod
    def growth(self) -> Floats:
        """The most by which bias can multiply each of the `unit_variances`."""

    @abstractmethod
    def variance_at_least_excess(self, sign: float) -> float:
        """The outcome's variance where `sign` times its excess is least, whatever the balance."""

    @abstractmethod
    def fix_variance(self, k: int, scale: float) -> None:
        """Divide balance statistic `k` by `scale`, and take its variance to be 1 everywhere."""

    def add_phantom(self, unseen: tuple[float, float], weights: Floats, variance: float) -> float:
        """Give the unseen range the largest of the sets' `weights`.

        Returns the divisor that standardizes the outcome, if the real sets have this `variance`.
        """
        ends = np.array(unseen) * weights.max()
        norm = math.hypot(math.sqrt(variance), np.abs(ends).max()) or 1.0
        self.phantom = ends / norm
        return norm

    def drop_unseen(self) -> None:
        """Take the phantom set out again, as a point estimate does."""
        self.phantom = np.zeros(2)

    def events(self, two_sided: bool) -> float:
        """How many of the phantom's adverse terms the variance is worth; infinite if it has none.

        It is taken where the excess is least, so that no constraint can change it.
        """
        sign = self.side if two_sided else 1.0
        adverse = self.phantom[int(sign < 0)]
        return self.variance_at_least_excess(sign) / adverse**2 if adverse else math.inf

    def absorb_margins(self, limits: Floats, margins: Floats) -> Floats:
        """Give each sparse score a variance that does not vanish when no carrier is treated.

        Every value of a balance score is known, so its true variance has a bound. The share of its
        test's limit that is a margin must grow with the weights, as a term's range does.
        """
        for k in np.flatnonzero(margins).tolist():
            squares, share = self.balance[k] ** 2 * self.unit_variances, margins[k] / limits[k]
            variance = squares @ self.growth
            growth = variance / math.sqrt(squares.sum())
            self.fix_variance(k, (1 - share) * math.sqrt(variance) + share * growth)
        return np.zeros(len(margins))

    def bounded_moments(self, excess: Floats, rows: Floats) -> Moments:
        """Give several scores that bound together, in units of their margins' average growth."""
        covariance = (rows * self.unit_variances * self.growth) @ rows.T
        unit = np.mean(np.diag(covariance) / np.sqrt(rows**2 @ self.unit_variances))
        return Moments(excess / unit, covariance / unit**2)
