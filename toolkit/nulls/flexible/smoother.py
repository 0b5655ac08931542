"""Ridge regression on fixed covariates, factorised once for any number of outcomes."""

from collections.abc import Iterable

import numpy as np

from toolkit.arrays import Floats
from toolkit.nulls.flexible.terms import Terms

_PENALTIES = np.logspace(-10, 3, 66)  # Relative to the largest eigenvalue.
_MOST_FREEDOM = 0.8  # A fit that uses more of the degrees of freedom leaves too little to test.
_LEFT_OUT = 4000  # The most rows whose own leverages are found.
_MOST_KEPT = 25_000_000  # Numbers in the matrix of terms.
_PERFECT = 1e-12  # A smaller share of the variance is left by rounding and by the least penalty.


class Smoother:
    """The ridge regressions of any outcome on the `Terms` of these covariates.

    Let the centred terms be U diag(sqrt d) V'. At penalty p the fit is U diag(d / (d + p)) U'y, so
    neither the factors nor the leverages depend on y. Rows are sorted first, and their order
    cannot reach even the rounding.
    """

    def __init__(self, x: Floats) -> None:
        self._order = np.lexsort(x.T)
        self._x = x = x[self._order]
        self._ties = np.append(0, (x[1:] != x[:-1]).any(axis=1).cumsum())
        self.terms = Terms.of(x)
        rows, width = len(x), self.terms(x[:1]).size
        self._kept = self.terms(x) if rows * width <= _MOST_KEPT else None
        self._mean, self._values, self._vectors = self._factorise(rows, width)

        penalties = _PENALTIES * self._values.max(initial=1)
        shares = self._values[:, None] / (self._values[:, None] + penalties)
        self._shares = shares[:, shares.sum(axis=0) <= _MOST_FREEDOM * (rows - 1)]

        linear = self.terms.standardized(x)
        self._inverse = np.linalg.pinv(linear.T @ linear, 1e-11, hermitian=True)

        # In a long table only the outlying rows get their own leverages. The rest share their mean.
        self._outlying = np.argsort((linear**2).sum(axis=1), kind="stable")[-_LEFT_OUT:]
        self._outlying_u = (self.terms(x[self._outlying]) - self._mean) @ self._vectors
        own = 1 / rows + self._outlying_u**2 @ self._shares
        shared = (1 + self._shares.sum(axis=0) - own.sum(axis=0)) / max(rows - len(own), 1)
        self._inflation = np.maximum(1 - np.vstack([own, shared]), 1e-8) ** -2

    def fit(self, y: Floats) -> tuple[float, Floats]:
        """The intercept, and the coefficients of the terms."""
        y = y[self._order]
        y = y[np.lexsort([y, self._ties])]
        mean = y.mean()
        y = y - mean
        totals = sum(y[rows] @ terms for rows, terms in self._in_chunks())
        along = (totals - y.sum() * self._mean) @ self._vectors
        coefficients = self._vectors @ (along * (self._shares @ self._weights(y, along)))
        return mean - self._mean @ coefficients, coefficients

    def residuals(self, y: Floats) -> Floats:
        """What the fit and then least squares leave of y, or zeros if they fit it perfectly.

        A ridge leaves a part of every linear trend, which a test would take for an effect.
        """
        intercept, coefficients = self.fit(y)
        left = y[self._order] - intercept
        for rows, terms in self._in_chunks():
            left[rows] -= terms @ coefficients
        linear, residuals = self.terms.standardized(self._x), np.empty(len(y))
        residuals[self._order] = left - linear @ (self._inverse @ (left @ linear))
        return residuals * (residuals.var() > _PERFECT * y.var())

    def _weights(self, y: Floats, along: Floats) -> Floats:
        """Weigh the penalties by the normal likelihoods of their leave-one-out errors.

        To take the best alone would make p-values jump as an interval's search moves the effect.
        """
        total = max(y @ y - along @ along, 0) + along**2 @ (1 - self._shares) ** 2
        own = (y[self._outlying, None] - self._outlying_u @ (along[:, None] * self._shares)) ** 2
        squares = np.vstack([own, np.maximum(total - own.sum(axis=0), 0)])
        errors = np.maximum((squares * self._inflation).sum(axis=0), np.finfo(float).tiny)
        weights = (errors.min() / errors) ** (len(y) / 2)
        return weights / weights.sum()

    def _factorise(self, rows: int, width: int) -> tuple[Floats, Floats, Floats]:
        """The terms' means, the eigenvalues d, and the map V / sqrt(d) from centred terms to U."""
        if rows < width:
            terms = self.terms(self._x)
            mean = terms.mean(axis=0)
            vectors, roots, _ = np.linalg.svd((terms - mean).T, full_matrices=False)
            values = roots**2
        else:
            mean, products = np.zeros(width), np.zeros((width, width))
            for _, terms in self._in_chunks():
                mean += terms.sum(axis=0) / rows
                products += terms.T @ terms
            values, vectors = np.linalg.eigh(products - rows * np.outer(mean, mean))
        real = values > 1e-11 * values.max(initial=1)
        return mean, values[real], vectors[:, real] / np.sqrt(values[real])

    def _in_chunks(self) -> Iterable[tuple[slice, Floats]]:
        """The sorted rows' terms, which are computed anew if they are too many to keep."""
        if self._kept is not None:
            return [(slice(None), self._kept)]
        return self.terms.in_chunks(self._x)
