"""Compare whole analyses, from the raw table to the decision.

python -m tests.simulations.pipelines [compared] [constrained] [recommended]
"""

import argparse
import warnings
from functools import cache

import pandas as pd

from tests.simulations.command import show
from tests.simulations.raw_tables import DESIGNS, RawTable
from tests.simulations.validity import seeded
from toolkit import Analysis, SharpNull, Study, ToolkitWarning
from toolkit.matching import block, full_match, pair_match, propensity_scores
from toolkit.scores import Targeted
from toolkit.simulation import in_parallel
from toolkit_balance import Sequential
from toolkit_models import CovariateAdaptive, StratifiedOdds

# The sets, the chances, the adjustment, and whether there is a constraint.
RECOMMENDED = ("blocks of 32", "fitted", "flexible", "no")
COMPARED = [
    ("full match", "equal", "linear", "no"),
    ("full match", "equal", "flexible", "no"),
    ("full match", "fitted", "flexible", "no"),
    ("pair match", "fitted", "flexible", "no"),
    ("blocks of 32", "equal", "linear", "no"),
    ("blocks of 32", "equal", "flexible", "no"),
    ("blocks of 32", "fitted", "none", "no"),
    ("blocks of 32", "fitted", "linear", "no"),
    ("blocks of 8", "fitted", "flexible", "no"),
    ("blocks of 16", "fitted", "flexible", "no"),
    RECOMMENDED,
    ("blocks of 64", "fitted", "flexible", "no"),
]
CONSTRAINED = [(*RECOMMENDED[:3], "yes"), ("blocks of 32", "equal", "flexible", "yes")]
PARTS = {
    "compared": (COMPARED, 100),
    "constrained": (CONSTRAINED, 100),
    "recommended": ([RECOMMENDED], 500),
}


def sets_of(frame, names, kind):
    if kind.startswith("blocks"):
        return block(frame, names, size=int(kind.split()[-1]))
    return (full_match if kind == "full match" else pair_match)(frame, "z", names)


def analysis_of(study, names, gamma, chances, adjustment, constraint):
    null = SharpNull(
        scores=Targeted("rank"),
        covariates=() if adjustment == "none" else names,
        regressor="flexible" if adjustment == "flexible" else None,
        tail="accurate",
    )
    model = CovariateAdaptive(gamma, "e") if chances == "fitted" else StratifiedOdds(gamma)
    balance = Sequential(names) if constraint == "yes" else None
    return Analysis(study, model, null=null, balance=balance)


def one_run(part, design, run):
    """A false model counts against the size, and does not count towards the power."""
    frame = RawTable(design)(seeded("reported", part == "recommended", design, run))
    names, rows = list(frame.filter(like="x")), []
    frame["e"] = propensity_scores(frame, "z", names)
    sets = cache(lambda kind: sets_of(frame, names, kind))
    study = cache(lambda kind, y: Study.from_frame(frame.assign(set=sets(kind)), "z", y, "set"))
    # Units drop out of blocks and pairs, as the warnings say.
    with warnings.catch_warnings(action="ignore", category=ToolkitWarning):
        for kind, *options in PARTS[part][0]:
            row = {"pipeline": ", ".join([kind, *options]), "design": design}
            for name, y, gamma in zip(("size", "power"), ("y", "y1"), DESIGNS[design], strict=True):
                decision = analysis_of(study(kind, y), names, gamma, *options).decide()
                row[name] = decision != "retained" if name == "size" else decision == "rejected"
            rows.append(row)
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--runs", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for part in options.parts:
        tasks = [(part, d, run) for d in DESIGNS for run in range(options.runs or PARTS[part][1])]
        found = in_parallel(lambda task: one_run(*task), tasks, n_jobs=options.jobs)
        table = pd.DataFrame([row for rows in found for row in rows])
        for name in ("size", "power"):
            shares = table.pivot_table(name, "pipeline", "design", "mean", sort=False)
            show(f"{part}: {name}", shares)


if __name__ == "__main__":
    main()
