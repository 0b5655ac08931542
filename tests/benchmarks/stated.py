"""Time models that are stated by constraints alone, in CPU seconds.

python -m tests.benchmarks.stated searches
"""

import argparse
import statistics
import time
from functools import partial
from itertools import product
from unittest import mock

import cvxpy as cp

from tests.designs import matched_frame, study_of
from tests.stated_models import Ball, GammaBySet, StatedRosenbaum
from toolkit import Analysis, SharpNull
from toolkit.program.statistics import standardize
from toolkit_balance import Univariate


def measure(action):
    """The seconds taken, the calls to the back end, and the share of the time spent compiling."""
    compiling, chain = [], cp.Problem.get_problem_data

    def timed(*arguments, **options):
        start = time.process_time()
        data = chain(*arguments, **options)
        compiling.append(time.process_time() - start)
        return data

    with mock.patch.object(cp.Problem, "get_problem_data", timed):
        start = time.process_time()
        action()
        seconds = time.process_time() - start
    return seconds, len(compiling), sum(compiling) / seconds


def search_row(label, analysis):
    test = statistics.median(measure(analysis.test)[0] for _ in range(5))
    value, interval = (
        sorted(measure(search) for _ in range(3))[1]
        for search in (analysis.sensitivity_value, analysis.confidence_interval)
    )
    cells = [f"{seconds / test:.1f} ({solves})" for seconds, solves, _ in (value, interval)]
    print(f"| {label} | {1000 * test:.0f} ms | {' | '.join(cells)} | {interval[2]:.0%} |")


def searches():
    """Each search's time in tests, and its solves."""
    print("| units | model | balance | test | sensitivity value | interval | compiling |")
    for units, model, balance in product((300, 2000), (GammaBySet(6), Ball(0.1)), (None, "x")):
        study = study_of(matched_frame(units // 3))
        analysis = Analysis(study, model, balance=balance and Univariate(balance))
        search_row(f"{units:,} | {type(model).__name__} | {balance or 'none'}", analysis)


def scores():
    """The same for scores that are not linear in the effect."""
    study = study_of(matched_frame(100))
    for name in ("rank", "huber"):
        search_row(name, Analysis(study, GammaBySet(6), null=SharpNull(scores=name)))


def compiled_once():
    """What an interval would gain if the outcome's scores were cvxpy parameters."""
    print("| units | a solve, compiled afresh | with parameters, the first | each later one |")
    for units in (300, 300, 2000):  # The first row warms up.
        study = study_of(matched_frame(units // 3))
        x = standardize(study, study.outcome) * study.signs
        numbers = x, x**2, x @ study.singled_out
        fresh = least_square(study, *numbers)
        reused = least_square(study, *(cp.Parameter(n.shape, value=n) for n in numbers))
        solves = [partial(p.solve, "CLARABEL", warm_start=False) for p in (fresh, reused, reused)]
        print(f"| {units:,} |", *(f"{1000 * measure(solve)[0]:.0f} ms |" for solve in solves))


def least_square(study, scores, squares, observed):
    p, variance, totals = cp.Variable(len(study)), cp.Variable(), study.sets.matrix
    constraints = [p >= 0, totals @ p == 1, *GammaBySet(6).constraints(p, study)]
    constraints += [variance <= squares @ p - cp.sum_squares(totals @ cp.multiply(scores, p))]
    return cp.Problem(cp.Minimize(cp.quad_over_lin(observed - scores @ p, variance)), constraints)


def routes(sizes=(3_000, 10_000, 30_000)):
    """One test by each conic route, with a binding constraint."""
    measure(Analysis(study_of(matched_frame()), StatedRosenbaum(3)).test)
    print("| units | conic | dinkelbach |")
    for units in sizes:
        study, cells = study_of(matched_frame(units // 3)), []
        for solver in ("conic", "dinkelbach"):
            analysis = Analysis(study, StatedRosenbaum(3), balance=Univariate("x"), solver=solver)
            seconds, solves, _ = measure(analysis.test)
            cells.append(f"{seconds:.2f} s ({solves})")
        print(f"| {units:,} | {' | '.join(cells)} |", flush=True)


def large():
    routes([100_000])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (searches, scores, compiled_once, routes, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
