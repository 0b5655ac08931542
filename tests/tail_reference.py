"""The worst tail of whole-number outcomes in larger studies, by exact steps in one set at a time.

It uses plain convolution, and nothing of the toolkit's. Its answer is the tail at a feasible
allocation, so the true worst case is at least as large.
"""

from functools import reduce

import numpy as np

from toolkit import Analysis, SharpNull, Study
from toolkit_models import CovariateAdaptive, Rosenbaum


def best_tail(outcomes, odds, gamma, total, starts=6):
    """Each row is a set that treats one unit. Its worst chances favour its largest outcomes."""
    options = []
    for y, base in zip(outcomes, odds, strict=True):
        weights = [np.bincount(y, base * gamma ** (y >= cut)) for cut in np.unique(y)]
        options.append(np.array([w / w.sum() for w in weights]))
    rng, best = np.random.default_rng(0), 0.0
    for start in range(starts):
        by_mean = [np.argmax(each @ np.arange(each.shape[1])) for each in options]
        picks = [by_mean, [-1] * len(options), [rng.integers(len(each)) for each in options]]
        laws = [each[k] for each, k in zip(options, picks[min(start, 2)], strict=True)]
        for i in [*range(len(laws))] * 3:
            rest = reduce(np.convolve, laws[:i] + laws[i + 1 :])
            reaching = np.append(rest[::-1].cumsum()[::-1], 0.0)
            needed = np.clip(total - np.arange(len(laws[i])), 0, len(rest))
            laws[i] = options[i][np.argmax(options[i] @ reaching[needed])]
        best = max(best, reduce(np.convolve, laws)[total:].sum())
    return best


def searched_over_best(seed, counts=(6, 12, 16, 20, 30, 60), gammas=(1.5, 3, 8, 20, 50)):
    """Draw a skewed study with much bias. Give its accurate p-value over `best_tail`, and that."""
    rng = np.random.default_rng(seed)
    shape, gamma = (rng.choice(counts), rng.choice([3, 5, 10])), float(rng.choice(gammas))
    y = rng.lognormal(1.5, 1.1, shape) * (rng.random(shape) < rng.choice([0.35, 1]))
    y = y.round().clip(max=80).astype(int)
    y -= y.min(axis=1, keepdims=True)
    odds = rng.lognormal(0, rng.choice([0, 1]), shape)
    lean = np.log(3 * gamma) * y / (y.std(axis=1, keepdims=True) + 1e-9)
    z = np.eye(shape[1])[np.argmax(np.log(odds) + lean + rng.gumbel(size=shape), axis=1)]
    sets = np.arange(shape[0]).repeat(shape[1])
    model = CovariateAdaptive(gamma, (odds / (1 + odds)).ravel())
    analysis = Analysis(
        Study.from_arrays(z.ravel(), y.ravel(), sets),
        model if np.ptp(odds) else Rosenbaum(gamma),
        null=SharpNull(tail="accurate"),
        alternative="greater",
    )
    best = best_tail(y, odds, gamma, int((y * z).sum()))
    return analysis.test().pvalue / best, best
