"""The manual's first analysis, of 500 simulated pairs. Saves quickstart.png."""

import numpy as np

from toolkit import Analysis, Study
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum

rng = np.random.default_rng(0)
severity = np.sort(rng.normal(size=(500, 2)))  # One row a pair, the sicker patient second.
untreated = rng.normal(size=(500, 2)) - severity  # The sicker recover less,
sicker_is_treated = rng.random(500) < 2 / 3  # and are treated twice as often.
treated = np.column_stack([~sicker_is_treated, sicker_is_treated])
frame = {
    "pair": np.arange(500).repeat(2),
    "severity": severity.ravel(),
    "treated": treated.ravel(),
    "recovery": (untreated + treated).ravel(),  # The true effect is 1.
}

study = Study.from_frame(frame, treatment="treated", outcome="recovery", sets="pair")
analysis = Analysis(study, Rosenbaum(gamma=2), balance=Univariate("severity"))
print(analysis.report([1, 2, 3]))

ax = analysis.curve(np.linspace(1, 3.5, 126)).plot()
ax.figure.savefig("quickstart.png", dpi=110)
print("\nSaved the curve to quickstart.png.")
