"""Varied analyses, whose numbers under a release are on record.

To record them, run ``python -m tests.releases.analyses > FILE`` with that release installed.
An analysis is named by one word from each table below, and can be rebuilt from its name.
"""

import json
import random
import warnings
from functools import cache

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import toolkit_balance as balance
import toolkit_models as models
from tests.designs import frame_of, matched_frame, strata_frame, study_of
from tests.stated_models import StatedRosenbaum
from toolkit import Analysis, JointNull, NeymanNull, SharpNull, UnsupportedError, scores

DESIGNS = {
    "pairs": lambda: matched_frame(150, largest=2, effect=1.2),
    "few-pairs": lambda: matched_frame(14, largest=2, seed=1, effect=2),
    "triples": lambda: frame_of([3] * 120, [1] * 120, seed=2, effect=1.2),
    "full": lambda: matched_frame(200, seed=3, effect=1.1),
    "strata": lambda: strata_frame(50, seed=4, effect=1.2),
    "large-strata": lambda: frame_of([40] * 6, [12] * 6, seed=5, effect=1.2),
}
OUTCOMES = {
    "normal": lambda y: y,
    "lowered": lambda y: -y,
    "skewed": np.exp,
    "rounded": np.round,
    "binary": lambda y: 1.0 * (y > 0.5),
}
MODELS = {
    "none": models.StratifiedOdds(1),
    "rosenbaum": models.Rosenbaum(2),
    "rosenbaum-3": models.Rosenbaum(3),
    "odds": models.StratifiedOdds(1.7),
    "assignments": models.StratifiedAssignments(2.5),
    "adaptive": models.CovariateAdaptive(1.5, "e"),
    "average": models.FogartyHasegawa(3, 1.4),
    "quantile": models.BiasQuantile(1.5, 2),
    "divergence": models.Divergence(0.03),
    "stated": StatedRosenbaum(1.8),
    "both": models.Rosenbaum(2.5) & models.Divergence(0.05),
}
NULLS = {
    "mean": SharpNull(),
    "shifted": SharpNull(0.2),
    "rank": SharpNull(scores="rank"),
    "huber": SharpNull(scores="huber", tail="normal"),
    "accurate": SharpNull(tail="accurate"),
    "adjusted": SharpNull(covariates=["x", "w"]),
    "targeted": SharpNull(scores=scores.Targeted()),
    "tilted": SharpNull(scores=scores.Tilted("huber")),
    "dose": SharpNull(dose="d"),
    "weak": NeymanNull(),
    "weak-shifted": NeymanNull(0.1),
    "weak-normal": NeymanNull(reference="normal"),
    "weak-bounded": NeymanNull(bounds=(-300, 300)),
    "weak-dose": NeymanNull(dose="d"),
    "studentized": NeymanNull(method="studentized"),
    "monte-carlo": NeymanNull(method="studentized", reference="monte-carlo", draws=499),
    "program": NeymanNull(method="program"),
    **{
        f"joint-{name}": JointNull([SharpNull(), SharpNull(outcome="later")], combine)
        for name, combine in [("positive",) * 2, ("any",) * 2, ("best",) * 2, ("sum", [1, 2])]
    },
}
BALANCE = {
    "free": {},
    "unconstrained": {},
    "x": {"balance": balance.Univariate("x")},
    "unadjusted": {"balance": balance.Univariate("x"), "adjust": False},
    "scaled": {"balance": balance.Univariate("x"), "adjust": "scaled"},
    "sparse": {"balance": balance.Bonferroni(["x", "rare"])},
    "hotelling": {"balance": balance.Hotelling(["x", "w"])},
    "learned": {"balance": balance.CrossFit(["x", "w"], LogisticRegression())},
    "split": {"balance": balance.Split(["x", "w"], LogisticRegression())},
    "conic": {"solver": "conic"},
}
ALTERNATIVES = ("two-sided", "greater", "less")
CALLS = ("test",) * 7 + ("sensitivity_value", "confidence_interval", "point_estimates")


@cache
def study(design, outcome):
    frame = DESIGNS[design]()
    u, v, w = np.random.default_rng(7).standard_normal((3, len(frame)))
    columns = {"d": frame.z + 0.5 * u, "later": 0.8 * frame.z + v, "rare": 1.0 * (w > 1.5)}
    return study_of(frame.assign(y=OUTCOMES[outcome](frame.y), e=expit(0.4 * frame.x), **columns))


def numbers(name):
    design, outcome, model, null, options, alternative, call = name.split()
    options = {"null": NULLS[null], "alternative": alternative, **BALANCE[options]}
    with warnings.catch_warnings(action="ignore"):
        found = getattr(Analysis(study(design, outcome), MODELS[model], **options), call)()
    if call == "test":
        return [found.pvalue, found.deviate, found.status.value, found.tail]
    return np.ravel(found).tolist()


def record(count):
    rng, found = random.Random(0), {}
    while len(found) < count:
        tables = DESIGNS, OUTCOMES, MODELS, NULLS, BALANCE, ALTERNATIVES, CALLS
        words = [rng.choice(list(table)) for table in tables]
        is_slow = {"quantile", "divergence", "stated", "both", "conic", "hotelling"} & set(words)
        is_backwards = words[5] == ("greater" if words[1] == "lowered" else "less")
        if (is_slow and words[-1] != "test") or (is_backwards and rng.random() < 0.8):
            continue
        try:
            found[" ".join(words)] = numbers(" ".join(words))
        except (UnsupportedError, ValueError):
            continue
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(row)}" for name, row in sorted(record(400).items()))
    print("{", ",\n".join(lines), "}", sep="\n")
