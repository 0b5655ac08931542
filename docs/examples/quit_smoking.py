"""Does quitting smoking cause weight gain? A real study, from the raw table to the report.

The data are from the NHANES I Epidemiologic Follow-up Study of the US National Center for Health
Statistics, as prepared by Hernan and Robins and packaged in causaldata, which the "examples" extra
installs. Saves quit-smoking-balance.png, quit-smoking.png and quit-smoking.tex.
"""

from pathlib import Path

from causaldata import nhefs

from toolkit import Analysis, SharpNull, Study, gamma_benchmarks
from toolkit.matching import block, full_match, propensity_scores, standardized_differences
from toolkit.scores import Targeted
from toolkit_models import CovariateAdaptive, Rosenbaum

# 1. The table
numbers = {"age": "age", "wt71": "weight", "smokeintensity": "cigarettes", "smokeyrs": "years"}
labels = {
    "sex": ["male", "female"],
    "race": ["white", "other"],
    "education": ["8th grade", "some high school", "high school", "some college", "college"],
    "exercise": ["much", "moderate", "little"],
    "active": ["very", "moderately", "not"],
}
covariates = [*numbers.values(), *labels]
frame = nhefs.load_pandas().data.rename(columns=numbers | {"qsmk": "quit", "wt82_71": "gain"})
for column, names in labels.items():
    frame[column] = frame[column].cat.rename_categories(names)
frame = frame[["seqn", "quit", "gain", *covariates]].copy()

# 2. The design
frame["block"] = block(frame, covariates, size=32)
frame["e"] = propensity_scores(frame, "quit", covariates)
study = Study.from_frame(frame, "quit", "gain", "block", unit="seqn", drop_missing=True)

weighed = frame.dropna(subset="gain")
balance = standardized_differences(weighed, "quit", covariates, "block")
balance.plot().figure.savefig("quit-smoking-balance.png", dpi=110)
print(balance.to_frame()[["before", "after"]].abs().max().round(2).to_dict())

# 3. A conventional analysis
matched = weighed.assign(set=full_match(weighed, "quit", covariates, caliper=0.2))
sets = Study.from_frame(matched, "quit", "gain", "set")
conventional = Analysis(sets, Rosenbaum(1), null=SharpNull(scores="huber"))
row = conventional.report().to_frame().iloc[0]
print(f"estimate {row.estimate_low:.1f} kg, sensitivity value {row.sensitivity_value:.2f}")

# 4. The report
null = SharpNull(
    scores=Targeted("rank"), covariates=covariates, regressor="flexible", tail="accurate"
)
analysis = Analysis(study, CovariateAdaptive(1, "e"), null=null)
benchmarks = gamma_benchmarks(frame, "quit", [*covariates, ["age", "years"]])
report = analysis.report([1, 2, 3], benchmarks=benchmarks)
report.plot().figure.savefig("quit-smoking.png", dpi=110)
Path("quit-smoking.tex").write_text(report.to_latex())
print(report)
