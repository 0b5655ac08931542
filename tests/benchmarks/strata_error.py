"""Compare the deviate in strata with a search over continuous odds, by enumeration.

python -m tests.benchmarks.strata_error
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from tests.brute_force import continuous_deviate
from tests.designs import frame_of, study_of
from tests.simulations.command import show
from toolkit import Analysis
from toolkit_balance import Univariate
from toolkit_models import CovariateAdaptive


def excess(seed, sizes, unequal, balance, count=8):
    """Our deviate less the search's, on a random design with a gamma from 2 to 18."""
    rng = np.random.default_rng(seed)
    sizes, gamma = rng.integers(*sizes, count, endpoint=True), np.exp(rng.uniform(0.7, 2.9))
    frame = frame_of(sizes, rng.integers(2, sizes - 1), seed, effect=3.5)
    odds = np.exp(unequal * frame["w"].to_numpy())
    study = study_of(frame.assign(e=expit(np.log(odds))))
    constraint = balance and Univariate(balance, 0.6)
    result = Analysis(study, CovariateAdaptive(gamma, "e"), balance=constraint).test()
    if result.status == "falsified" or not result.deviate:
        return np.nan
    limit = balance and result.constraints[0].limit
    # A constraint that does not bind shows nothing, and one with a margin has another form.
    if balance and not (result.constraints[0].binding and np.isclose(limit, norm.isf(0.3))):
        return np.nan
    return result.deviate - continuous_deviate(study, odds, gamma * odds, balance, limit)


def main():
    warnings.simplefilter("ignore")
    rows = [
        {
            "strata": "{} to {} units".format(*sizes),
            "bounds": "unequal" if unequal else "equal",
            "constraint": "yes" if balance else "no",
            "excess": excess(seed, sizes, unequal, balance),
        }
        for sizes, unequal, balance in product([(4, 6), (9, 11)], (0, 0.7), (None, "x"))
        for seed in range(30)
    ]
    table = pd.DataFrame(rows).groupby(["strata", "bounds", "constraint"], sort=False)["excess"]
    summary = table.agg(["min", "median", "max"]).map("{:.4f}".format)
    show("Our deviate less the search's", summary.assign(designs=table.count()))


if __name__ == "__main__":
    main()
