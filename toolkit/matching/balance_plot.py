"""The plot of a balance table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from toolkit.reports.plots import BLUE, GREY, ORANGE, ensure_axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_balance(table: Any, ax: Axes | None) -> Axes:
    ax, places = ensure_axes(ax), np.arange(len(table))[::-1]
    before, after = table["before"].abs(), table["after"].abs()
    ax.hlines(places, before, after, color="0.85", zorder=0)
    ax.plot(before, places, "o", color=ORANGE, markerfacecolor="white", label="Before matching")
    ax.plot(after, places, "o", color=BLUE, label="After matching", clip_on=False)
    ax.axvline(0.1, color=GREY, linewidth=1, linestyle=":")
    ax.set_yticks(places, [literal(name) for name in table["covariate"]])
    ax.set(xlabel="Absolute standardized difference", xlim=(0, None), ylim=(-0.6, len(table) - 0.4))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax
