"""Compare the decomposition solver with the conic one on seeded random programs.

python -m tests.benchmarks.agreement --programs 10000
"""

import argparse
import math
import sys
import warnings
from collections import Counter

import attrs
import numpy as np
from joblib import Parallel, delayed

from tests.clusters_and_doses import cluster_frame, cluster_study, dose_frame, dose_study
from tests.designs import matched_frame, strata_frame, study_of
from toolkit import Analysis, DataError, NeymanNull, SharpNull, SolverError, Study, ToolkitWarning
from toolkit_balance import Bonferroni, Univariate
from toolkit_models import CovariateAdaptive, Rosenbaum, StratifiedAssignments

TOLERANCE = 1e-5
KINDS = (
    "ordinary",
    "gamma 1",
    "gamma 1e6",
    "no effect",
    "huge deviate",
    "edge of falsification",
    "collinear scores",
    "binary",
    "heavy tails",
    "one large set",
    "20 constraints",
    "strata",
    "clusters",
    "doses",
    "unequal odds",
    "weak null",
)
_COSTLY = {"huge deviate": 0.002, "one large set": 0.01, "20 constraints": 0.03}


def random_analysis(seed, kind=None):
    """Draw one analysis, of a random kind unless one is named."""
    rng = np.random.default_rng(seed)
    rest = (1 - sum(_COSTLY.values())) / (len(KINDS) - len(_COSTLY))
    kind = kind or str(rng.choice(KINDS, p=[_COSTLY.get(name, rest) for name in KINDS]))
    if kind in KINDS[KINDS.index("strata") :]:
        return kind, other_design(kind, seed, rng)
    counts = {"huge deviate": [22_000], "20 constraints": [60, 200]}.get(
        kind, [3, 10, 30, 100, 200]
    )
    count = int(rng.choice(counts))
    sizes = rng.integers(2, (2 if kind == "huge deviate" else rng.choice([2, 4, 8])) + 1, count)
    if kind == "one large set":
        sizes[0] = 5000
    sets = np.repeat(np.arange(count), sizes)
    singled_out = np.diff(sets, prepend=-1) > 0
    treatment = singled_out != (rng.random(count) < rng.choice([0, 0.4]))[sets]

    tests = 20 if kind == "20 constraints" else int(rng.choice([0, 1, 1, 2, 3]))
    if kind in ("edge of falsification", "collinear scores"):
        tests = max(tests, 1)
    shape = (tests + 1, len(sets))
    noise = rng.standard_t(2, shape) if kind == "heavy tails" else rng.standard_normal(shape)
    imbalance = rng.uniform(-1, 1, (tests, 1)) * rng.choice([1, 4, 8]) / math.sqrt(count)
    if kind == "20 constraints":
        imbalance = rng.choice([-5, 5], (tests, 1)) / math.sqrt(count)
    if kind == "edge of falsification":
        imbalance[0] = 0.3 + 6 / math.sqrt(count)
    x = noise[1:] + imbalance * treatment
    effect = {"no effect": 0, "huge deviate": 30}.get(kind, rng.choice([-4, 1, 2, 4]))
    y = noise[0] + rng.uniform(-1, 1, tests) @ noise[1:] + effect * treatment
    if kind == "binary":
        x, y = x > 0.3, y > 0.5
    if kind == "collinear scores":
        x = np.vstack([x, x[0], 2 * x[-1] - 3 * x[0], y + 1e-7 * noise[0]][: rng.integers(2, 5)])

    gamma = {"gamma 1": 1, "gamma 1e6": 1e6, "huge deviate": 1.02}.get(kind, 1 + rng.exponential(2))
    # A copy of the outcome is refused as a score, so an effect is added that the null takes away.
    shift = float(kind == "collinear scores")
    names = [f"x{k}" for k in range(len(x))]
    analysis = Analysis(
        Study.from_arrays(
            treatment, y + shift * treatment, sets, covariates=dict(zip(names, x, strict=True))
        ),
        Rosenbaum(gamma),
        balance=Bonferroni(names, level=rng.choice([0.005, 0.05, 0.4])) if names else None,
        null=SharpNull(shift, scores=str(rng.choice(["mean", "mean", "aligned_rank"]))),
        alternative=str(rng.choice(["two-sided", "greater", "less"], p=[0.6, 0.3, 0.1])),
        solver="decomposition",
    )
    if kind == "edge of falsification":
        edge = analysis.residual_sensitivity_value()
        if 1 < edge < math.inf:
            analysis = analysis.at(
                gamma=max(1, edge * (1 + rng.choice([-1e-2, -1e-4, 1e-4, 1e-2])))
            )
    return kind, analysis


def other_design(kind, seed, rng):
    """An analysis of another design, model or null that both solvers take."""
    count, effect = int(rng.choice([5, 20, 60])), rng.choice([-2, 0.5, 1.5, 3])
    gamma, null = 1 + rng.exponential(2), SharpNull(tail="normal")
    model = StratifiedAssignments(gamma)
    if kind == "strata":
        study = study_of(strata_frame(count, seed=seed, effect=effect))
    elif kind == "doses":
        study = dose_study(dose_frame(rng.integers(2, 5, count), seed, effect=effect))
    elif kind == "clusters":
        each = int(rng.integers(2, 5))
        treated = int(rng.integers(1, each))
        study = cluster_study(cluster_frame(count, seed, each=each, treated=treated, effect=effect))
    else:
        frame = matched_frame(2 * count, seed=seed, effect=effect)
        study = study_of(frame.assign(e=1 / (1 + np.exp(-frame["w"] / 2))))
        model = CovariateAdaptive(gamma, "e") if kind == "unequal odds" else Rosenbaum(gamma)
        null = (
            NeymanNull(weights=str(rng.choice(["units", "sets"]))) if kind == "weak null" else null
        )
    balance = Univariate("x", rng.choice([0.005, 0.04])) if rng.random() < 0.8 else None
    side = str(rng.choice(["two-sided", "greater"]))
    return Analysis(
        study, model, balance=balance, null=null, alternative=side, solver="decomposition"
    )


def compare(seed, kind=None):
    """Return the kind, d*, the solvers' relative difference, and what went wrong if anything."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ToolkitWarning)
        try:
            kind, analysis = random_analysis(seed, kind)
            fast, conic = analysis.test(), attrs.evolve(analysis, solver="conic").test()
        except SolverError as error:
            return kind, math.nan, math.nan, str(error)
        except DataError:  # In a few sets, a 0/1 score can equal the outcome by chance.
            return "refused", math.inf, 0.0, None
    if "falsified" in (fast.status, conic.status):
        return kind, math.nan, 0.0, None if fast.status == conic.status else "statuses differ"
    # A negative one-sided deviate is not the program's optimum, which is then 0.
    ours, theirs = (max(result.deviate, 0) ** 2 for result in (fast, conic))
    difference = abs(ours - theirs) / max(1, theirs)
    if fast.gap > 1e-6 * max(1, fast.squared_deviate):
        return kind, ours, difference, f"gap {fast.gap}"
    return kind, ours, difference, f"{ours} against {theirs}" if difference > TOLERANCE else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--programs", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.programs)
    outcomes = Parallel(n_jobs=arguments.jobs)(delayed(compare)(seed) for seed in seeds)
    kinds, values, differences, faults = zip(*outcomes, strict=True)
    for seed, kind, fault in zip(seeds, kinds, faults, strict=True):
        if fault:
            print(f"seed {seed} ({kind}): {fault}")
    print(dict(Counter(kinds)))
    values, failures = np.array(values), sum(map(bool, faults))
    print(f"{np.isnan(values).sum()} falsified, {np.sum(values == 0)} with d* = 0")
    print(f"largest d* {values[np.isfinite(values)].max():.0f}")
    print(f"largest relative difference {np.nanmax(differences):.1e}; {failures} failures")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
