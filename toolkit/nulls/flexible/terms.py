"""The terms of the flexible regression: the covariates, their splines and their products."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats

# The scales of the nonlinear terms. They are shrunk harder than the linear ones, so that little is
# lost where the truth is linear.
_SPLINE_SCALE, _PRODUCT_SCALE = 0.7, 0.1
_MOST_SPLINE_TERMS = 1200
_MOST_FACTORS = 40  # Of more covariates, only so many principal components are multiplied.
_CHUNK = 4096


@attrs.frozen(eq=False)
class Terms:
    """A map from covariates to terms, which are scaled so that one ridge penalty suits them all.

    Attributes
    ----------
    mean, scale : ndarray
        These standardize the covariates. The other attributes are in standard units.
    reach : ndarray
        How far the linear terms extrapolate.
    low, high : ndarray
        The nonlinear terms are constant beyond these fences, so that no outlier sets their scale.
    splines : dict
        The cubic B-splines of each covariate that has more than two values.
    centre, loadings : ndarray
        These turn the fenced covariates into the factors that are multiplied in pairs.
    """

    mean: Floats
    scale: Floats
    reach: Floats
    low: Floats
    high: Floats
    splines: dict[int, Any]
    centre: Floats
    loadings: Floats
    product_scale: float = _PRODUCT_SCALE

    @classmethod
    def of(cls, x: Floats) -> Terms:
        mean, scale = x.mean(axis=0), 1 / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        x = (x - mean) * scale
        reach, (low, high) = 2 * np.abs(x).max(axis=0), _fences(x)
        x = x.clip(low, high)
        curved = ((x > low) & (x < high)).any(axis=0)
        # More rows show finer detail, and more covariates must share the terms.
        wanted, affordable = max(round(len(x) ** 0.2), 5), _MOST_SPLINE_TERMS // (curved.sum() or 1)
        knots = max(min(wanted, affordable - 2), 2)
        splines = {int(j): _splines(x[:, j], knots) for j in np.flatnonzero(curved)}

        # An indicator is scaled by its range, or a rare category would dominate the products.
        units = np.where(curved, x.std(axis=0), np.where(high > low, (high - low) / 2, np.inf))
        centre = x.mean(axis=0)
        x = (x - centre) / units
        loadings = np.linalg.eigh(x.T @ x)[1][:, -_MOST_FACTORS:] / units[:, None]
        return cls(mean, scale, reach, low, high, splines, centre, loadings)

    def __call__(self, x: Floats) -> Floats:
        x = self.standardized(x)
        fenced = x.clip(self.low, self.high)
        factors = (fenced - self.centre) @ self.loadings
        first, second = np.triu_indices(factors.shape[1])
        # With the root of 2, the penalty is the same for every rotation of the factors.
        weights = self.product_scale * np.sqrt((1 + (first != second)) / factors.shape[1])
        return np.hstack(
            [
                x.clip(-self.reach, self.reach),
                *(_SPLINE_SCALE * spline(fenced[:, j]) for j, spline in self.splines.items()),
                weights * factors[:, first] * factors[:, second],
            ]
        )

    def standardized(self, x: Floats) -> Floats:
        return (x - self.mean) * self.scale

    def in_chunks(self, x: Floats) -> Iterator[tuple[slice, Floats]]:
        """A few rows and their terms at a time, since all the terms may not fit in memory."""
        for start in range(0, len(x), _CHUNK):
            rows = slice(start, start + _CHUNK)
            yield rows, self(x[rows])


def _fences(x: Floats) -> tuple[Floats, Floats]:
    """Each column's range, cut back to three times the width of its central 98%."""
    bottom = np.quantile(x, 0.01, axis=0, method="higher")
    top = np.quantile(x, 0.99, axis=0, method="lower")
    width = np.where(top > bottom, top - bottom, np.inf)
    return np.maximum(x.min(axis=0), bottom - width), np.minimum(x.max(axis=0), top + width)


def _splines(values: Floats, knots: int) -> Any:
    from scipy.interpolate import BSpline

    # Quantiles of the distinct values, since ties would make knots coincide.
    places = np.quantile(np.unique(values), np.linspace(0, 1, knots))
    return BSpline(np.pad(places, 3, mode="edge"), np.eye(knots + 2), 3)
