"""Least squares on fixed covariates, factorised once for any number of outcomes."""

import numpy as np

from toolkit.arrays import Floats, Integers


class LeastSquares:
    """The regressions of any outcome on these columns, and on an indicator of each group.

    The indicators are never formed. By Frisch and Waugh's theorem it is the same to centre the
    columns and the outcome within the groups, so their number costs nothing.
    """

    def __init__(self, x: Floats, groups: Integers) -> None:
        from scipy.linalg import pinv

        self._groups, self._sizes = groups, np.bincount(groups)
        x = x[:, np.ptp(x, axis=0) > 0]
        self._x = x = (x - x.mean(axis=0)) / x.std(axis=0)
        for column in x.T:
            column -= self._group_means(column)
        # Of a column that is constant within the groups, only rounding error is left.
        rounding = np.finfo(float).eps * max(x.shape) * np.sqrt(len(x))
        self._inverse = pinv(x, atol=rounding)

    def project(self, y: Floats) -> tuple[Floats, ...]:
        """The fitted values, which are linear in y."""
        means = y.mean() + self._group_means(y - y.mean())  # A large offset costs no digits.
        return (means + self._x @ (self._inverse @ (y - means)),)

    def residuals(self, y: Floats, projection: tuple[Floats, ...]) -> Floats:
        return y - projection[0]

    def _group_means(self, values: Floats) -> Floats:
        return (np.bincount(self._groups, values) / self._sizes)[self._groups]
