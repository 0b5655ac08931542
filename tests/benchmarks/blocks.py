"""Time the blocking of large tables, their propensities, and the adjustment for their covariates.

python -m tests.benchmarks.blocks [blocks] [regressions]

Both parts run by default, in about two CPU minutes.
"""

import sys
import time
import warnings

import numpy as np

from tests.benchmarks.matching import in_fresh_processes, print_table, usage
from tests.matching_reference import raw_table
from toolkit import DataWarning, SharpNull, Study
from toolkit.matching import block, propensity_scores

COVARIATES = {
    "10 normal": {"covariates": 10},
    "50 normal": {"covariates": 50},
    "10 of 5 labels": {"covariates": 10, "levels": 5},
    "1 of 1,000 labels": {"covariates": 1, "levels": 1000},
}
BLOCKS = {
    "Size 16": {},
    "Size 4": {"size": 4},
    "Size 1,000": {"size": 1000},
    "Exact on 25,000 families": {"exact": "family"},
}
BLOCKED = [
    (1_000_000, "10 normal", "Size 16"),
    *((100_000, "10 normal", name) for name in BLOCKS),
    (100_000, "50 normal", "Size 16"),
    (100_000, "10 of 5 labels", "Size 16"),
]
REGRESSED = [
    *(
        (rows, "10 normal", fit)
        for rows in (100_000, 1_000_000)
        for fit in ("Propensity", "Linear", "Flexible")
    ),
    (100_000, "50 normal", "Flexible"),
    (4000, "1 of 1,000 labels", "Linear"),
    (4000, "1 of 1,000 labels", "Flexible"),
]


def seconds(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def table(rows, covariates):
    warnings.simplefilter("ignore", DataWarning)
    frame, names = raw_table(rows, **COVARIATES[covariates])
    if "labels" in covariates:
        frame = frame.astype(dict.fromkeys(names, "category"))
    rng = np.random.default_rng(1)
    return frame.assign(family=rng.integers(25_000, size=rows), y=rng.normal(size=rows)), names


def time_blocks(rows, covariates, blocks):
    block(*raw_table(5000))  # This loads the libraries and compiles the search.
    spent = seconds(block, *table(rows, covariates), **BLOCKS[blocks])
    return f"| {rows:,} | {covariates} | {blocks} | {spent:.1f} | {usage()[1]:.2f} |"


def fit_times(rows, covariates, fit):
    """The time of the first fit, and the mean time of one more effect, as an interval tries."""
    frame, names = table(rows, covariates)
    if fit == "Propensity":
        return f"{seconds(propensity_scores, frame, 'z', names):.2f} | does not apply"
    study = Study.from_frame(frame, "z", "y", "site")
    options = {"covariates": names, "regressor": "flexible" if fit == "Flexible" else None}
    first, *later = (seconds(SharpNull(k / 10, **options).statistic, study) for k in range(1, 7))
    return f"{first:.2f} | {np.mean(later):.2g}"


def time_fit(rows, covariates, fit):
    fit_times(200, "10 normal", fit)  # This loads the libraries.
    times = fit_times(rows, covariates, fit)
    return f"| {rows:,} | {covariates} | {fit} | {times} | {usage()[1]:.2f} |"


def main():
    parts = sys.argv[1:] or ["blocks", "regressions"]
    if unknown := set(parts) - {"blocks", "regressions"}:
        sys.exit(f"There is no part {unknown.pop()!r}.\n\n{__doc__}")
    if "blocks" in parts:
        headings = ["rows", "covariates", "blocks", "CPU, s", "memory, GB"]
        print_table(headings, in_fresh_processes(time_blocks, BLOCKED))
    if "regressions" in parts:
        headings = ["rows", "covariates", "fit", "first fit, s", "each effect, s", "memory, GB"]
        print_table(headings, in_fresh_processes(time_fit, REGRESSED))


if __name__ == "__main__":
    main()
