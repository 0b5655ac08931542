"""What can be learned about a model by maximising linear functions over it."""

from collections.abc import Callable

import numpy as np

from toolkit.arrays import Floats
from toolkit.study.sets import Sets
from toolkit.study.study import Study

Oracle = Callable[[Floats], Floats]


def is_coupled(oracle: Oracle, sets: Sets, tolerance: float) -> bool:
    """Whether a set's best value changes with the weights of the others.

    Sets that share any budget do better when most of the others are given nothing to gain.
    """
    rng = np.random.default_rng(0)
    weights = rng.standard_normal(len(sets.index))
    favoured = rng.permutation(len(sets)) <= len(sets) // 8
    together, alone = (
        sets.sum(weights * oracle(weights * np.where(favoured, 1.0, factor)[sets.index]))
        for factor in (3.0, 0.0)
    )
    return bool(np.abs(together - alone)[favoured].max() > tolerance)


def observed_range(oracle: Oracle, study: Study, *, coupled: bool) -> tuple[Floats, Floats]:
    """The least and greatest chance of each set's observed assignment."""
    observed = study.singled_out

    def extremes(sign: float) -> Floats:
        if not coupled:
            return oracle(np.where(observed, sign, 0.0))[observed]
        # A set goes furthest when it has the whole of any budget to itself.
        units = np.arange(len(study))
        return np.array([oracle(sign * (units == j))[j] for j in units[observed]])

    return extremes(-1.0), extremes(1.0)
