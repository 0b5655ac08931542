"""Seeded data for tests and benchmarks."""

import numpy as np
import pandas as pd

from toolkit import Study


def frame_of(sizes, treated, seed=0, effect=1.5):
    """Sets of these sizes and numbers treated. x is higher among the treated, and predicts y."""
    rng = np.random.default_rng(seed)
    sizes, treated = np.asarray(sizes), np.asarray(treated)
    sets = np.repeat(np.arange(len(sizes)), sizes)
    position = np.arange(len(sets)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    z = ((position + rng.integers(sizes)[sets]) % sizes[sets] < treated[sets]).astype(int)
    x, w, noise = rng.standard_normal((3, len(sets)))
    y = effect * z - 0.5 * x + noise
    return pd.DataFrame({"set": sets, "z": z, "y": y, "x": x + 0.5 * z, "w": w})


def matched_frame(count=80, largest=4, seed=0, effect=1.5):
    """Full matching, or pairs if `largest` is 2."""
    rng = np.random.default_rng([seed, 1])
    sizes = rng.integers(2, largest, count, endpoint=True)
    return frame_of(sizes, np.where(rng.random(count) < 0.3, sizes - 1, 1), seed, effect)


def strata_frame(count=20, largest=6, seed=0, effect=1.5):
    rng = np.random.default_rng([seed, 1])
    sizes = rng.integers(4, largest, count, endpoint=True)
    return frame_of(sizes, rng.integers(1, sizes), seed, effect)


def study_of(frame, **options):
    return Study.from_frame(frame, "z", "y", "set", **options)
