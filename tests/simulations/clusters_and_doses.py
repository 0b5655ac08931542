"""Measure how often true nulls are rejected in studies of clusters and of doses.

python -m tests.simulations.clusters_and_doses
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from tests.clusters_and_doses import cluster_study, dose_frame, dose_study
from tests.simulations.command import parse_options, report_size, run_cell, show
from toolkit import Analysis, NeymanNull, SharpNull, Study, silenced
from toolkit_balance import Univariate
from toolkit_models import DoseOdds, StratifiedOdds

# The number of sets, their clusters, their treated clusters, and the spread of the log sizes.
SCHOOLS = {
    "15 pairs": (15, 2, 1, 0.3),
    "50 pairs": (50, 2, 1, 0.3),
    "50 pairs, very unequal": (50, 2, 1, 1.2),
    "20 sets of 2 and 3": (20, 5, 2, 0.6),
    "one stratum of 20 and 20": (1, 40, 20, 0.6),
}
DOSES = {"15 pairs": [2] * 15, "100 pairs": [2] * 100, "30 sets of 4": [4] * 30}


def schools(design, gamma, outcome, rng):
    """Bias favours the schools whose totals are large. Effects, if any, average 0 over pupils."""
    sets, each, treated, spread = SCHOOLS[design]
    sizes = np.ceil(rng.lognormal(2.5, spread, sets * each)).astype(int)
    school = np.repeat(np.arange(len(sizes)), sizes)
    x, noise = rng.normal(size=(2, len(sizes)))[:, school] / 2 + rng.normal(size=(2, len(school)))
    y = x / 2 + noise + rng.normal(size=sets)[school // each] / 2
    y = {"rare": 1.0 * (y > 2.5), "skewed": np.exp(y)}.get(outcome, 10 + y)
    gain = (np.log(sizes) + rng.normal(size=len(sizes)))[school] * (outcome == "varying effects")
    gain -= gain.mean()
    columns = {"set": school // each, "school": school, "z": school % each < treated}
    frame = pd.DataFrame(columns).assign(x=x, y=y)
    study = cluster_study(frame)
    totals = study.clusters.study.sets.centre(study.clusters.scores(y + gain / 2))
    z = study.redrawn(rng, (gamma ** (totals > 0))[study.clusters.index]).treatment
    return cluster_study(frame.assign(z=z, y=y + gain * z))


def doses(design, gamma, outcome, rng):
    """Bias favours the units whose outcomes are above their set's mean."""
    frame = dose_frame(DOSES[design], rng.integers(2**31), effect=0)
    y = {"rare": 1.0 * (frame.y > 1.2), "skewed": np.exp(frame.y)}.get(outcome, frame.y)
    study = dose_study(frame.assign(y=y))
    return study.redrawn(rng, gamma ** (study.sets.centre(study.outcome) > 0))


def analysis(model, null, balance, study):
    return Analysis(study, model, null=null, balance=balance, alternative="greater")


def as_strata(gamma, study):
    with silenced():
        units = Study.from_frame(study.to_frame(), "z", "y", "set")
    return analysis(StratifiedOdds(gamma), SharpNull(tail="normal"), None, units)


def main():
    options, tables = parse_options(__doc__, runs=300), []
    outcomes = ["normal", "skewed", "rare"]
    cells = [
        *product([schools], SCHOOLS, [1.0, 2.0], [*outcomes, "varying effects"]),
        *product([doses], DOSES, [1.0, 3.0], outcomes),
    ]
    for draw, design, gamma, outcome in cells:
        model = (StratifiedOdds if draw is schools else DoseOdds)(gamma)
        nulls = {"sharp": SharpNull()} if outcome != "varying effects" else {}
        nulls |= {"weak": NeymanNull()} if draw is schools else {}
        analyses = {name: partial(analysis, model, null, None) for name, null in nulls.items()}
        if outcome == "normal":
            analyses["constrained"] = partial(analysis, model, SharpNull(), Univariate("x"))
            if draw is schools and gamma == 1:
                analyses["as strata"] = partial(as_strata, gamma)
        labels = {"design": f"{draw.__name__}: {design}", "gamma": gamma, "outcome": outcome}
        generator = partial(draw, design, gamma, outcome)
        tables.append(run_cell(options, "designs", generator, analyses, **labels))
    table = pd.concat(tables).reset_index()
    for how in ("mean", "max"):
        rates = table.pivot_table("rejected_or_falsified", "design", "analysis", how, sort=False)
        show(f"Size at 0.05: the {how} over gammas and outcomes", rates)
    report_size(table[table["analysis"] != "as strata"], options.runs)


if __name__ == "__main__":
    main()
