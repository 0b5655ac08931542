"""The power and size of Sequential, and how often it fails the true chances or warns.

    python -m tests.simulations.sequential [--only PART] [--runs N] [--targeted] [--jobs N]

The analyses in a row see the same studies. Power counts rejections alone. Size counts the runs that
reject the true effect or falsify gamma. With --targeted, the outcome has targeted mean scores.
"""

import argparse
import time
import warnings
import zlib
from functools import partial

import attrs
import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy.special import expit
from scipy.stats import norm
from sklearn.base import BaseEstimator
from sklearn.linear_model import Lasso

from tests.simulations.command import show
from toolkit import Analysis, BalanceConstraint, Decision, SharpNull, Study, silenced
from toolkit.matching import block, full_match, pair_match
from toolkit.scores import Targeted
from toolkit.simulation import PaperDesign, in_parallel
from toolkit_balance import CrossFit, Sequential
from toolkit_models import StratifiedOdds

NAMES = PaperDesign.covariates
QUIET = {"n_jobs": 1, "verbose": -1}
SMALL_TREES = {"num_leaves": 4, "min_child_samples": 10, **QUIET}
LEARNERS = {
    "default": Sequential(NAMES),
    "LightGBM regressor": Sequential(NAMES, LGBMRegressor(**SMALL_TREES)),
    "LightGBM classifier": Sequential(NAMES, LGBMClassifier(**SMALL_TREES)),
    "CrossFit": CrossFit(NAMES),
}


def true_deviate(study, values, chances):
    """Standardize a treated total, if units are independent given each set's number treated."""
    excess = variance = 0.0
    for i, treated in enumerate(study.treated_counts):
        units = slice(*study.sets.edges[i : i + 2])
        centred = values[units] - values[units].mean()
        # Entry [r, k] is the mean of the total's r-th power, on the event that k are treated.
        moments = np.zeros((3, treated + 1))
        moments[0, 0] = 1
        for q, p in zip(centred, chances[units], strict=True):
            joined = np.array([[1, 0, 0], [q, 1, 0], [q * q, 2 * q, 1]]) @ moments[:, :-1]
            moments *= 1 - p
            moments[:, 1:] += p * joined
        mean, square = moments[1:, -1] / moments[0, -1]
        excess += centred @ study.treatment[units] - mean
        variance += square - mean**2
    return excess / np.sqrt(variance) if variance else 0.0


def fails_the_truth(study, scores):
    """Apply the plain normal limit, which the margin of a sparse score could only widen."""
    chances = study.column("chance")
    return any(
        abs(true_deviate(study, score.values, chances)) > norm.isf(score.level / 2)
        for score in scores
    )


@attrs.frozen
class Ready(BalanceConstraint):
    """Scores that were learned once, for several analyses."""

    scores: list

    def statistics(self, study):
        return self.scores


def paper_frame(model, rng, units=500):
    frame = PaperDesign(model=model, units=units, effect=0).unmatched(rng)
    effect, chance = frame["y"].std(), {1: expit, 2: norm.cdf}[model](frame["phi"] - 2)
    return frame.assign(y=frame["y"] + effect * frame["z"], chance=chance), effect


def blocked(frame, names=NAMES, size=16):
    return Study.from_frame(frame.assign(set=block(frame, names, size=size)), "z", "y", "set")


def decisions(study, scores, null, gamma, effect):
    """Whether no effect is rejected, and whether the true effect is rejected or gamma falsified."""
    analysis = Analysis(study, StratifiedOdds(gamma), balance=Ready(scores), null=null)
    return {
        f"power at {gamma}": analysis.decide() is Decision.REJECTED,
        f"size at {gamma}": analysis.at(effect=effect).decide() is not Decision.RETAINED,
    }


def power_run(constraints, model, null, rng):
    frame, effect = paper_frame(model, rng)
    study, rows = blocked(frame), {}
    for name, constraint in {"none": None, **constraints}.items():
        scores = constraint.statistics(study) if constraint else []
        rows[name] = {
            **decisions(study, scores, null, 18, effect),
            **decisions(study, scores, null, 24, effect),
            "truth fails": fails_the_truth(study, scores) if scores else np.nan,
            "warns": any(score.caveat for score in scores) if scores else np.nan,
        }
    return rows


@attrs.frozen(kw_only=True)
class Biased:
    """Blocks in which the units with the higher outcomes have gamma times the others' odds."""

    gamma: float = 4
    units: int = 400
    size: int = 16
    width: int = 5
    intercept: float = -1.5
    skewed: bool = False
    learner: object = None

    def __call__(self, null, rng):
        names, x = [f"x{k}" for k in range(self.width)], rng.normal(size=(self.width, self.units))
        frame = pd.DataFrame(np.exp(2 * x.T) if self.skewed else x.T, columns=names)
        frame["set"], y = (
            block(frame, names, size=self.size),
            x[0] + x[1] + rng.normal(size=len(x.T)),
        )
        is_high = y > pd.Series(y).groupby(frame["set"]).transform("mean")
        frame["chance"] = expit(self.intercept + np.log(self.gamma) * is_high)
        frame["z"] = rng.random(self.units) < frame["chance"]
        study = Study.from_frame(frame.assign(y=y), "z", "y", "set")
        scores = Sequential(names, self.learner).statistics(study)
        free = Analysis(study, StratifiedOdds(self.gamma), null=null)
        constrained = attrs.evolve(free, balance=Ready(scores))
        return {
            "Sequential": {
                "size, no constraint": free.decide() is not Decision.RETAINED,
                "size": constrained.decide() is not Decision.RETAINED,
                "truth fails": fails_the_truth(study, scores),
                "warns": bool(scores[0].caveat),
            }
        }


DESIGNS = {
    "randomized": Biased(gamma=1),
    "gamma 18": Biased(gamma=18, intercept=-2.5),
    "pairs": Biased(size=2, intercept=-0.7),
    "four blocks": Biased(size=100),
    "rare treatment": Biased(intercept=-4),
    "30 skewed covariates": Biased(width=30, skewed=True),
    "a lasso that is often constant": Biased(gamma=1, learner=Lasso(0.02)),
}


class LeastSquares(BaseEstimator):
    """A linear regression with no checks of its input, which is quick enough for many runs."""

    def fit(self, x, target):
        self.slopes_ = np.linalg.lstsq(x - x.mean(axis=0), target - target.mean())[0]
        return self

    def predict(self, x):
        return x @ self.slopes_


def level_run(design, null, rng):
    x = rng.normal(size=(design.width, design.units))
    chances = expit(design.intercept + np.log(design.gamma) * (x[0] + x[1] > 0))
    z, sets = rng.random(design.units) < chances, np.arange(design.units) // design.size
    columns = dict(zip(NAMES, x, strict=True), chance=chances)
    study = Study.from_arrays(z, rng.normal(size=design.units), sets, covariates=columns)
    scores = Sequential(NAMES, LeastSquares()).statistics(study)
    return {"Sequential": {"truth fails": fails_the_truth(study, scores)}}


DOUBTFUL = "randomized", "four blocks", "rare treatment"
MATCHERS = {
    "full": full_match,
    "full, at most 4 a set": partial(full_match, max_set_size=4),
    "pairs": pair_match,
}


def matched_run(match, null, rng):
    frame = paper_frame(1, rng)[0]
    study = Study.from_frame(frame.assign(set=match(frame, "z", NAMES)), "z", "y", "set")
    scores = Sequential(NAMES).statistics(study)
    found = {"truth fails": fails_the_truth(study, scores), "warns": bool(scores[0].caveat)}
    return {"Sequential": found}


def cost_run(units, null, rng):
    study, rows = blocked(paper_frame(1, rng, units)[0]), {}
    index = study.sets.centre(study.column("phi"))
    for name in ("default", "LightGBM regressor"):
        start = time.process_time()
        (score,) = LEARNERS[name].statistics(study)
        seconds = time.process_time() - start
        rows[name] = {"seconds": seconds, "correlation": np.corrcoef(score.values, index)[0, 1]}
    return rows


def in_both_models(constraints):
    return {f"model {model}": partial(power_run, constraints, model) for model in (1, 2)}


PARTS = {
    "power": (in_both_models({"Sequential": Sequential(NAMES)}), 1000),
    "learners": (in_both_models(LEARNERS), 150),
    "size": (DESIGNS, 500),
    "level": ({name: partial(level_run, DESIGNS[name]) for name in DOUBTFUL}, 4000),
    "matched": ({name: partial(matched_run, match) for name, match in MATCHERS.items()}, 100),
    "cost": ({f"{n:,} units": partial(cost_run, n) for n in (1000, 10_000, 100_000)}, 1),
}


def one_run(cell, null, seed, run):
    with silenced(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        return pd.DataFrame(cell(null, np.random.default_rng([seed, run])), dtype=float).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--runs", type=int, help="runs in each cell")
    parser.add_argument("--targeted", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    null = SharpNull(scores=Targeted("mean") if options.targeted else "mean")
    for part in [options.only] if options.only else PARTS:
        cells, runs = PARTS[part][0], options.runs or PARTS[part][1]
        means = {}
        for name, cell in cells.items():
            run = partial(one_run, cell, null, zlib.crc32(f"{part} {name}".encode()))
            found = pd.concat(in_parallel(run, range(runs), n_jobs=options.jobs))
            means[name] = found.groupby(level=0, sort=False).mean()
        show(f"{part}, {runs} runs", pd.concat(means, names=["design", "constraint"]))


if __name__ == "__main__":
    main()
