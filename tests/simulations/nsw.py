"""The treated of an experiment against a survey's controls, beside the experiment's estimate.

python -m tests.simulations.nsw
"""

import pandas as pd
from causaldata import cps_mixtape, nsw_mixtape

from tests.simulations.command import show
from toolkit import Analysis, NeymanNull, SharpNull, Study
from toolkit.matching import block, full_match, propensity_scores
from toolkit.scores import Targeted
from toolkit_models import CovariateAdaptive, Rosenbaum

NAMES = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
FLEXIBLE = {"covariates": NAMES, "regressor": "flexible"}
ANALYSES = {
    "recommended": ("block", SharpNull(scores=Targeted("rank"), tail="accurate", **FLEXIBLE)),
    "the same, with mean scores": ("block", SharpNull(**FLEXIBLE)),
    "full match, weak null, all units": ("match", NeymanNull()),
    "the same, for the treated": ("match", NeymanNull(weights="treated")),
    "the same, adjusted": ("match", NeymanNull(weights="treated", covariates=NAMES)),
}


def main():
    nsw, cps = nsw_mixtape.load_pandas().data, cps_mixtape.load_pandas().data
    print(f"The experiment gives {nsw.groupby('treat')['re78'].mean().diff()[1]:.0f}.")
    frame = pd.concat([nsw[nsw["treat"] == 1], cps], ignore_index=True)
    frame["e"] = propensity_scores(frame, "treat", NAMES)
    frame["block"] = block(frame, NAMES, size=32)
    frame["match"] = full_match(frame, "treat", NAMES)
    rows = {}
    for name, (sets, null) in ANALYSES.items():
        model = CovariateAdaptive(1, "e") if sets == "block" else Rosenbaum(1)
        analysis = Analysis(Study.from_frame(frame, "treat", "re78", sets), model, null=null)
        rows[name] = [analysis.point_estimates().low, *analysis.confidence_interval()]
    show("At gamma 1", pd.DataFrame(rows, index=["estimate", "low", "high"]).T.round())


if __name__ == "__main__":
    main()
