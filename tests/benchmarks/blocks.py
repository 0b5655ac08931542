"""Time the blocking of large tables, and the flexible regression on their covariates.

python -m tests.benchmarks.blocks [words in the names of the cases to run]
"""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.matching_reference import raw_table
from toolkit import DataWarning
from toolkit.matching import block
from toolkit.nulls.flexible.smoother import Smoother

MILLION = {"units": 1_000_000}
CASES = {
    "100,000 rows": ({}, {}),
    "a million rows": (MILLION, {}),
    "blocks of 4": ({}, {"size": 4}),
    "blocks of 1,000": ({}, {"size": 1000}),
    "300 covariates": ({"covariates": 300}, {}),
    "ten categories of two levels": ({"levels": 2}, {}),
    "ten categories of 30 levels": ({"levels": 30}, {}),
    "exact on 25,000 families": ({}, {"exact": "family"}),
}
REGRESSIONS = {
    "flexible, 500 rows and 300 covariates": (500, 300),
    "flexible, 100,000 rows and 10 covariates": (100_000, 10),
    "flexible, 100,000 rows and 300 covariates": (100_000, 300),
    "flexible, a million rows and 10 covariates": (1_000_000, 10),
}


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}"


def measure(design, options):
    """Seconds of CPU time after compiling, and the process's peak gigabytes."""
    warnings.simplefilter("ignore", DataWarning)
    block(*raw_table(100))
    frame, covariates = raw_table(**{"units": 100_000, "covariates": 10} | design)
    if "levels" in design:
        frame = frame.astype(dict.fromkeys(covariates, "category"))
    frame["family"] = np.random.default_rng(1).integers(25_000, size=len(frame))
    start = time.process_time()
    block(frame, covariates, **options)
    return f"{time.process_time() - start:.1f} | {peak()}"


def regress(rows, covariates):
    """Seconds of CPU time to factorise and for each response, and peak gigabytes."""
    rng = np.random.default_rng(0)
    Smoother(rng.standard_normal((50, 2)))
    x, y = rng.standard_normal((rows, covariates)), rng.standard_normal(rows)
    start = time.process_time()
    smoother = Smoother(x)
    ready = time.process_time()
    smoother.residuals(y)
    return f"{ready - start:.1f} | {time.process_time() - ready:.2f} | {peak()}"


def main():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for heading, cases, run in [
            ("CPU, s", CASES, measure),
            ("factorising, s | each effect, s", REGRESSIONS, regress),
        ]:
            print(f"\n| table | {heading} | memory, GB |")
            for name, case in cases.items():
                if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
                    print(f"| {name} | {pool.submit(run, *case).result()} |", flush=True)


if __name__ == "__main__":
    main()
