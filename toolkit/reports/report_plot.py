"""The plot of a report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from toolkit.reports import plots
from toolkit.reports.findings import Findings
from toolkit.reports.narrative import parameter_figure
from toolkit.reports.plan import Plan
from toolkit.reports.ranges import joined

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_report(plan: Plan, analyses: Sequence[Findings], table: Any, ax: Axes | None) -> Axes:
    found = analyses[0]
    if found.parameter is None:
        raise ValueError(f"{type(plan.model).__name__} has no parameter to plot against.")
    ax, values = plots.ensure_axes(ax), table[found.parameter].to_numpy()
    if any(point.effects.pieces for each in analyses for point in each.points):
        _intervals(ax, plan, analyses, table)
    else:
        plots.plot_pvalues(table, found.parameter, plan.alpha, ax)
    if math.isfinite(found.value):
        # A value far beyond the table would squeeze it, so only the legend gives that.
        is_near = found.value - values.max() <= 2 * np.ptp(values) or len(values) == 1
        label = f"Sensitivity value {parameter_figure(found.value)}"
        if is_near:
            ax.axvline(found.value, color="black", linewidth=1, linestyle="--", label=label)
        else:
            ax.plot([], [], " ", label=f"{label}, off the plot")
    ax.margins(x=0.06)
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small")
    return ax


def _intervals(ax: Axes, plan: Plan, analyses: Sequence[Findings], table: Any) -> None:
    """Draw each confidence set as a thin line, and the estimates as a thick one."""
    from matplotlib.transforms import offset_copy

    name, effect = str(analyses[0].parameter), plan.null.null.effect
    effects = [point.effects for found in analyses for point in found.points]
    ends = [
        end for e in effects for piece in (*(e.pieces or ()), e.estimates or ()) for end in piece
    ]
    low, high = (pick([effect, *filter(math.isfinite, ends)]) for pick in (min, max))
    margin = 0.1 * (high - low) or 1.0
    limits = low - margin, high + margin
    for k, (_, label, colour, _) in enumerate(reversed(plots.analyses_of(table))):
        beside = offset_copy(ax.transData, ax.figure, 8 * k - 4 * (len(analyses) - 1), 0, "points")  # type: ignore[arg-type]
        style: dict[str, Any] = {"color": colour, "transform": beside, "solid_capstyle": "butt"}
        for x, point in zip(table[name], analyses[k].points, strict=True):
            for piece in joined(point.effects.pieces or []):
                ax.plot([x, x], np.clip(piece, *limits), linewidth=1.2, **style)
                for end, y, arrow in zip(piece, np.clip(piece, *limits), "v^", strict=True):
                    ax.plot(x, y, "_" if math.isfinite(end) else arrow, clip_on=False, **style)
            if point.effects.estimates:
                ys = np.clip(point.effects.estimates, *limits)
                ax.plot([x, x], ys, "s-", linewidth=5, markersize=4, **style)
            if point.is_falsified:
                middle = sum(limits) / 2
                ax.text(x, middle, "falsified", color=colour, transform=beside, **_UPRIGHT)
        shown = label if plan.balance else "Estimates, within the interval"
        ax.plot([], [], color=colour, linewidth=5, label=shown)
    ax.axhline(effect, color=plots.GREY, linewidth=1, linestyle=":", label="The null's effect")
    ax.update_datalim([(x, effect) for x in table[name]])
    ax.set(xlabel=plots.axis_label(name), ylim=limits)
    ax.set_ylabel(f"Effect: estimates and {plan.confidence} interval")


_UPRIGHT: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "center", "fontsize": "small"}
