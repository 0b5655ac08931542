"""The plot of a balance table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from toolkit.arrays import Floats
from toolkit.markup import wrapped
from toolkit.matching.balance_layout import figures, in_words
from toolkit.reports.plots import BLUE, GREY, ORANGE, ensure_axes, literal
from toolkit.tables import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_WIDTH = 48  # Characters.
_FONT, _LINE = 9, 1.25  # Points, and the height of a line in those.
_EMS = 50  # The least width of the axes, in units of the font's size.
_GAP = 0.5  # Lines between two rows.
_HEAD = 2.6  # Lines above the rows.
_DOTS = 0.57  # The share of the width that the dots take. The columns of numbers have the rest.
# Each column's heading, its place among a row's `figures`, and its right edge.
_COLUMNS = [("Treated\nmean", 0, 0.72), ("Control\nmean", 1, 0.86), ("Variance\nratio", 3, 1.0)]


def plot_balance(rows: Sequence[Row], sizes: Mapping[str, float], ax: Axes | None) -> Axes:
    names = (wrapped(str(row["covariate"]), _LABEL_WIDTH) for row in rows)
    labels = [[literal(line.strip()) for line in name] for name in names]
    heights = np.array([len(lines) + _GAP for lines in labels])
    places, lines = heights[::-1].cumsum()[::-1] - heights / 2, heights.sum() + _HEAD
    if ax is None:
        ax = _sized_axes(lines, max(len(line) for label in labels for line in label))
        font = float(_FONT)
    else:  # Smaller type is easier to read than lines that overlap.
        width, height = np.multiply(ax.bbox.size, 72 / ax.figure.dpi)
        font = min(_FONT, width / _EMS, height / (_LINE * lines))

    _draw_differences(ax, rows, places, font)
    ax.set_yticks(places, ["\n".join(label) for label in labels], fontsize=font)
    ax.tick_params(axis="y", length=0, pad=0.7 * font)
    ax.set_ylim(0, lines)
    ax.spines[["top", "right", "left"]].set_visible(False)
    for place, height in zip(places[::2], heights[::2], strict=True):
        ax.axhspan(place - height / 2, place + height / 2, color="0.96", linewidth=0, zorder=-1)

    cells = [figures(row, "after") for row in rows]
    write = partial(ax.text, ha="right", va="center", size=font, transform=ax.get_yaxis_transform())
    for heading, column, right in _COLUMNS:
        write(right, lines - _HEAD / 2, f"{heading} after")
        for place, row in zip(places, cells, strict=True):
            write(right, place, row[column])
    if sizes:
        ax.set_title(f"Effective sample size: {in_words(sizes)}", loc="right", fontsize=font)
    return ax


def _sized_axes(lines: float, characters: int) -> Axes:
    ax = ensure_axes(None)
    inches = 6.2 + 0.6 * _FONT * characters / 72, 1 + _LINE * _FONT * lines / 72
    ax.figure.figure.set_size_inches(inches)
    return ax


def _draw_differences(ax: Axes, rows: Sequence[Row], places: Floats, font: float) -> None:
    """Draw each row's dots. An infinite difference is an arrowhead at the end of the axis."""
    from matplotlib.ticker import MaxNLocator

    before, after = both = np.abs([[row[when] for row in rows] for when in ("before", "after")])
    end = 1.05 * both[np.isfinite(both)].max(initial=0.15)
    ax.hlines(places, *both.clip(max=end), color="0.75", zorder=0)
    for values, label, colour, fill in [
        (before, "Before", ORANGE, "white"),
        (after, "After", BLUE, BLUE),
    ]:
        draw = partial(ax.plot, color=colour, mfc=fill, markersize=0.65 * font, clip_on=False)
        draw(values, places, "o", label=label)
        if (beyond := np.isinf(values)).any():
            draw(np.full(beyond.sum(), end), places[beyond], ">")
    ax.vlines(0.1, 0, places[0] + 1, color=GREY, linewidth=1, linestyle=":")
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, end))
    ax.set(xticks=ticks[ticks <= end], xlim=(0, end / _DOTS))
    ax.spines["bottom"].set_bounds(0, end)
    ax.set_xlabel("Absolute standardized difference", x=_DOTS / 2)
    ax.legend(frameon=False, loc="upper left", ncols=2, fontsize=font, borderaxespad=0)
