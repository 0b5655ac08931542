"""The terms of the flexible regression: the covariates, their splines and their products."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats, Integers
from toolkit.reading.columns.covariates import check_columns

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
    knots : dict
        The knots of the cubic B-splines of each covariate that has more than two values.
    centre, loadings : ndarray
        These turn the fenced covariates into the factors that are multiplied in pairs.
    """

    mean: Floats
    scale: Floats
    reach: Floats
    low: Floats
    high: Floats
    knots: dict[int, Floats]
    centre: Floats
    loadings: Floats
    product_scale: float = _PRODUCT_SCALE

    @classmethod
    def of(cls, x: Floats) -> Terms:
        check_columns(x.shape[1])
        mean, scale = x.mean(axis=0), 1 / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        x = (x - mean) * scale
        reach, (low, high) = 2 * np.abs(x).max(axis=0), _fences(x)
        x = x.clip(low, high)
        curved = ((x > low) & (x < high)).any(axis=0)
        # More rows show finer detail, and more covariates must share the terms.
        wanted, affordable = max(round(len(x) ** 0.2), 5), _MOST_SPLINE_TERMS // (curved.sum() or 1)
        count = max(min(wanted, affordable - 2), 2)
        knots = {int(j): _knots(x[:, j], count) for j in np.flatnonzero(curved)}

        # An indicator is scaled by its range, or a rare category would dominate the products.
        units = np.where(curved, x.std(axis=0), np.where(high > low, (high - low) / 2, np.inf))
        centre = x.mean(axis=0)
        x = (x - centre) / units
        loadings = np.linalg.eigh(x.T @ x)[1][:, -_MOST_FACTORS:] / units[:, None]
        return cls(mean, scale, reach, low, high, knots, centre, loadings)

    def __call__(self, x: Floats) -> Floats:
        return np.vstack([matrix.dense() for _, matrix in self.in_chunks(x)])

    def combined(self, x: Floats, coefficients: Floats) -> Floats:
        """Each row's sum of terms times these coefficients."""
        return np.concatenate([matrix.times(coefficients) for _, matrix in self.in_chunks(x)])

    def standardized(self, x: Floats) -> Floats:
        return (x - self.mean) * self.scale

    def in_chunks(self, x: Floats) -> Iterator[tuple[slice, TermMatrix]]:
        """A few rows and their terms at a time, since all the terms may not fit in memory."""
        from scipy.interpolate import BSpline
        from scipy.sparse import csr_array, hstack

        first, second = np.triu_indices(count := self.loadings.shape[1])
        # With the root of 2, the penalty is the same for every rotation of the factors.
        weights = self.product_scale * np.sqrt((1 + (first != second)) / count)
        for start in range(0, len(x), _CHUNK):
            rows = slice(start, start + _CHUNK)
            units = self.standardized(x[rows])
            fenced = units.clip(self.low, self.high)
            splines = [csr_array((len(units), 0))] + [
                BSpline.design_matrix(fenced[:, j], knots, 3, extrapolate=True)
                for j, knots in self.knots.items()
            ]
            linear, curves = units.clip(-self.reach, self.reach), hstack(splines, format="csr")
            factors = (fenced - self.centre) @ self.loadings
            yield rows, TermMatrix(linear, _SPLINE_SCALE * curves, factors, first, second, weights)


@attrs.frozen(eq=False)
class TermMatrix:
    """The terms of some rows, in a fraction of the room and the arithmetic of a dense matrix.

    Only four of a covariate's splines are not zero, and the products make up a quadratic form.
    """

    linear: Floats
    splines: Any
    factors: Floats
    first: Integers  # Each product's two factors, and its weight.
    second: Integers
    weights: Floats

    @property
    def nbytes(self) -> int:
        arrays = self.linear, self.splines.data, self.splines.indices, self.factors
        return sum(array.nbytes for array in arrays)

    def dense(self) -> Floats:
        products = self.weights * self.factors[:, self.first] * self.factors[:, self.second]
        return np.hstack([self.linear, self.splines.toarray(), products])

    def times(self, coefficients: Floats) -> Floats:
        """``dense() @ coefficients``."""
        start, stop = self.linear.shape[1], -len(self.weights)
        form = np.zeros((self.factors.shape[1],) * 2)
        form[self.first, self.second] = self.weights * coefficients[stop:]
        products = np.einsum("ij,ij->i", self.factors @ form, self.factors)
        curves = self.splines @ coefficients[start:stop]
        return self.linear @ coefficients[:start] + curves + products

    def totals(self, y: Floats) -> Floats:
        """``y @ dense()``."""
        products = self.weights * ((y * self.factors.T) @ self.factors)[self.first, self.second]
        return np.concatenate([y @ self.linear, y @ self.splines, products])


def _fences(x: Floats) -> tuple[Floats, Floats]:
    """Each column's range, cut back to three times the width of its central 98%."""
    bottom = np.quantile(x, 0.01, axis=0, method="higher")
    top = np.quantile(x, 0.99, axis=0, method="lower")
    width = np.where(top > bottom, top - bottom, np.inf)
    return np.maximum(x.min(axis=0), bottom - width), np.minimum(x.max(axis=0), top + width)


def _knots(values: Floats, count: int) -> Floats:
    # Quantiles of the distinct values, since ties would make knots coincide.
    places = np.quantile(np.unique(values), np.linspace(0, 1, count))
    return np.pad(places, 3, mode="edge")
