"""The plot of a report. Its few gammas are not joined, as a line would suggest false values."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from toolkit.reports import plots
from toolkit.reports.findings import Findings, Point
from toolkit.reports.narrative import parameter_figure
from toolkit.reports.plan import Plan
from toolkit.reports.ranges import joined
from toolkit.tables import Tabular

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Draw = Callable[..., object]  # Takes heights and the options of Axes.plot, at one gamma.
_UPRIGHT: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "center", "fontsize": "small"}
_LONGEST_LABEL = 30


def plot_report(
    plan: Plan,
    analyses: Sequence[Findings],
    table: Any,
    benchmarks: Tabular | None,
    ax: Axes | None,
) -> Axes:
    from matplotlib.transforms import ScaledTranslation

    name, value = analyses[0].parameter, analyses[0].value
    if name is None:
        raise ValueError(f"{type(plan.model).__name__} has no parameter to plot against.")
    ax, values = plots.ensure_axes(ax), table[name].to_numpy()
    has_intervals = any(point.effects.pieces for each in analyses for point in each.points)
    show = _intervals(ax, plan, analyses) if has_intervals else _pvalues(ax, plan.alpha)
    middle = ax.transData.inverted().transform(ax.transAxes.transform((0, 0.5)))[1]
    for k, (_, label, colour, _) in enumerate(reversed(plots.analyses_of(table))):
        inches = 0.12 * (k - (len(analyses) - 1) / 2)
        beside = ax.transData + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans)
        style: dict[str, Any] = {"color": colour, "transform": beside, "clip_on": False}
        for x, point in zip(values, analyses[k].points, strict=True):
            if point.is_falsified:
                ax.text(x, middle, "falsified", **style, **_UPRIGHT)
            else:
                show(point, partial(_at, ax, x, **style))
        if plan.balance:
            ax.plot([], [], "s", color=colour, label=label)

    marks = []
    if math.isfinite(value):
        marks.append((value, f"Sensitivity value {parameter_figure(value)}", "black", "--"))
    if benchmarks is not None:
        row = next(iter(benchmarks))
        words = row["covariate"]
        words = words if len(words) <= _LONGEST_LABEL else f"{words[: _LONGEST_LABEL - 3]}..."
        marks.append((row["gamma"], f"Largest benchmark: {plots.literal(words)}", "#009E73", "-."))
    shown = [*values]
    for x, label, colour, line in marks:
        # A mark far beyond the table would squeeze it, so only the legend has that.
        if x - values.max() <= (2 * np.ptp(values) or 2 * abs(values.max())):
            ax.axvline(x, color=colour, linewidth=1, linestyle=line, label=label)
            shown.append(x)
        else:
            ax.plot([], [], ">", color=colour, label=f"{label}, off the plot")
    margin = 0.06 * np.ptp(shown) or 0.5
    ax.set(xlabel=plots.axis_label(name), xlim=(min(shown) - margin, max(shown) + margin))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small")
    return ax


def _at(ax: Axes, x: float, heights: Any, shape: str, **style: Any) -> None:
    ax.plot(np.full(np.shape(heights), x), heights, shape, solid_capstyle="butt", **style)


def _pvalues(ax: Axes, alpha: float) -> Callable[[Point, _Draw], None]:
    least = plots.pvalue_axis(ax, alpha, is_cut=True)

    def show(point: Point, draw: _Draw) -> None:
        pvalue = point.result.pvalue
        draw([max(pvalue, least)], "v" if pvalue < least else "o")

    return show


def _intervals(
    ax: Axes, plan: Plan, analyses: Sequence[Findings]
) -> Callable[[Point, _Draw], None]:
    effect, effects = plan.null.null.effect, [p.effects for each in analyses for p in each.points]
    ranges = [piece for each in effects for piece in (*(each.pieces or ()), each.estimates or ())]
    ends = [effect, *(end for piece in ranges for end in piece if math.isfinite(end))]
    margin = 0.1 * np.ptp(ends) or 1.0
    limits = min(ends) - margin, max(ends) + margin
    ax.axhline(effect, color=plots.GREY, linewidth=1, linestyle=":", label="The null's effect")
    ax.set(ylim=limits, ylabel=f"Estimates (thick) and {plan.confidence} interval")

    def show(point: Point, draw: _Draw) -> None:
        pieces, estimates = joined(point.effects.pieces or []), point.effects.estimates
        for piece in pieces:
            draw(np.clip(piece, *limits), "-", linewidth=1.2)
            for end, arrow in zip(piece, "v^", strict=True):
                draw(np.clip([end], *limits), "_" if math.isfinite(end) else arrow)
        if estimates:
            # The estimates' hull must not hide a gap in the confidence set.
            for low, high in pieces if len(pieces) > 1 else [estimates]:
                part = max(low, estimates.low), min(high, estimates.high)
                if part[0] <= part[1]:
                    draw(np.clip(part, *limits), "-", linewidth=5)
            # A square shows an estimate that is one point, and would hide an infinite end's arrow.
            draw([end for end in estimates if math.isfinite(end)], "s", markersize=4)

    return show
