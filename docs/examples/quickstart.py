"""A balance-informed sensitivity analysis of a simulated study. Saves quickstart.png."""

import numpy as np

from toolkit import Analysis
from toolkit.simulation import PaperDesign
from toolkit_balance import CrossFit
from toolkit_models import Rosenbaum

study = PaperDesign(model=2, units=1000)(rng=0)  # Simulated, and fully matched on x1 to x5
analysis = Analysis(study, Rosenbaum(gamma=10), balance=CrossFit(["x1", "x2", "x3", "x4", "x5"]))

print(analysis.summary())
print("\n95% confidence interval at gamma 10:", analysis.confidence_interval())

ax = analysis.curve(np.linspace(1, 20, 96)).plot()
ax.figure.savefig("quickstart.png", dpi=110)
print("Saved the curve to quickstart.png.")
