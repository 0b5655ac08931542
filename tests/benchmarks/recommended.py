"""Time strata beside matched sets, and the recommended analysis from the raw table on.

python -m tests.benchmarks.recommended [strata] [small] [million]
"""

import argparse
import resource
import statistics
import time
import warnings

import numpy as np
import pandas as pd

from tests.benchmarks.speed import binding_test, seconds
from tests.designs import frame_of, study_of
from tests.simulations.command import show
from tests.simulations.pipelines import RECOMMENDED, analysis_of, sets_of
from toolkit import Analysis, SharpNull, Study
from toolkit.matching import propensity_scores
from toolkit.simulation import PaperDesign
from toolkit_balance import Univariate
from toolkit_models import StratifiedOdds


def strata(units=20_000):
    """Sets of 4 have one treated unit, and strata of 16 have 35% on average."""
    treated = np.random.default_rng(0).binomial(16, 0.35, units // 16).clip(1, 15)
    arms = {"sets of 4": (4, [1] * (units // 4)), "strata of 16": (16, treated)}
    work, model, balance = {}, StratifiedOdds(3), Univariate("x")
    for name, (size, counts) in arms.items():
        frame = frame_of([size] * len(counts), counts, effect=1)
        study = study_of(frame.assign(x=frame["x"] - 0.4 * frame["z"]))
        accurate = Analysis(study, model, balance=balance, null=SharpNull(tail="accurate"))
        work["one constrained test", name] = binding_test(study, model, balance)
        work["a sensitivity value with the accurate tail", name] = accurate.sensitivity_value
    rounds = [{key: seconds(action) for key, action in work.items()} for _ in range(10)]
    table = pd.DataFrame(rounds[1:]).median().set_axis(pd.MultiIndex.from_tuples(work)).unstack()
    table["ratio"] = table["strata of 16"] / table["sets of 4"]
    show("Seconds for 20,000 units", table.rename_axis("work"))


def stages(units):
    """The seconds that each stage takes, in the paper's model 1 with five more covariates."""
    frame = PaperDesign(units=units).unmatched(0)
    for k in range(6, 11):
        frame[f"x{k}"] = np.random.default_rng(k).standard_normal(units)
    names, marks = list(frame.filter(like="x")), [time.perf_counter()]
    frame["set"] = sets_of(frame, names, RECOMMENDED[0])
    frame["e"] = propensity_scores(frame, "z", names)
    analysis = analysis_of(Study.from_frame(frame, "z", "y", "set"), names, 1, *RECOMMENDED[1:])
    for search in (analysis.sensitivity_value, analysis.confidence_interval, lambda: None):
        marks.append(time.perf_counter())
        search()
    columns = ["blocks, propensities and reading", "sensitivity value", "interval"]
    return dict(zip(columns, np.diff(marks), strict=True)) | {"in all": marks[-1] - marks[0]}


def whole(units, repeats):
    stages(1000)
    found = pd.DataFrame([stages(units) for _ in range(repeats)]).apply(statistics.median)
    found["peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    show("Seconds", found.to_frame(f"{units:,}").T.rename_axis("units"))


def main():
    parts = {"strata": strata, "small": lambda: whole(2000, 5), "million": lambda: whole(10**6, 1)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    warnings.simplefilter("ignore")
    for part in parser.parse_args().parts:
        parts[part]()


if __name__ == "__main__":
    main()
