"""Measure size from a raw table with no effect, through sorting and matching, to a p-value.

python -m tests.simulations.pipeline
"""

import warnings

import attrs
import numpy as np
import pandas as pd
from scipy.special import expit

from tests.simulations.command import parse_options, report_size, run_cell, show
from toolkit import Analysis, DataWarning, Study
from toolkit.matching import full_match, pair_match
from toolkit_models import Rosenbaum

UNITS = 400
ORDERS = {
    "as drawn": lambda frame: frame,
    "by outcome": lambda frame: frame.sort_values("y"),
    "by arm, then outcome": lambda frame: frame.sort_values(["z", "y"], ascending=False),
    "treated rising, controls falling": lambda frame: frame.iloc[
        np.argsort(np.where(frame["z"], frame["y"], -frame["y"]))
    ],
}
MATCHERS = {"pairs": pair_match, "full": full_match}


@attrs.frozen
class RawTable:
    """Treatment and outcome both depend on ``a`` and ``b``, and not on each other.

    With ``covariates="sites"`` they depend on a site too, which is then matched exactly.
    """

    covariates: str

    def __call__(self, rng):
        if self.covariates == "categorical":
            a, b = rng.integers(3, size=UNITS), rng.integers(4, size=UNITS)
            columns, risk = {"a": np.array(list("uvw"))[a], "b": b}, a - 1 + (b - 1.5) / 2
        else:
            a, b = rng.standard_normal((2, UNITS))
            columns, risk = {"a": a, "b": b}, (a + b) / 2**0.5
        site = rng.integers(2, size=UNITS) * (self.covariates == "sites")
        z = rng.random(UNITS) < expit(-1.5 + risk / 2 + site / 2)
        y = risk / 2 + 3 * site + rng.standard_normal(UNITS)
        return pd.DataFrame(columns | {"site": site, "z": z, "y": y})


@attrs.frozen
class Pipeline:
    matcher: str
    order: str

    def __call__(self, frame):
        frame = ORDERS[self.order](frame)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # Pairs leave the spare controls out.
            sets = MATCHERS[self.matcher](frame, "z", ["a", "b"], exact="site")
            return Analysis(Study.from_frame(frame.assign(s=sets), "z", "y", "s"), Rosenbaum(1))


def main():
    options = parse_options(__doc__, runs=2000)
    analyses = {f"{name}: {order}": Pipeline(name, order) for name in MATCHERS for order in ORDERS}
    table = pd.concat(
        run_cell(options, "pipeline", RawTable(kind), analyses, covariates=kind)
        for kind in ("continuous", "categorical", "sites")
    )
    table[["match", "order"]] = table["analysis"].str.split(": ", expand=True)
    sizes = table.pivot_table("rejected_or_falsified", ["covariates", "match"], "order", sort=False)
    show("Size at 0.05", sizes)
    report_size(table, options.runs)


if __name__ == "__main__":
    main()
