"""Small analyses that between them reach every kernel that may be interpreted.

As a command, it interprets them all, and prints their numbers and what became of the kernels.
"""

import importlib
import json
import math
import pkgutil
import warnings
from functools import partial

import toolkit_models as models
from tests.clusters_and_doses import dose_frame, dose_study
from tests.designs import frame_of, matched_frame, strata_frame, study_of
from toolkit import Analysis, EffectQuantile, NeymanNull, SharpNull, compilation
from toolkit.errors import PACKAGES
from toolkit.interpretation import family
from toolkit.scores import Targeted
from toolkit_balance import Bonferroni, Univariate


def analyses():
    def study(frame):
        return study_of(frame.assign(e=0.5 + frame.x.clip(-2, 2) / 10))

    pairs, sets = study(matched_frame(30, largest=2)), study(matched_frame(20))
    strata, large = study(strata_frame(5)), study(frame_of([201], [4], effect=3))
    # Whole numbers make an accurate tail quick.
    counts = study(strata_frame(4).round({"y": 0}))
    wide = study(frame_of([60], [1]).assign(y=range(60)))
    plain, adaptive = models.Rosenbaum(2), models.CovariateAdaptive(1.5, "e")
    odds, normal = models.StratifiedOdds(1.5), partial(SharpNull, tail="normal")
    for data, model, options in [
        (sets, plain, {"balance": Univariate("x")}),
        (sets, models.Rosenbaum(3), {"balance": Bonferroni(["x", "w"], 0.2), "adjust": False}),
        (sets, models.BiasQuantile(1.5, 2), {}),
        (sets, adaptive, {"null": normal(scores=Targeted())}),
        (sets, plain, {"null": normal(scores="huber")}),
        (sets, models.Divergence(0.03), {}),
        (sets, models.Divergence(0.03, kind="chi2"), {}),
        (pairs, models.FogartyHasegawa(3, 1.4), {}),
        (pairs, plain, {"null": NeymanNull(method="program")}),
        (pairs, plain, {"null": EffectQuantile(rank=55)}),
        (counts, odds, {"null": SharpNull(tail="accurate")}),
        (strata, adaptive, {"null": normal(scores=Targeted())}),
        (strata, odds, {"null": NeymanNull(reference="normal")}),
        (strata, models.StratifiedAssignments(2), {}),
        (large, odds, {}),
        (wide, plain, {"null": SharpNull(tail="accurate")}),
        (dose_study(dose_frame([3] * 8)), models.DoseOdds(1.5), {}),
    ]:
        yield Analysis(data, model, **{"null": normal(), "alternative": "greater", **options})


def numbers():
    with warnings.catch_warnings(action="ignore"):
        results = [analysis.test() for analysis in analyses()]
    return [[each.pvalue, each.deviate, each.status.value, each.tail] for each in results]


def kernels():
    for package in map(importlib.import_module, PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if ".matching" not in module.name and ".testing" not in module.name:
                names = vars(importlib.import_module(module.name))
                yield from (value for value in names.values() if hasattr(value, "py_func"))


def main():
    reached, interpret = set(), compilation.interpret

    def record(kernel, *rest):
        reached.update(family(kernel))
        return interpret(kernel, *rest)

    compilation.interpret, compilation._SECONDS = record, math.inf
    found = {"numbers": numbers(), "compiled": [], "missed": []}
    for kernel in set(kernels()):
        if kernel.signatures or kernel not in reached:
            name = f"{kernel.py_func.__module__}.{kernel.__name__}"
            found["compiled" if kernel.signatures else "missed"].append(name)
    print(json.dumps(found))


if __name__ == "__main__":
    main()
