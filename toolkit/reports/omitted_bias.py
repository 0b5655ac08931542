"""How far apart some covariates would set the odds of two units who are alike in the others."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from toolkit.arrays import Booleans, Floats, Integers

# Standard deviations of a term's effect on the log odds, from its least value to its greatest.
# The first only steadies the fit. An effect that grows much under the second is infinite.
_PRIOR, _LOOSE_PRIOR = 5.0, 500.0
_NEIGHBOURS = 5
_COVERED = 0.95
_DRAWS, _PAIRS_IN_A_DRAW = 1000, 1000


class Bias(NamedTuple):
    gamma: float
    by_chance: float


def pieces(x: Floats) -> Floats:
    """Give terms from 0 to 1 that add up to any line with two bends, level beyond the outliers."""
    low, high = np.quantile(x, [0.01, 0.99], method="nearest")
    if low == high:
        low, high = x.min(), x.max()
    inner = x[(low < x) & (x < high)]
    bends = np.quantile(inner, [1 / 3, 2 / 3], method="nearest") if len(inner) else inner
    knots = np.unique([low, *bends, high])
    return ((x[:, None] - knots[:-1]) / np.diff(knots)).clip(0, 1)


@attrs.frozen(eq=False)
class OddsModel:
    """A logistic regression of treatment on centred terms, of which the first is the constant."""

    x: Floats
    arm: Booleans
    slopes: Floats
    loose_slopes: Floats
    covariance: Floats
    gram: Floats

    @classmethod
    def fit(cls, x: Floats, arm: Booleans) -> "OddsModel":
        slopes = _mode(x, arm, _PRIOR, np.zeros(x.shape[1]))
        information = _information(x, slopes)
        inverse = np.linalg.inv(information + np.eye(len(slopes)) / _PRIOR**2)
        loose = _mode(x, arm, _LOOSE_PRIOR, slopes)
        return cls(x, arm, slopes, loose, inverse @ information @ inverse, x.T @ x)

    def separates_arms(self) -> bool:
        odds = self.x @ self.loose_slopes
        return bool(odds[self.arm].min() > odds[~self.arm].max())

    def chance_of_such_balance(self) -> float:
        """The chance that a randomized treatment would be predicted as poorly as this one is."""
        from scipy.stats import chi2

        share, terms = self.arm.mean(), np.linalg.matrix_rank(self.gram, hermitian=True) - 1
        constant = np.full(len(self.arm), math.log(share / (1 - share)))
        gain = _loss(constant, self.arm) - _loss(self.x @ self.loose_slopes, self.arm)
        return float(chi2.cdf(2 * gain, terms)) if terms else 1.0

    def bias(self, omitted: Booleans) -> Bias:
        own, rng = self.x[:, omitted], np.random.default_rng(0)
        first, second, weights = self._pairs(omitted, rng)
        if not len(weights):
            return Bias(1.0, 1.0)
        bound, loose = (
            np.quantile(
                np.abs(f[first] - f[second]), _COVERED, weights=weights, method="inverted_cdf"
            )
            for f in (own @ self.slopes[omitted], own @ self.loose_slopes[omitted])
        )
        # The same bound, for slopes that are nothing but their errors.
        some = rng.choice(len(weights), _PAIRS_IN_A_DRAW, p=weights / weights.sum())
        covariance = self.covariance[np.ix_(omitted, omitted)]
        errors = rng.multivariate_normal(np.zeros(len(covariance)), covariance, _DRAWS, "ignore")
        gaps = np.abs(errors @ (own[first[some]] - own[second[some]]).T)
        noise = np.quantile(np.quantile(gaps, _COVERED, axis=1), _COVERED)
        return Bias(math.inf if loose > 1.5 * bound + 1 else math.exp(bound), math.exp(noise))

    def _pairs(
        self, omitted: Booleans, rng: np.random.Generator
    ) -> tuple[Integers, Integers, Floats]:
        """Pair units that differ in the `omitted` terms, though the others predict one effect."""
        from scipy.special import expit

        own, others = self.x[:, omitted], self.x[:, ~omitted]
        effect, gram = own @ self.slopes[omitted], self.gram[np.ix_(~omitted, ~omitted)]
        predicted = others @ np.linalg.lstsq(gram, others.T @ effect, rcond=1e-12)[0]
        order = np.lexsort([rng.random(len(own)), predicted.round(10)])
        lags = range(1, _NEIGHBOURS + 1)
        first, second = np.hstack([[order[:-lag], order[lag:]] for lag in lags])
        profile = own @ rng.standard_normal(own.shape[1])
        differ = np.abs(profile[first] - profile[second]) > 1e-9
        # If the others determine it, only the seams between their values would seem to differ.
        differ &= np.var(effect - predicted) >= 1e-12 * np.var(effect)
        first, second = first[differ], second[differ]
        # Units that are sure of their arm would be in no useful set.
        log_odds = self.x @ self.slopes - effect + predicted
        overlap = expit(log_odds) * expit(-log_odds)
        return first, second, overlap[first] * overlap[second]


def _mode(x: Floats, arm: Booleans, prior: float, start: Floats) -> Floats:
    from scipy.optimize import minimize
    from scipy.special import expit

    return minimize(
        lambda b: _loss(x @ b, arm) + b @ b / (2 * prior**2),
        start,
        method="trust-exact",
        jac=lambda b: x.T @ (expit(x @ b) - arm) + b / prior**2,
        hess=lambda b: _information(x, b) + np.eye(len(b)) / prior**2,
        options={"gtol": 1e-5},
    ).x


def _loss(log_odds: Floats, arm: Booleans) -> float:
    return float(np.logaddexp(0, np.where(arm, -log_odds, log_odds)).sum())


def _information(x: Floats, slopes: Floats) -> Floats:
    from scipy.special import expit

    chances = expit(x @ slopes)
    return (x.T * (chances * (1 - chances))) @ x
