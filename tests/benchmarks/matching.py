"""Time large matches, and compare smaller ones with a dense assignment solver.

python -m tests.benchmarks.matching [times] [dense] [interrupt] [largest]

The first three parts run by default, in about two CPU minutes. "largest" takes much longer.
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

from tests.matching_reference import (
    dense_optimum,
    dense_shares,
    distances,
    permitted,
    raw_table,
    shares,
    summarize,
)
from toolkit import DataWarning
from toolkit.matching import full_match, pair_match

MATCHES = {
    "Pairs": (pair_match, {}),
    "Pairs, caliper": (pair_match, {"caliper": 0.2}),
    "Two controls": (pair_match, {"controls": 2}),
    "Two controls, caliper": (pair_match, {"controls": 2, "caliper": 0.2}),
    "Full": (full_match, {}),
    "Full, caliper": (full_match, {"caliper": 0.2}),
    "Full, at most 4 a set": (full_match, {"max_set_size": 4}),
    "Full, at most 4, caliper": (full_match, {"max_set_size": 4, "caliper": 0.2}),
}
TABLES = {
    "Normal": {},
    "Equal arms": {"intercept": 0},
    "Two levels": {"levels": 2},
    "Three levels": {"levels": 3},
    "20 exact sites": {},
}
TIMED = [
    *((name, "Normal", 20_000) for name in MATCHES),
    ("Pairs", "Equal arms", 20_000),
    ("Pairs", "Two levels", 20_000),
    ("Full", "Three levels", 20_000),
    ("Two controls", "20 exact sites", 100_000),
]
LARGEST = [*((name, "Normal", 50_000) for name in MATCHES), ("Pairs", "Equal arms", 100_000)]


def match(name, table, units, **options):
    warnings.simplefilter("ignore", DataWarning)
    frame, covariates = raw_table(units, 10, **TABLES[table])
    matcher, own = MATCHES[name]
    exact = "site" if "exact" in table else None
    return frame, covariates, matcher(frame, "z", covariates, exact=exact, **own, **options)


def usage():
    """Seconds of CPU time and peak gigabytes, with the solver's process counted in."""
    both = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return sum(u.ru_utime + u.ru_stime for u in both), sum(u.ru_maxrss for u in both) / 1e6


def measure(name, table, units):
    match(name, "Normal", 200)  # This loads the libraries.
    start = usage()[0]
    match(name, table, units)
    seconds, gigabytes = usage()
    return f"| {name} | {table} | {units:,} | {seconds - start:.1f} | {gigabytes:.2f} |"


def excess(name, units):
    """How far the match falls short of the dense optimum, at a size where both are quick."""
    matcher, options = MATCHES[name]
    caliper = options.get("caliper")
    frame, covariates, sets = match(name, "Normal", units, propensity=caliper and "e")
    costs, allowed = distances(frame, covariates), permitted(frame, caliper)
    if controls := options.get("controls"):
        found = shares(sets, frame["z"], costs, controls)
        best = dense_shares(costs, allowed, controls)
    else:
        size = 2 if matcher is pair_match else options.get("max_set_size")
        found, best = summarize(sets, frame["z"], costs)[:2], dense_optimum(costs, allowed, size)
    fewer = np.abs(np.subtract(best, found)[:-1]).sum()
    return f"| {name} | {units:,} | {fewer:.0f} | {found[-1] / best[-1] - 1:.0e} |"


def match_until_interrupted(started):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    started.set()
    try:
        match("Full, at most 4, caliper", "Normal", 50_000)
    except KeyboardInterrupt:
        os._exit(0)
    os._exit(1)


def seconds_to_stop(delay):
    context = multiprocessing.get_context("spawn")
    started = context.Event()
    process = context.Process(target=match_until_interrupted, args=(started,))
    process.start()
    started.wait()
    time.sleep(delay)
    os.kill(process.pid, signal.SIGINT)
    sent = time.perf_counter()
    process.join()
    return "finished first" if process.exitcode else f"{time.perf_counter() - sent:.2f}"


def print_table(headings, rows):
    print(f"\n| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    for row in rows:
        print(row, flush=True)


def in_fresh_processes(function, cases):
    """Give each case a process of its own, so that its peak of memory is its own."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for case in cases:
            yield pool.submit(function, *case).result()


def main():
    parts = sys.argv[1:] or ["times", "dense", "interrupt"]
    if unknown := set(parts) - {"times", "dense", "interrupt", "largest"}:
        sys.exit(f"There is no part {unknown.pop()!r}.\n\n{__doc__}")
    for part, cases in [("times", TIMED), ("largest", LARGEST)]:
        if part in parts:
            headings = ["match", "table", "units", "CPU, s", "memory, GB"]
            print_table(headings, in_fresh_processes(measure, cases))
    if "dense" in parts:
        headings = ["match", "units", "fewer units matched", "relative excess of distance"]
        # Smaller pair matches would themselves be solved as dense problems.
        print_table(headings, (excess(n, 4000 if "Pairs" in n else 2000) for n in MATCHES))
    if "interrupt" in parts:
        rows = (f"| {delay} | {seconds_to_stop(delay)} |" for delay in (2, 4, 7))
        print_table(["interrupted after, s", "stopped within, s"], rows)


if __name__ == "__main__":
    main()
