"""The weak null's exact size with rare events, and what its gamma tail costs with common ones.

python -m tests.simulations.rare_events
"""

from itertools import product

import attrs
import numpy as np
import pandas as pd
from scipy.stats import binom

from tests.simulations.command import show
from toolkit import Analysis, NeymanNull, StudentizedReference, Study
from toolkit_models import Rosenbaum

ALPHAS = (0.05, 0.025, 0.01, 0.005, 0.001)
# Each kind of carrier's outcome as a control, and if treated.
KINDS = {"caused": (0, 1), "prevented": (1, 0), "always": (1, 1)}


def exact_sizes(shape, carriers, gamma, lean, alternative, null=NeymanNull, sets=600):
    """Give the chance of rejecting at each alpha, summed over the numbers of carriers treated.

    Each set has the `shape` (units, treated) and at most one carrier; nobody else has an event.
    `carriers` counts them by kind, and their odds of treatment are ``gamma ** lean``.
    """
    size, treated = shape
    odds = gamma**lean * treated
    chance = odds / (odds + size - treated)
    effect = sum(k * (KINDS[kind][1] - KINDS[kind][0]) for kind, k in carriers.items())
    z = np.tile(np.arange(size) < treated, sets)
    sizes = np.zeros(len(ALPHAS))
    for counts in product(*(range(k + 1) for k in carriers.values())):
        weight = np.prod(binom.pmf(counts, list(carriers.values()), chance))
        if weight < 1e-7:  # Counted as a rejection, unseen.
            sizes += weight
            continue
        y, start = np.zeros((sets, size)), 0
        for (kind, k), count in zip(carriers.items(), counts, strict=True):
            y[start : start + count, 0] = KINDS[kind][1]
            y[start + count : start + k, -1] = KINDS[kind][0]
            start += k
        study = Study.from_arrays(z, y.ravel(), np.arange(y.size) // size)
        analysis = Analysis(
            study, Rosenbaum(gamma), null=null(effect / y.size), alternative=alternative
        )
        sizes += weight * (analysis.test().pvalue < np.array(ALPHAS))
    return sizes


@attrs.frozen
class WithoutGammaTail(NeymanNull):
    def tail(self, program):
        return StudentizedReference(program.region.skewness).probability


def size_rows():
    alone = [{kind: k} for kind in KINDS for k in (3, 8, 20, 48, 120)]
    mixed = [{"caused": 20, other: 4} for other in ("prevented", "always")]
    for shape, gamma, carriers, side in product(
        [(2, 1), (3, 1), (5, 1), (11, 1), (5, 4)], (1, 2, 5), alone + mixed, ("greater", "less")
    ):
        # The truth leans towards the side that is tested.
        sizes = exact_sizes(shape, carriers, gamma, 1 if side == "greater" else -1, side)
        design = f"{shape[1]}:{shape[0] - shape[1]}"
        for alpha, size in zip(ALPHAS, sizes, strict=True):
            yield {"design": design, "gamma": gamma, "alpha": alpha, "ratio": size / alpha}


def power_rows(runs=400):
    for sets, size, risks, gamma in [
        (50, 2, (0.65, 0.3), 1),
        (200, 2, (0.55, 0.3), 1.5),
        (200, 4, (0.55, 0.3), 1.5),
        (2000, 2, (0.42, 0.3), 1.5),
        (1000, 2, (0.03, 0.01), 1),
    ]:
        rng, chances = np.random.default_rng(sets + size), np.repeat(risks, [1, size - 1])
        studies = [
            Study.from_matrix(1.0 * (rng.random((sets, size)) < chances)) for _ in range(runs)
        ]
        row = {"sets": sets, "size": size, "risks": "{} and {}".format(*risks), "gamma": str(gamma)}
        for name, null in [("with", NeymanNull()), ("without", WithoutGammaTail())]:
            options = {"model": Rosenbaum(gamma), "null": null, "alternative": "greater"}
            pvalues = np.array([Analysis(study, **options).test().pvalue for study in studies])
            row |= {f"{alpha} {name}": np.mean(pvalues < alpha) for alpha in (0.05, 0.001)}
        yield row


def main():
    sizes = pd.DataFrame(size_rows())
    show(f"Largest of {len(sizes)} sizes", sizes.pivot_table("ratio", "design", "alpha", "max"))
    show("Power, with the gamma tail and without", pd.DataFrame(power_rows()).set_index("sets"))


if __name__ == "__main__":
    main()
