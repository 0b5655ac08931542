"""Reproduce the power study of Heng, Shen and Wang, and compare pooled cross-fitting with it.

python -m tests.simulations.paper
"""

from functools import partial

import numpy as np
import pandas as pd

from tests.simulations.command import parse_options, run_cell, show
from tests.simulations.learned import SPLIT_METHODS, WithPredictions, pooled
from toolkit import Analysis
from toolkit.simulation import PaperDesign
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum

SETTINGS = ("1,1", "1,2", "2,1", "2,2", "3,1", "3,2")  # Model, scenario.
IN_FULL = ("1,1", "2,1")  # Where the costlier rows are run too.

# By units, gamma and analysis. At gammas 2 and 3 the figure is the share falsified.
PUBLISHED = {
    (500, 7, "conventional, split"): (0.453, 0.645, 0.579, 0.860, 0.502, 0.781),
    (500, 7, "boosted, split"): (0.494, 0.691, 0.827, 0.939, 0.635, 0.848),
    (500, 7, "forest, split"): (0.515, 0.718, 0.822, 0.947, 0.649, 0.857),
    (500, 7, "both learners, split"): (0.502, 0.701, 0.812, 0.938, 0.628, 0.846),
    (500, 7, "forest, split, adjusted"): (0.692, 0.839, 0.920, 0.985, 0.789, 0.929),
    (500, 8, "conventional, split"): (0.216, 0.361, 0.325, 0.668, 0.263, 0.520),
    (500, 8, "boosted, split"): (0.246, 0.399, 0.579, 0.812, 0.350, 0.595),
    (500, 8, "forest, split"): (0.255, 0.409, 0.571, 0.815, 0.372, 0.622),
    (500, 8, "prognostic, split"): (0.216, 0.361, 0.325, 0.668, 0.263, 0.521),
    (500, 8, "external forest"): (0.785, 0.923, 0.969, 0.999, 0.898, 0.983),
    (1000, 10, "conventional, split"): (0.364, 0.652, 0.554, 0.909, 0.451, 0.804),
    (1000, 10, "forest, split"): (0.533, 0.780, 0.943, 0.995, 0.739, 0.940),
    (500, 2, "forest, split"): (0.816, 0.760, 1.000, 0.998, 0.984, 0.969),
    (500, 3, "forest, split"): (0.189, 0.140, 0.935, 0.829, 0.633, 0.485),
}
METHODS = {
    **SPLIT_METHODS,
    "external forest": {"balance": Univariate("external", level=0.025)},
    "all sets, no constraint": {},
    "pooled, level 0.025": {"balance": pooled("forest", 0.025)},
    "pooled, level 0.005": {"balance": pooled("forest", 0.005)},
}
COMPARED = (
    "forest, split",
    "all sets, no constraint",
    "pooled, level 0.025",
    "pooled, level 0.005",
)


def run_setting(options, units, setting):
    model, scenario = map(int, setting.split(","))
    design = PaperDesign(model=model, scenario=scenario, units=units)
    in_full = units == 500 and setting in IN_FULL
    rows = [(gamma, method) for n, gamma, method in PUBLISHED if n == units]
    rows += [
        (gamma, method) for gamma in ((7, 8, 10) if units == 500 else (10,)) for method in COMPARED
    ]
    analyses = {
        f"{gamma}: {method}": partial(Analysis, model=Rosenbaum(gamma), **METHODS[method])
        for gamma, method in rows
        if in_full or method not in ("prognostic, split", "external forest")
    }
    generator = WithPredictions(design, prognostic=in_full, external=design if in_full else None)
    table = run_cell(options, "paper", generator, analyses, units=units, setting=setting)
    names = table["analysis"].str.split(": ")
    table = table.assign(gamma=names.str[0].astype(int), analysis=names.str[1])
    return table.assign(ours=np.where(table["gamma"] <= 3, table["falsified"], table["rejected"]))


def plot(ours, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    styles = [("#777777", "s"), ("#D55E00", "D"), ("#56B4E9", "^"), ("#0072B2", "o")]
    places = np.arange(len(SETTINGS))
    for ax, gamma in zip(axes, (8, 10), strict=True):
        for k, (method, (colour, marker)) in enumerate(zip(COMPARED, styles, strict=True)):
            ax.plot(
                places + 0.15 * (k - 1.5),
                ours.loc[500, gamma, method],
                marker,
                color=colour,
                label=method,
            )
        if published := PUBLISHED.get((500, gamma, COMPARED[0])):
            ax.plot(
                places - 0.225, published, "k_", markersize=14, label="forest, split: published"
            )
        ax.set_xticks(places, SETTINGS)
        ax.set(title=rf"$\Gamma$ = {gamma}", xlabel="Model, scenario", ylim=(0, 1.03))
        ax.grid(axis="y", color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Power, 500 units")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=110)


def main():
    options = parse_options(__doc__, runs=500)
    cells = [(500, setting) for setting in SETTINGS] + [(1000, setting) for setting in IN_FULL]
    table = pd.concat(run_setting(options, *cell) for cell in cells)
    keys = ["units", "gamma", "analysis"]
    ours = table.pivot(index=keys, columns="setting", values="ours")
    published = pd.DataFrame(PUBLISHED, index=SETTINGS).T.rename_axis(keys)
    beside = ours.loc[published.index]
    both = beside.map("{:.3f}".format) + published.map(" ({:.3f})".format)
    show("Ours (published)", both.where(beside.notna()))
    show(
        "Largest distance from the paper",
        (beside - published).abs().max(axis=1).to_frame("distance"),
    )
    compared = ours[ours.index.isin(COMPARED, level="analysis")].query("gamma > 3")
    show("Pooled cross-fitting, on the same data", compared)
    print(f"\n{table['failed'].sum()} failed analyses.")
    plot(ours, "power.png")


if __name__ == "__main__":
    main()
