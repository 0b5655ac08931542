"""Ridge regression on fixed covariates, factorised once for any number of outcomes."""

from collections.abc import Iterable

import numpy as np

from toolkit.arrays import Floats
from toolkit.nulls.flexible.terms import TermMatrix, Terms
from toolkit.progress_bars import progress

_PENALTIES = np.logspace(-10, 3, 66)  # Relative to the largest eigenvalue.
_MOST_FREEDOM = 0.8  # A fit that uses more of the degrees of freedom leaves too little to test.
_LEFT_OUT = 4000  # The most rows whose own leverages are found.
_MOST_KEPT = 1e9  # Bytes of terms.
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
        profiles = np.append(0, (x[1:] != x[:-1]).any(axis=1).cumsum())
        self._tied = np.flatnonzero(np.bincount(profiles)[profiles] > 1)
        self._profiles = profiles[self._tied]
        self.terms = Terms.of(x)
        rows, first = len(x), next(self.terms.in_chunks(x[:1]))[1]
        self._kept = list(self.terms.in_chunks(x)) if rows * first.nbytes <= _MOST_KEPT else None
        self._mean, self._values, self._vectors = self._factorise(rows, first.dense().size)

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

    def project(self, y: Floats) -> tuple[Floats, ...]:
        """The parts of the fit that are linear in y, and take nearly all of its time.

        They are y's products with the linear terms, U'y, and each penalty's fit of the outliers.
        """
        y = self._centred(y)[1]
        totals = sum(terms.totals(y[rows]) for rows, terms in self._in_chunks())
        totals = totals - y.sum() * self._mean
        along = totals @ self._vectors
        fits = self._outlying_u @ (along[:, None] * self._shares)
        return totals[: len(self._inverse)], along, fits

    def fit(self, y: Floats) -> tuple[float, Floats]:
        """The intercept, and the coefficients of the terms."""
        mean, centred = self._centred(y)
        coefficients = self._vectors @ self._shrunk(centred, *self.project(y)[1:])
        return mean - float(self._mean @ coefficients), coefficients

    def residuals(self, y: Floats, projection: tuple[Floats, ...] | None = None) -> Floats:
        """What the fit and then least squares leave of y, or zeros if they fit it perfectly.

        A ridge leaves a part of every linear trend, which a test would take for an effect.
        """
        (mean, centred), (trends, along, fits) = self._centred(y), projection or self.project(y)
        shrunk, linear = self._shrunk(centred, along, fits), slice(len(trends))
        coefficients = self._vectors @ shrunk
        left = trends - self._vectors[linear] @ (self._values * shrunk)
        coefficients[linear] += self._inverse @ left
        fitted = np.empty(len(y))
        for rows, terms in self._in_chunks():
            fitted[self._order[rows]] = terms.times(coefficients)
        residuals = y - (mean - self._mean @ coefficients) - fitted
        return residuals * (residuals.var() > _PERFECT * y.var())

    def _centred(self, y: Floats) -> tuple[float, Floats]:
        """The mean, and the deviations from it in the rows' sorted order, which y completes."""
        y = y[self._order]
        tied = y[self._tied]
        y[self._tied] = tied[np.lexsort([tied, self._profiles])]
        return y.mean(), y - y.mean()

    def _shrunk(self, y: Floats, along: Floats, fits: Floats) -> Floats:
        """U' times the fit, which weighs penalties by the likelihood of their leave-one-out errors.

        To take the best alone would make p-values jump as an interval's search moves the effect.
        """
        total = max(y @ y - along @ along, 0) + along**2 @ (1 - self._shares) ** 2
        own = (y[self._outlying, None] - fits) ** 2
        errors = np.einsum("ij,ij->j", own, self._inflation[:-1])
        errors += np.maximum(total - own.sum(axis=0), 0) * self._inflation[-1]
        errors = np.maximum(errors, np.finfo(float).tiny)
        weights = (errors.min() / errors) ** (len(y) / 2)
        return along * (self._shares @ weights) / weights.sum()

    def _factorise(self, rows: int, width: int) -> tuple[Floats, Floats, Floats]:
        """The terms' means, the eigenvalues d, and the map V / sqrt(d) from centred terms to U."""
        if rows < width:
            terms = self.terms(self._x)
            mean = terms.mean(axis=0)
            vectors, roots, _ = np.linalg.svd((terms - mean).T, full_matrices=False)
            values = roots**2
        else:
            mean, products = np.zeros(width), np.zeros((width, width))
            with progress("Adjusting", total=rows) as advance:
                for _, chunk in self._in_chunks():
                    terms = chunk.dense()
                    mean += terms.sum(axis=0) / rows
                    products += terms.T @ terms
                    advance(len(terms))
            values, vectors = np.linalg.eigh(products - rows * np.outer(mean, mean))
        real = values > 1e-11 * values.max(initial=1)
        return mean, values[real], vectors[:, real] / np.sqrt(values[real])

    def _in_chunks(self) -> Iterable[tuple[slice, TermMatrix]]:
        """The sorted rows' terms, which are computed anew if they are too many to keep."""
        return self._kept or self.terms.in_chunks(self._x)
