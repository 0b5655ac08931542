"""Benchmarks for gamma, beside what happens when the covariate really is left out.

python -m tests.simulations.gamma_benchmarks
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.simulations.command import show
from toolkit import Analysis, Study, gamma_benchmarks, silenced
from toolkit_models import Rosenbaum

RUNS, UNITS = 200, 2000
# From the other covariate and some noise to the one left out, and its effect on the log odds.
OMITTED = {
    "0/1, odds ratio 3": (lambda x, noise: 1.0 * (noise > 0), np.log(3)),
    "0/1 and rare, odds ratio 3": (lambda x, noise: 1.0 * (noise > 1.75), np.log(3)),
    "normal": (lambda x, noise: noise, 0.5),
    "normal, correlation 0.9": (lambda x, noise: 0.9 * x + 0.19**0.5 * noise, 0.5),
    "lognormal": (lambda x, noise: np.exp(noise), 0.25),
    "no bearing on treatment": (lambda x, noise: noise, 0.0),
}


def run(omit, slope, rng):
    """The outcome is the omitted covariate itself, which is the worst that it could be."""
    x = np.sort(rng.normal(size=UNITS))
    u = omit(x, rng.normal(size=UNITS))
    frame = {"x": x, "u": u, "z": rng.random(UNITS) < expit(0.5 * x + slope * u - 1)}
    table = gamma_benchmarks(frame, "z", ["x", "u"]).to_frame().set_index("covariate").loc["u"]
    study = Study.from_arrays(frame["z"], u, np.arange(UNITS) // 2)  # Pairs that are alike in x.
    gaps = np.abs(u[::2] - u[1::2])
    analysis = Analysis(study, Rosenbaum(1), alternative="greater")
    return {
        "true gamma": np.exp(slope * np.quantile(gaps[gaps > 0], 0.95)),
        "benchmark": table["gamma"],
        "above chance": table["gamma"] > table["by_chance"],
        "rejects at the benchmark": bool(analysis.at(gamma=table["gamma"]).decide()),
    }


def main():
    rng, rows = np.random.default_rng(0), {}
    for name, design in OMITTED.items():
        with silenced():
            runs = pd.DataFrame([run(*design, rng) for _ in range(RUNS)])
        rows[name] = {
            c: runs[c].mean() if runs[c].dtype == bool else runs[c].median() for c in runs
        }
    show("Medians and shares", pd.DataFrame(rows).T.rename_axis("covariate left out"))


if __name__ == "__main__":
    main()
