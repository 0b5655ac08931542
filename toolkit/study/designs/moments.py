"""The joint moments of several statistics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toolkit.arrays import Floats


class Moments(NamedTuple):
    r"""How far several statistics exceed their means, and their covariance matrix.

    A row of scores $q$ gives the statistic $T = \sum_j z_j q_j$, where $z_j$ is unit $j$'s
    exposure. Its excess is $T - \operatorname{E}[T]$.

    Attributes
    ----------
    excess : ndarray of shape (statistics,)
    covariance : ndarray of shape (statistics, statistics)

    Examples
    --------
    >>> from toolkit import Study
    >>> study = Study.from_differences([2, 4])
    >>> moments = study.assignment_design.moments(study, study.outcome[None])
    >>> moments.excess.tolist(), moments.covariance.tolist()
    ([3.0], [[5.0]])
    """

    excess: Floats
    covariance: Floats

    @classmethod
    def stacked(cls, several: Sequence[Moments]) -> Moments:
        """Stack the moments of several allocations along a first axis."""
        return cls(*map(np.array, zip(*several, strict=True)))

    def blend(self, shares: Floats) -> Moments:
        """Average a stack. The blended allocation's own covariance is at least this."""
        return Moments(shares @ self.excess, np.einsum("c,cjk->jk", shares, self.covariance))

    @property
    def deviations(self) -> Floats:
        """The statistics' standard deviations."""
        return np.sqrt(np.diag(self.covariance)).clip(min=1e-150)

    @property
    def correlation(self) -> Floats:
        """The statistics' correlation matrix."""
        correlation = self.covariance / np.outer(self.deviations, self.deviations)
        np.fill_diagonal(correlation, 1.0)
        return correlation.clip(-1, 1)
