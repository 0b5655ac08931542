"""Drawing. Each function takes an Axes or makes one, returns it, and changes no global setting."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from toolkit.inference.result import Result
from toolkit.markup import Latex, one_line
from toolkit.program.program import Status
from toolkit.study.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STYLES = [("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"), ("-", "v"), ("--", "p"), (":", "*")]
_LABELS = {
    "gamma": r"Largest hidden bias $\Gamma$",
    "gamma_bar": r"Average hidden bias $\bar\Gamma$",
}
_SMALLEST_PVALUE = 1e-4
_OFTEN = 0.1  # A share of falsified runs that explains a visible loss of power.


def plot_pvalues(table: Any, parameter: str, alpha: float, ax: Axes | None) -> Axes:
    ax, table = ensure_axes(ax), table.sort_values(parameter)
    for prefix, label, colour, style in analyses_of(table):
        pvalues = table[prefix + "pvalue"].clip(lower=1e-300)
        ax.plot(table[parameter], pvalues, style, color=colour, label=label, marker=_dot(table))
    largest = table.filter(like="pvalue").max(axis=None)
    pvalue_axis(ax, alpha, is_cut=not largest < _SMALLEST_PVALUE)
    return _finish_curve(ax, table, parameter)


def pvalue_axis(ax: Axes, alpha: float, *, is_cut: bool) -> float:
    """Set up the axis of p-values, and give the one at which it is cut off, if it is."""
    least = min(_SMALLEST_PVALUE, alpha / 10)
    ax.axhline(alpha, color=GREY, linewidth=1, linestyle=":", label=rf"$\alpha$ = {alpha:g}")
    ax.set_yscale("log")
    if is_cut:
        ax.set_ylim(least, 1.2)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylabel("Worst-case p-value")
    return least


def plot_intervals(table: Any, parameter: str, confidence_level: float, ax: Axes | None) -> Axes:
    ax, table = ensure_axes(ax), table.sort_values(parameter)
    for prefix, label, colour, style in analyses_of(table):
        ends = table[[prefix + "low", prefix + "high"]].replace([np.inf, -np.inf], np.nan)
        lines = ax.plot(table[parameter], ends, style, color=colour, marker=_dot(table))
        lines[0].set_label(label)
    ax.axhline(0, color=GREY, linewidth=1, linestyle=":")
    bottom, top = ax.get_ylim()
    # An unbounded interval runs off the edge of the plot.
    low, high = (table[end].clip(bottom, top) for end in ("low", "high"))
    ax.fill_between(table[parameter], low, high, color=BLUE, alpha=0.15, linewidth=0)
    ax.set(ylim=(bottom, top), ylabel=f"Effect: {100 * confidence_level:g}% confidence interval")
    return _finish_curve(ax, table, parameter)


def plot_quantiles(table: Any, confidence_level: float, ax: Axes | None) -> Axes:
    if table["low"].isna().all():
        raise ValueError(
            "The model is falsified, so it gives no limits. Try a parameter above "
            "residual_sensitivity_value()."
        )
    ax, table = ensure_axes(ax), table.sort_values("quantile")
    for end, label, colour in [("low", "Lower limit", BLUE), ("high", "Upper limit", ORANGE)]:
        if len(rows := table[np.isfinite(table[end])]):
            ax.plot(rows["quantile"], rows[end], "o", color=colour, label=label, clip_on=False)
    ax.axhline(0, color=GREY, linewidth=1, linestyle=":", label="No effect")
    bottom, top = ax.get_ylim()
    # A lower limit holds for every later quantile too, and an upper one for every earlier one.
    edges = np.concatenate([[0], table["quantile"], [1]])
    low = np.append(bottom, table["low"].clip(bottom, top))
    high = np.append(table["high"].clip(bottom, top), top)
    ax.stairs(high, edges, baseline=low, fill=True, color=BLUE, alpha=0.15, linewidth=0)
    ax.set(xlim=(0, 1), ylim=(bottom, top), xlabel="Quantile of the units' effects")
    ax.set_ylabel(f"Effect: {100 * confidence_level:g}% simultaneous limits")
    ax.legend(framealpha=0.9, edgecolor="none")
    return ax


def plot_frontier(table: Any, parameter: str, alpha: float, least: float, ax: Axes | None) -> Axes:
    first = table.columns[0]
    ax, table = ensure_axes(ax), table.sort_values(first)
    grid, values = table[first], table[parameter].to_numpy()
    finite = np.isfinite(values)
    span = values[finite].max() - least if finite.any() else np.ptp(grid)
    top = least + (1.3 * span or 1)
    label = f"p-value = {alpha:g}"
    ax.plot(grid[finite], values[finite], "o-", color=BLUE, markersize=3, label=label)
    label, ceiling = "Null rejected, unless falsified", np.minimum(values, top)
    ax.fill_between(grid, least, ceiling, color=BLUE, alpha=0.18, linewidth=0, label=label)
    ax.margins(x=0)
    ax.set(xlabel=axis_label(first), ylabel=axis_label(parameter))
    ax.set_ylim(least, top)
    ax.legend(frameon=False)
    return ax


def plot_power(table: Any, against: str, other: str | None, ax: Axes | None) -> Axes:
    """Colours tell the analyses apart, and line styles the values of the `other` column."""
    ax, table = ensure_axes(ax), table.assign(hollow=table["falsified"] > _OFTEN)
    colours = dict(zip(table["analysis"].unique(), cycle(_COLOURS)))
    levels = table[other] if other else np.zeros(len(table))
    styles = dict(zip(np.unique(levels), cycle(_STYLES)))
    for (name, level), rows in table.groupby(["analysis", levels], sort=False):
        rows, colour, (line, marker) = rows.sort_values(against), colours[name], styles[level]
        x, power, hollow = rows[against], rows["power"], rows["hollow"]
        ax.vlines(x, power - 2 * rows["power_se"], power + 2 * rows["power_se"], colour, lw=0.8)
        ax.plot(x, power, color=colour, linestyle=line, marker=marker, markersize=5)
        ax.scatter(x[hollow], power[hollow], 30, "white", marker=marker, ec=colour, zorder=3)
    for name, colour in colours.items():
        ax.plot([], [], color=colour, linewidth=4, label=literal(name))
    for level, (line, marker) in styles.items() if other else ():
        ax.plot([], [], line, color=GREY, marker=marker, label=f"{other} = {level:,.7g}")
    if table["hollow"].any():
        ax.scatter([], [], 30, "white", ec=GREY, label=f"Over {_OFTEN:.0%} falsified")
    if against == "size":
        sizes = np.unique(table["size"])
        ax.set_xscale("log")
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
        ax.set_xticks([], minor=True)
    label = "Size of the study" if against == "size" else axis_label(against)
    ax.set(xlabel=label, ylabel="Power", ylim=(-0.03, 1.03))
    ax.grid(axis="y", color="0.92")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_probabilities(study: Study, result: Result, plain: Result, ax: Axes | None) -> Axes:
    if result.status is Status.FALSIFIED:
        raise ValueError(
            "The model is falsified, so it has no worst case. Try a parameter above "
            "residual_sensitivity_value()."
        )
    if study.assignment_design.doses(study) is not None:
        raise ValueError(
            "This plot shows chances of treatment, and doses have none. Each unit's mean dose at "
            "the worst case is in test().probabilities."
        )
    ax = ensure_axes(ax)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle=":", label="Unchanged")
    for arm, label, colour in [(False, "Controls", ORANGE), (True, "Treated", BLUE)]:
        rows = study.rows[study.treatment == arm]
        # Worst cases take few distinct values, so equal points merge into one larger disc.
        points = np.column_stack([plain.probabilities[rows], result.probabilities[rows]])
        places, counts = np.unique(points.round(2), axis=0, return_counts=True)
        area = 5 + 3000 * counts / len(study)
        ax.scatter(places[:, 0], places[:, 1], area, color=colour, alpha=0.45, linewidth=0)
        ax.scatter([], [], 40, color=colour, alpha=0.45, linewidth=0, label=label)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect="equal")
    ax.set(xlabel="No constraint", ylabel="With balance constraint")
    ax.set_title("Worst-case chance of treatment (area shows units)", fontsize="medium")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def ensure_axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object) -> str:
    """Escape a user's name, so that matplotlib draws it as it stands."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return Latex().text(str(name))
    text = one_line(str(name)).replace("$", r"\$")
    # A legend passes over a label that begins with an underscore.
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def axis_label(parameter: str) -> str:
    return _LABELS.get(parameter) or literal(parameter)


def analyses_of(table: Any) -> list[tuple[str, str, str, str]]:
    """The column prefix, label, colour and line style of each analysis in a curve."""
    if "unconstrained_pvalue" not in table:
        return [("", "No constraint", BLUE, "-")]
    return [
        ("unconstrained_", "No constraint", ORANGE, "--"),
        ("", "With balance constraint", BLUE, "-"),
    ]


def _dot(table: Any) -> str:
    return "." if len(table) < 15 else ""


def _finish_curve(ax: Axes, table: Any, parameter: str) -> Axes:
    falsified = table[parameter][table["status"] == Status.FALSIFIED]
    if len(falsified):
        label = "Falsified by the balance test"
        ax.axvspan(falsified.min(), falsified.max(), color="0.9", zorder=0, label=label)
    ax.margins(x=0)
    ax.set_xlabel(axis_label(parameter))
    ax.legend(framealpha=0.9, edgecolor="none")
    return ax
