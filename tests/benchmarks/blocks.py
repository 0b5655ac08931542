"""Time the blocking of large tables.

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
    cpu = time.process_time() - start
    return f"{cpu:.1f} | {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}"


def main():
    print("| table | CPU, s | memory, GB |")
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for name, case in CASES.items():
            if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
                print(f"| {name} | {pool.submit(measure, *case).result()} |", flush=True)


if __name__ == "__main__":
    main()
