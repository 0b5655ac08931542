"""Time every solver side by side: medians of warm calls to a whole Analysis(...).test().

python -m tests.benchmarks.speed
"""

import argparse
import re
import resource
import statistics
import subprocess
import sys
import time
import warnings
from contextlib import redirect_stdout
from functools import partial
from itertools import product

import attrs
import numpy as np
from scipy.stats import rankdata

from tests import public_data
from tests.designs import frame_of, matched_frame, study_of
from tests.paths import DOCS
from toolkit import Analysis, JointNull, NeymanNull, SharpNull, Study
from toolkit.matching import full_match, pair_match
from toolkit.scores import Targeted
from toolkit.simulation import PaperDesign
from toolkit_balance import Bonferroni, Hotelling, Univariate
from toolkit_models import (
    BiasQuantile,
    Divergence,
    Rosenbaum,
    StratifiedAssignments,
    StratifiedOdds,
)


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def median_seconds(action, repeats):
    action()
    return statistics.median(seconds(action) for _ in range(repeats))


def report(work, time_taken, remark=""):
    print(f"| {work} | {1000 * time_taken:,.1f} ms | {remark} |", flush=True)


def binding_test(study, model, balance, **options):
    def test():
        result = Analysis(study, model, balance=balance, **options).test()
        assert all(constraint.binding for constraint in result.constraints), result.constraints
        return result

    return test


def compare_solvers(name, study, balance, gamma, repeats):
    """Report each solver's time, taking them in turns so that all meet the same machine."""
    tests = {
        solver: binding_test(
            study, Rosenbaum(gamma), None if solver == "separable" else balance, solver=solver
        )
        for solver in ("dinkelbach", "conic", "decomposition", "separable")
    }
    times = {solver: [] for solver in tests}
    for _ in range(repeats):
        for solver, test in tests.items():
            fast = solver in ("decomposition", "separable")
            times[solver].append(median_seconds(test, 7) if fast else seconds(test))
    medians = {solver: statistics.median(taken) for solver, taken in times.items()}
    for solver, taken in medians.items():
        label = "separable, no constraint" if solver == "separable" else solver
        report(
            f"{name}: {label}", taken, f"{medians['dinkelbach'] / taken:.1f}x dinkelbach's speed"
        )
    return medians


def college():
    study, balance = public_data.study("college.csv"), Univariate("bytest", 0.025)
    binding_test(study, Rosenbaum(4), balance, solver="dinkelbach")()
    baseline = compare_solvers("college.csv", study, balance, 4, repeats=15)["dinkelbach"]

    def searches():
        analysis = Analysis(study, Rosenbaum(4), balance=balance)
        return (
            analysis.sensitivity_value(),
            analysis.confidence_interval(),
            analysis.curve(np.linspace(1, 6, 50)),
        )

    taken = median_seconds(searches, 7)
    report(
        "college.csv: sensitivity value, interval, 50-point curve",
        taken,
        f"{taken / baseline:.2f} dinkelbach tests",
    )
    targeted = Analysis(study, Rosenbaum(4), null=SharpNull(scores=Targeted()))
    report("college.csv: targeted sensitivity value", median_seconds(targeted.sensitivity_value, 7))


def large_study(units):
    return study_of(matched_frame(units // 3, effect=1.5))


def hundred_thousand():
    compare_solvers("100,000 units", large_study(100_000), Univariate("x"), 3, repeats=3)


def million():
    frames = [matched_frame(units // 3) for units in (100_000, 1_000_000)]
    tested = [
        median_seconds(binding_test(study_of(frame), Rosenbaum(3), Univariate("x")), 3)
        for frame in frames
    ]
    built = [median_seconds(lambda frame=frame: study_of(frame), 3) for frame in frames]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    report(
        "1,000,000 units: decomposition",
        tested[1],
        f"{tested[1] / tested[0]:.1f}x the time of 100,000",
    )
    small, large = np.add(tested, built)
    report(
        "1,000,000 units: with building the study",
        large,
        f"{large / small:.1f}x; peak memory {peak:.0f} MB",
    )


def strata():
    study = public_data.study("homocysteine.csv")
    # The file has no covariate that varies within strata, so one is simulated.
    noise = np.random.default_rng(0).standard_normal(len(study))
    score = study.to_rows(noise + 0.3 * study.treatment - 0.02 * study.outcome)
    test = binding_test(study, StratifiedOdds(1.5), Univariate(score))
    report("homocysteine.csv: StratifiedOdds", median_seconds(test, 9))
    treated = np.random.default_rng(0).integers(20, 100, 500)
    test = binding_test(
        study_of(frame_of(np.full(500, 200), treated)), StratifiedOdds(3), Univariate("x")
    )
    report("100,000 units in strata of 200: StratifiedOdds", median_seconds(test, 3))


def assignments():
    study = study_of(frame_of(np.full(28, 20), np.full(28, 10)))
    test = binding_test(study, StratifiedAssignments(300), Univariate("x"))
    taken = seconds(test)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    report(
        "5.2 million assignments: StratifiedAssignments, one call",
        taken,
        f"peak memory {peak:.0f} MB",
    )


def weak_program():
    rng = np.random.default_rng(0)
    study = Study.from_differences(
        rng.normal(2, 1, 10_000), covariates={"x": rng.normal(0.16, 1, 10_000)}
    )
    analysis = Analysis(
        study, Rosenbaum(1.5), balance=Univariate("x"), null=NeymanNull(method="program")
    )
    result = analysis.test()
    report(
        "10,000 pairs: the weak null's program",
        median_seconds(analysis.test, 3),
        f"d* {result.squared_deviate:.0f}, gap {result.gap:.1g}",
    )


def blocks():
    tutorial = {}
    page = (DOCS / "tutorial.md").read_text()
    with redirect_stdout(None):
        exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:4]), tutorial)
    for units in (2000, 20_000):
        frame = matched_frame(units // 3)
        test = partial(binding_test, study_of(frame.assign(x1=frame["w"])), balance=Univariate("x"))
        known, mine = (
            median_seconds(test(model), 31) for model in (Rosenbaum(3), tutorial["GammaBySet"](9))
        )
        report(
            f"{units:,} units: the tutorial's OddsBounds", mine, f"{mine / known:.2f}x Rosenbaum"
        )
    for model in (Divergence(0.15), BiasQuantile(3, 200), tutorial["FastMoved"](0.15)):
        taken = median_seconds(test(model), 3)
        ratio = seconds(test(model, solver="conic")) / taken
        larger = attrs.evolve(model, unbounded=2000) if isinstance(model, BiasQuantile) else model
        growth = seconds(binding_test(large_study(200_000), larger, Univariate("x"))) / taken
        remark = f"{ratio:.0f}x conic's speed; {growth:.0f}x the time at 200,000"
        report(f"20,000 units: {model}", taken, remark)


def constraints():
    rng, z = np.random.default_rng(0), np.tile([1, 0], 5000)
    noise = rng.standard_normal(10_000)
    columns = {f"x{k}": rng.standard_normal(10_000) + 0.5 * noise for k in range(100)}
    study = Study.from_arrays(z, 0.6 * z + noise, np.arange(10_000) // 2, covariates=columns)
    times = {}
    for count in (10, 30, 100):
        analysis = partial(
            Analysis, study, Rosenbaum(2.5), balance=Bonferroni(list(columns)[:count])
        )
        times[count] = median_seconds(lambda analysis=analysis: analysis().test(), 3)
        report(
            f"5,000 pairs, {count} constraints", times[count], f"{times[count] / times[10]:.1f}x"
        )
    weak = partial(analysis, null=NeymanNull())
    report("The same, the weak null, one call", seconds(weak().test))


def directions():
    college = public_data.study("college.csv")
    columns = "female black hispanic bytest dadsome dadcoll momsome momcoll fincome fincmiss"
    analysis = partial(Analysis, college, Rosenbaum(8), balance=Hotelling(columns.split()))
    report("college.csv, Hotelling of ten", median_seconds(lambda: analysis().test(), 5))
    report("Its sensitivity value", median_seconds(lambda: analysis().sensitivity_value(), 1))

    frame = matched_frame(667, effect=1)
    noise = np.random.default_rng(1).standard_normal((2, len(frame)))
    study = study_of(frame.assign(second=frame.z + noise[0], third=frame.z + noise[1]))
    nulls = [SharpNull(outcome=name) for name in ("y", "second", "third")]
    for combine, balance in product(["any", "positive", "best"], [None, Univariate("x")]):
        null = JointNull(nulls, combine)
        analysis = Analysis(study, Rosenbaum(8), balance=balance, null=null, alternative="greater")
        work = f"{len(study):,} units, three outcomes, {combine}, constraint: {bool(balance)}"
        searched = f"sensitivity value {seconds(analysis.sensitivity_value):.1f} s"
        report(work, median_seconds(analysis.test, 5), searched)


def tails():
    outcomes = {
        "lognormal": np.exp,
        "0/1": lambda y: y > 1.5,
        "rare costs": lambda y: np.exp(y) * (y > 2.5),
        "ranks": rankdata,
        "five-point": lambda y: y.round().clip(-2, 2),
    }
    for (size, treated), (name, outcome) in product([(2, 1), (11, 1), (20, 6)], outcomes.items()):
        frame = frame_of([size] * (2000 // size), [treated] * (2000 // size), effect=0.5)
        study = study_of(frame.assign(y=outcome(frame["y"]), x=frame["x"] - 0.4 * frame["z"]))
        for balance in (None, Univariate("x")):
            test = partial(Analysis, study, StratifiedOdds(1.5), balance=balance)
            normal, accurate = (
                median_seconds(test(null=SharpNull(tail=tail)).test, 15)
                for tail in ("normal", "accurate")
            )
            work = f"2,000 units, {treated} of {size} treated, {name}, constraint: {bool(balance)}"
            report(work, accurate, f"{accurate / normal:.1f}x the normal tail")
    study = Study.from_differences(np.repeat([1, -1, 0], [31_000, 29_000, 40_000]))
    analysis = Analysis(study, Rosenbaum(1.03), null=SharpNull(tail="accurate"))
    report("100,000 pairs, 0/1, exact tail", median_seconds(analysis.test, 3))


def matching():
    frame = PaperDesign(units=1000).unmatched(0)
    for match in (full_match, pair_match):
        taken = median_seconds(lambda match=match: match(frame, "z", PaperDesign.covariates), 9)
        report(f"1,000 units: {match.__name__}", taken)


BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        college,
        hundred_thousand,
        million,
        strata,
        assignments,
        weak_program,
        blocks,
        constraints,
        directions,
        tails,
        matching,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", choices=BENCHMARKS)
    only = parser.parse_args().only
    if only in ("college", "strata", "directions") and not public_data.FOLDER.is_dir():
        print(f"Skipped {only}: the public data sets are not in ../shared/data.")
    elif only:
        warnings.simplefilter("ignore")
        BENCHMARKS[only]()
    else:
        print("| work | time | |\n| --- | --- | --- |", flush=True)
        for name in BENCHMARKS:  # Each in its own process, so that its peak memory is its own.
            subprocess.run([sys.executable, "-m", __spec__.name, name], check=True)


if __name__ == "__main__":
    main()
