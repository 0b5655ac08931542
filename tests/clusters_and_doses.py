"""Seeded studies of clusters and of doses, for tests, simulations and benchmarks."""

import numpy as np
import pandas as pd

from toolkit import Study


def cluster_frame(sets=20, seed=0, *, each=2, treated=1, largest=12, effect=1.0):
    """Sets of `each` schools. x is higher in the treated ones and lowers y; rows are shuffled."""
    rng, count = np.random.default_rng(seed), sets * each
    z = rng.permuted(np.tile(np.arange(each) < treated, (sets, 1)), axis=1).ravel() * 1
    school = np.repeat(np.arange(count), rng.integers(1, largest, count, endpoint=True))
    funds, shock = rng.normal(size=(2, count))
    x, noise = (
        rng.normal(size=(2, len(school))) + np.array([0.5 * z + funds / 2, shock / 2])[:, school]
    )
    columns = {"set": school // each, "school": school, "z": z[school], "x": x}
    frame = pd.DataFrame(columns).assign(y=10 + effect * z[school] - x / 2 + noise)
    return frame.assign(funds=funds[school]).sample(frac=1, random_state=seed)


def cluster_study(frame, **options):
    return Study.from_frame(frame, "z", "y", "set", cluster="school", **options)


def dose_frame(sizes, seed=0, *, effect=1.0):
    """Sets of these sizes. x rises with the dose and lowers y; rows are shuffled."""
    rng, sets = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    dose = rng.uniform(0, 2, len(sets))
    x = 0.4 * dose + rng.normal(size=len(sets))
    y = effect * dose - x / 2 + rng.normal(size=len(sets))
    frame = pd.DataFrame({"set": sets, "dose": dose, "x": x, "y": y})
    return frame.sample(frac=1, random_state=seed)


def dose_study(frame, **options):
    return Study.from_doses(frame, "dose", "y", "set", **options)
