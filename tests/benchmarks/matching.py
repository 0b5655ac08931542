"""Time large matches, and compare smaller ones with a dense assignment solver.

python -m tests.benchmarks.matching [words in the names of the cases to run]
"""

import multiprocessing
import os
import resource
import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.matching_reference import dense_optimum, distances, permitted, raw_table, summarize
from toolkit import DataWarning
from toolkit.matching import full_match

OPTIONS = {
    "pairs": {"max_set_size": 2},
    "pairs, caliper": {"max_set_size": 2, "caliper": 0.2},
    "full": {},
    "full, caliper": {"caliper": 0.2},
    "full, at most 4": {"max_set_size": 4},
    "full, at most 4, caliper": {"max_set_size": 4, "caliper": 0.2},
}
LARGE = {
    **{f"{name}; continuous": ({}, options) for name, options in OPTIONS.items()},
    "pairs; equal arms": ({"intercept": 0}, OPTIONS["pairs"]),
    "pairs; equal arms, 2 covariates": ({"intercept": 0, "covariates": 2}, OPTIONS["pairs"]),
    **{
        f"{name}; {levels} levels": ({"levels": levels}, OPTIONS[name])
        for levels in (2, 3)
        for name in ("pairs", "full", "full, at most 4, caliper")
    },
    "full; 20 sites": ({}, {"exact": "site"}),
    "pairs; 100,000 units, equal arms": ({"units": 100_000, "intercept": 0}, OPTIONS["pairs"]),
}


def match(design, options):
    warnings.simplefilter("ignore", DataWarning)
    frame, covariates = raw_table(**{"units": 50_000, "covariates": 10} | design)
    return frame, covariates, full_match(frame, "z", covariates, **options)


def measure(design, options):
    """Seconds of wall and CPU time, and peak gigabytes, with the solver's process counted in."""
    start = time.perf_counter()
    sets = match(design, options)[2]
    wall = time.perf_counter() - start
    usage = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    cpu = sum(used.ru_utime + used.ru_stime for used in usage)
    gigabytes = sum(used.ru_maxrss for used in usage) / 1e6
    return f"{wall:.0f} | {cpu:.0f} | {gigabytes:.2f} | {np.nanmax(sets):,.0f}"


def excess(options):
    """The total distance over the dense optimum's, at a size where both fit."""
    units = 3000 if options.get("max_set_size") == 4 else 8000
    options = options | ({"propensity": "e"} if "caliper" in options else {})
    frame, covariates, sets = match({"units": units}, options)
    costs, allowed = distances(frame, covariates), permitted(frame, options.get("caliper"))
    covered, total, _, _ = summarize(sets, frame["z"], costs)
    most, least = dense_optimum(costs, allowed, options.get("max_set_size"))
    return f"{units:,} | {most - covered} | {total / least - 1:.0e}"


def match_until_interrupted(started):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    started.set()
    try:
        match({}, OPTIONS["full, at most 4, caliper"])
    except KeyboardInterrupt:
        os._exit(0)
    os._exit(1)


def seconds_to_stop(context, delay):
    started = context.Event()
    process = context.Process(target=match_until_interrupted, args=(started,))
    process.start()
    started.wait()
    time.sleep(delay)
    os.kill(process.pid, signal.SIGINT)
    sent = time.perf_counter()
    process.join()
    return "finished first" if process.exitcode else f"{time.perf_counter() - sent:.2f}"


def main():
    def wanted(name):
        return not sys.argv[1:] or any(word in name for word in sys.argv[1:])

    context = multiprocessing.get_context("spawn")
    print("| match | wall, s | CPU, s | memory, GB | sets |")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for name in filter(wanted, LARGE):
            print(f"| {name} | {pool.submit(measure, *LARGE[name]).result()} |", flush=True)
    if wanted("dense"):
        print("\n| match | units | fewer matched than dense | relative excess distance |")
        for name, options in OPTIONS.items():
            print(f"| {name} | {excess(options)} |", flush=True)
    if wanted("interrupt"):
        stops = (seconds_to_stop(context, delay) for delay in (2, 4, 6, 9, 12, 15, 20))
        print("\nSeconds from an interrupt to the stop:", *stops)


if __name__ == "__main__":
    main()
