"""Measure the size of every sharp-null analysis, counting a falsified true gamma as a rejection.

python -m tests.simulations.sharp_size
"""

from functools import partial

import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression

from tests.simulations.command import parse_options, report_size, run_cell, show
from tests.simulations.learned import COVARIATES, SPLIT_METHODS, WithPredictions, boosted, pooled
from toolkit import Analysis, SharpNull, fit_learner
from toolkit.simulation import NullDraws, PaperDesign, WorstCase
from toolkit_balance import Bonferroni, NegativeControl, PrincipalComponent, Propensity, Univariate
from toolkit_models import Rosenbaum

MODEL = Rosenbaum(3)
DESIGN = PaperDesign(model=2, effect=0)
# Both truths lie on the model's edge: one favours high outcomes, the other high propensities.
TRUTHS = {"worst case": WorstCase(MODEL), "covariates": WorstCase(MODEL, "phi")}
FIXED = {
    "no constraint": {},
    "no constraint, rank": {"null": SharpNull(scores="rank")},
    "no constraint, aligned rank": {"null": SharpNull(scores="aligned_rank")},
    "no constraint, Huber": {"null": SharpNull(scores="huber")},
    "no constraint, adjusted": {"null": SharpNull(covariates=COVARIATES)},
    "Univariate": {"balance": Univariate("phi")},
    "Bonferroni": {"balance": Bonferroni(COVARIATES)},
    "NegativeControl": {"balance": NegativeControl("x1")},
    "principal component": {"balance": Univariate(PrincipalComponent(COVARIATES))},
}
LEARNED = {
    "external, boosted": {"balance": Univariate("external")},
    **SPLIT_METHODS,
    "pooled forest, level 0.005": {"balance": pooled("forest", 0.005)},
    "pooled forest, level 0.025": {"balance": pooled("forest", 0.025)},
    "pooled, both learners": {"balance": pooled(["forest", "boosted"], 0.005)},
}


def analyses(methods):
    return {
        f"{name}: {alternative}": partial(
            Analysis, model=MODEL, alternative=alternative, **settings
        )
        for name, settings in methods.items()
        for alternative in ("two-sided", "greater")
    }


def leaky(study):
    """A fault for the simulation to catch: the forest is trained on the treatments it tests."""
    x = study.covariates(COVARIATES)
    fitted = fit_learner(RandomForestClassifier(), x, study.treatment).predict_proba(x)[:, 1]
    return Analysis(study, MODEL, balance=Univariate(Propensity(study.to_rows(fitted))))


def main():
    options = parse_options(__doc__, runs=2000)
    cells = []
    for name, truth in TRUTHS.items():
        generator = WithPredictions(
            NullDraws(DESIGN, truth),
            prognostic=True,
            regressor=LinearRegression(),
            external=DESIGN,
            external_learner=boosted(),
        )
        cells.append(
            run_cell(options, "sharp size", generator, analyses(FIXED | LEARNED), truth=name)
        )
    table = pd.concat(cells)
    table[["analysis", "alternative"]] = table["analysis"].str.split(": ", expand=True)
    sizes = table.pivot_table(
        "rejected_or_falsified", "analysis", ["truth", "alternative"], sort=False
    )
    show("Size at 0.05", sizes)
    report_size(table, options.runs)

    draws = NullDraws(DESIGN, TRUTHS["worst case"])
    fault = run_cell(options, "sharp fault", draws, {"forest, not cross-fitted": leaky})
    show("An invalid analysis", fault.set_index("analysis")[["rejected_or_falsified", "failed"]])


if __name__ == "__main__":
    main()
