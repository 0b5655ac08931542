"""Time one test on large studies of clusters and of doses, and measure the search for doses.

Run ``python -m tests.benchmarks.clusters_and_doses``, with ``speed`` or ``search`` for one part.
"""

import sys
import time
from itertools import permutations

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from tests.clusters_and_doses import cluster_frame, cluster_study, dose_frame, dose_study
from toolkit import Analysis, NeymanNull, SharpNull
from toolkit_balance import Univariate
from toolkit_models import DoseOdds, Rosenbaum


def speed():
    print("study, null: seconds to read; to test; to test with a constraint (and if it binds)")
    for name, frame, read, model, nulls in [
        (
            "100,000 pairs of clusters",
            cluster_frame(100_000, largest=3),
            cluster_study,
            Rosenbaum(3),
            2,
        ),
        (
            "100,000 units in 200 clusters",
            cluster_frame(100, largest=1000),
            cluster_study,
            Rosenbaum(3),
            2,
        ),
        *(
            (f"{count:,} sets of {n} doses", dose_frame([n] * count), dose_study, DoseOdds(3), 1)
            for n, count in [
                (2, 100_000),
                (3, 33_333),
                (4, 25_000),
                (5, 20_000),
                (6, 2000),
                (7, 200),
            ]
        ),
    ]:
        for null in [SharpNull(), NeymanNull()][:nulls]:
            runs = []
            for _ in range(3):  # The first also loads the kernels.
                clock = [time.process_time()]
                study = read(frame)
                clock.append(time.process_time())
                for balance in (None, Univariate("x")):
                    result = Analysis(study, model, null=null, balance=balance).test()
                    clock.append(time.process_time())
                runs.append(np.diff(clock))
            binds = [test.binding for test in result.constraints] or result.status.value
            print(
                f"{name}, {type(null).__name__}:", np.min(runs, axis=0).round(2), binds, flush=True
            )


def best_of_many_starts(doses, scores, gamma, a, b, rng, starts=12):
    """One set's greatest ``a @ mean + b @ variance``, by scipy from random starts."""
    orders = np.array(list(permutations(doses)))
    totals = scores @ orders.T

    def loss(u):
        p = softmax(np.log(gamma) * orders @ u)
        return -(a @ totals @ p + b @ (totals**2 @ p - (totals @ p) ** 2))

    begun = rng.beta(0.5, 0.5, (starts, len(doses)))
    return -min(minimize(loss, u, bounds=[(0, 1)] * len(u)).fun for u in begun)


def search(sets=40):
    print("size, gamma, weight on variance: shortfall of the objective, as a share; sets short")
    rng = np.random.default_rng(0)
    for n in (3, 4, 5):
        for gamma in (2, 10, 1000):
            for weight in (0.05, 0.5):
                study = dose_study(dose_frame([n] * sets, seed=10 + n))
                scores = study.sets.centre(np.array([study.outcome, study.column("x")]))
                a, b = np.array([1, -0.5]), weight * np.array([1, 0.5])
                ours, theirs = [], []
                for i in range(sets):
                    one, q = study.subset(np.arange(sets) == i), scores[:, study.sets.index == i]
                    found = DoseOdds(gamma).region(one, q).support(a, b, 1e-6)[0]
                    ours.append(a @ q @ one.exposure - found.value(a, b))
                    theirs.append(best_of_many_starts(one.exposure, q, gamma, a, b, rng))
                short = (np.array(theirs) - ours).clip(min=0)
                share = short.sum() / np.sum(theirs)
                print(n, gamma, weight, f"{share:.1e}", (short > 1e-4).sum(), flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "search"]:
        {"speed": speed, "search": search}[part]()
