"""Does starting at a two-year college cost years of education? Four analyses, side by side.

The data are Rouse's (1995), fully matched. Usage: python college.py path/to/college.csv
"""

import argparse

import pandas as pd

from toolkit import Analysis, Study
from toolkit_balance import CrossFit, Split
from toolkit_models import Rosenbaum

COVARIATES = [
    "female", "black", "hispanic", "bytest", "dadsome",
    "dadcoll", "momsome", "momcoll", "fincome", "fincmiss",
]  # fmt: skip

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="the path of college.csv")
parser.add_argument("--rng", type=int, default=0, help="seeds the split and the forests")
arguments = parser.parse_args()

study = Study.from_frame(pd.read_csv(arguments.path), "twoyr", "educ86", "mset")
settings = {"level": 0.025, "rng": arguments.rng}  # The paper's level.
constraints = {
    "All sets, no constraint": None,
    "Split, no constraint": Split(COVARIATES, constrained=False, **settings),
    "Split, with the constraint": Split(COVARIATES, **settings),
    "Pooled cross-fitting": CrossFit(COVARIATES, **settings),
}

for name, balance in constraints.items():
    analysis = Analysis(study, Rosenbaum(gamma=4), balance=balance)
    table = analysis.curve([3.5, 3.75, 4, 4.25], confidence_level=0.95).to_frame()
    print(f"{name}: sensitivity value {analysis.sensitivity_value():.2f}")
    print(table[["gamma", "pvalue", "low", "high"]].round(4).to_string(index=False), end="\n\n")
