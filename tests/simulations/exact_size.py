"""A sharp-null test's size at fixed outcomes, without running it on every assignment.

With no constraint a test rejects when the treated total is large enough. So sort assignments by
their totals, bisect for the first that rejects, and add up the probability from there on: exactly
for whole-number outcomes, and otherwise by importance sampling. No tail of the toolkit's is used.
"""

import warnings
from bisect import bisect_left
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.signal import fftconvolve

from toolkit import Analysis, ApproximationWarning, Study

# Assignments are drawn at tilts that make these deviates typical.
DEVIATES, DRAWS = (0.0, 1.8, 3.0), 2500


def suffix_sums(log_odds, treated):
    """Entry [j, ..., r] is the log total weight of treating r of the units from j on."""
    size = log_odds.shape[-1]
    table = np.full((size + 1, *log_odds.shape[:-1], treated + 1), -np.inf)
    table[size, ..., 0] = 0
    for j in reversed(range(size)):
        table[j] = table[j + 1]
        with_unit = log_odds[..., j, None] + table[j + 1, ..., :-1]
        table[j, ..., 1:] = np.logaddexp(table[j + 1, ..., 1:], with_unit)
    return table


class Block:
    """Sets of one shape, a row each, whose units have odds of treatment ``exp(log_odds)``."""

    def __init__(self, outcomes, treated, overt=0.0):
        """`overt` are the log odds without hidden bias, for the outcomes in falling order."""
        self.y, self.treated = -np.sort(-outcomes), treated
        self.log_odds = self.overt = overt + np.zeros(outcomes.shape)

    def log_mgf(self, t, log_odds):
        y = self.y if log_odds.ndim == 2 else self.y[:, None]
        tilted, plain = (suffix_sums(log_odds + s * y, self.treated)[0, ..., -1] for s in (t, 0))
        return tilted - plain

    def worsen(self, gamma, t):
        """Favour in each set as many of the largest outcomes as make exp(t total) largest."""
        choices = np.log(gamma) * np.tri(self.y.shape[1])
        best = self.log_mgf(t, self.overt[:, None] + choices).argmax(axis=1)
        self.log_odds = self.overt + choices[best]

    def draw(self, t, rng):
        log_odds, (count, size) = self.log_odds + t * self.y, self.y.shape
        table, rows = suffix_sums(log_odds, self.treated), np.arange(count)
        left, z = np.full((DRAWS, count), self.treated), np.empty((DRAWS, count, size), bool)
        for j in range(size):
            chances = np.zeros((count, self.treated + 1))
            with np.errstate(invalid="ignore"):  # States that cannot be reached.
                chances[:, 1:] = np.exp(
                    log_odds[:, j, None] + table[j + 1, :, :-1] - table[j, :, 1:]
                )
            z[..., j] = rng.random((DRAWS, count)) < chances[rows, left]
            left -= z[..., j]
        return z.reshape(DRAWS, -1)

    def laws(self):
        """Each set's distribution of its total, for outcomes that are whole and not negative."""
        for y, log_odds in zip(self.y.astype(int), self.log_odds, strict=True):
            table = np.zeros((self.treated + 1, y[: self.treated].sum() + 1))
            table[0, 0] = 1
            for value, odds in zip(y, np.exp(log_odds), strict=True):
                table[1:, value:] += odds * table[:-1, : table.shape[1] - value]
            yield table[-1] / table[-1].sum()


class Truth:
    """The assignments of some blocks, with the hidden bias at its worst for large outcomes."""

    def __init__(self, blocks, gamma, rng):
        self.blocks, self.y = blocks, np.concatenate([block.y.ravel() for block in blocks])
        sizes = [block.y.shape[1] for block in blocks for _ in block.y]
        self.sets = np.repeat(np.arange(len(sizes)), sizes)
        t = self.tilt(2.33)
        for block in blocks:
            block.worsen(gamma, t)
        tilts = [self.tilt(z) for z in DEVIATES]
        z = np.vstack([np.hstack([block.draw(t, rng) for block in blocks]) for t in tilts])
        totals = np.array([self.y[row].sum() for row in z])
        order = np.argsort(totals)
        self.z, self.totals = z[order], totals[order]
        ratios = [np.exp(t * self.totals - self.log_mgf(t)) for t in tilts]
        self.weights = 1 / (DRAWS * np.sum(ratios, axis=0))
        self.is_exact = np.array_equal(self.y, self.y.round())
        if self.is_exact:
            self.law = np.ones(1)
            for block in blocks:
                for law in block.laws():
                    self.law = fftconvolve(self.law, law)

    def log_mgf(self, t):
        return sum(block.log_mgf(t, block.log_odds).sum() for block in self.blocks)

    def tilt(self, z):
        """The tilt whose divergence is z^2 / 2, or a large one if none is."""

        def surplus(t):
            slope = (self.log_mgf(1.001 * t) - self.log_mgf(0.999 * t)) / 0.002
            return slope - self.log_mgf(t) - z**2 / 2

        return 0.0 if not z else brentq(surplus, 0, 20, rtol=0.02) if surplus(20) > 0 else 20.0

    def chance_from(self, position):
        """The chance of a total above that of the assignment before this one, and its error."""
        if self.is_exact and position:
            return max(self.law[int(self.totals[position - 1]) + 1 :].sum(), 0.0), 0.0
        terms = self.weights * (np.arange(len(self.weights)) >= position)
        return terms.sum(), terms.std() * np.sqrt(len(terms))

    def sizes(self, model, alphas, **options):
        """For each alpha, the chance of rejecting with no warning, its error, and of a warning."""
        firsts = np.append(np.unique(self.totals, return_index=True)[1], len(self.totals))

        @cache
        def run(position, alpha):
            study = Study.from_arrays(self.z[position], self.y, self.sets)
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always", ApproximationWarning)
                decision = Analysis(study, model, alternative="greater", **options).decide(alpha)
            return bool(decision), bool(warned)

        def chance(holds):
            return self.chance_from(firsts[bisect_left(firsts[:-1], True, key=holds)])

        for alpha in alphas:
            size, error = chance(lambda at, alpha=alpha: run(at, alpha) == (True, False))
            either = chance(lambda at, alpha=alpha: any(run(at, alpha)))[0]
            yield {"alpha": alpha, "size": size, "error": error, "warned": either - size}
