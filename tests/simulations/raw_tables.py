"""Unmatched tables of 500 units, on which whole pipelines are compared."""

import attrs
import numpy as np
import pandas as pd
from scipy.special import expit

from toolkit.simulation import PaperDesign

UNITS = 500
# Each design's true hidden bias, and the gamma at which its power is measured.
DESIGNS = {
    "paper 1": (1, 14),
    "30 covariates": (1, 6),
    "hidden bias 2": (2, 14),
    "paper 2": (1, 14),
    "randomized": (1, 14),
    "few treated": (1, 8),
    "heavy tails": (1, 6),
    "0/1 outcome": (1, 2),
    "hidden bias 5": (5, 14),
}


@attrs.frozen
class RawTable:
    """Its column y has no effect, and y1 has one of a standard deviation, or of log odds 1.5."""

    design: str

    def __call__(self, rng):
        frame = PaperDesign(model=1 + (self.design == "paper 2"), effect=0).unmatched(rng)
        x = frame.filter(like="x").to_numpy()
        z, y = frame["z"], frame["y"]
        smooth = x[:, 0] + np.abs(x[:, 1]) + 0.2 * x[:, 4] + np.sin(x[:, 2])
        logit = 0.5 * (x[:, 0] + x[:, 4]) + 0.4 * x[:, 1] ** 2 + 0.3 * x[:, 2] * x[:, 3]
        noise, chance = rng.standard_normal(UNITS), rng.random(UNITS)
        if self.design == "randomized":
            z = chance < 0.35
        elif self.design == "30 covariates":
            x = rng.standard_normal((UNITS, 30))
            z = chance < expit(-0.8 + 0.2 * x[:, :20].sum(axis=1))
            y = 0.25 * x[:, 5:].sum(axis=1) + 0.5 * np.abs(x[:, 5]) + noise
        elif self.design == "few treated":
            z, y = chance < expit(logit - 3.3), smooth + noise
        elif self.design == "heavy tails":
            z, y = chance < expit(logit - 1.2), smooth + rng.standard_t(2.5, UNITS)
        elif self.design == "0/1 outcome":
            z, y = chance < expit(logit - 1.2), smooth - 1.5 + rng.logistic(size=UNITS)
        elif self.design.startswith(
            "hidden"
        ):  # The bias follows the outcome's noise, at its worst.
            hidden = np.log(DESIGNS[self.design][0]) * ((noise > 0) - 0.5)
            z, y = chance < expit(logit - 1 + hidden), smooth + noise
        z = np.asarray(z, dtype=int)
        if self.design == "0/1 outcome":
            y, y1 = 1.0 * (y > 0), 1.0 * (y + 1.5 * z > 0)
        else:
            y1 = y + (2.0 if self.design == "heavy tails" else np.std(y)) * z
        columns = {f"x{j + 1}": column for j, column in enumerate(x.T)}
        return pd.DataFrame(columns | {"z": z, "y": y, "y1": y1})
