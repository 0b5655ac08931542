"""Two evidence factors and their combination, over both factors' gammas."""

from __future__ import annotations

import math
from itertools import product
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from toolkit.inference.truncated_product import truncated_product
from toolkit.program.program import Status
from toolkit.reports.curves import Curve
from toolkit.reports.plots import BLUE, ORANGE, ensure_axes
from toolkit.rounding import pvalue_figure
from toolkit.tables import Row, Tabular
from toolkit.validators import check_probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WEAKEST_FIRST = (Status.FALSIFIED, Status.APPROXIMATE, Status.OPTIMAL)
_SYMBOLS = {"gamma_1": r"$\Gamma_1$", "gamma_2": r"$\Gamma_2$"}
_MOST_LABELS = 10  # Along an axis. A finer grid has no room for its numbers.


def combined_rows(
    curves: tuple[Curve, Curve], parameters: tuple[str, str], truncation: float
) -> list[Row]:
    rows: list[Row] = []
    for first, second in product(*curves):
        pvalues = first["pvalue"], second["pvalue"]
        status = min(first["status"], second["status"], key=_WEAKEST_FIRST.index)
        falsified = status == Status.FALSIFIED
        rows.append(
            {
                f"{parameters[0]}_1": first[parameters[0]],
                f"{parameters[1]}_2": second[parameters[1]],
                "pvalue_1": pvalues[0],
                "pvalue_2": pvalues[1],
                "pvalue": math.nan if falsified else truncated_product(pvalues, truncation),
                "status": status,
            }
        )
    return rows


@attrs.frozen(eq=False, repr=False)
class FactorGrid(Tabular):
    """A row for each pair of gammas, from `EvidenceFactors.grid`."""

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Plot the combined p-values, and mark where they, or a factor's own, are below `alpha`."""
        from matplotlib.colors import ListedColormap, to_rgba
        from matplotlib.patches import Patch

        check_probability("alpha", alpha)
        ax, table = ensure_axes(ax), self.to_frame()
        across, up = table.columns[:2]
        cells = table.drop_duplicates([across, up]).pivot(index=up, columns=across)
        combined = cells["pvalue"]
        first, second = (cells[name].to_numpy() < alpha for name in ("pvalue_1", "pvalue_2"))
        rejected = combined.to_numpy() < alpha
        # Where several of these hold, the last one colours the cell.
        kinds = [
            (f"Not rejected at {alpha:g}", to_rgba("white"), ~rejected),
            ("Rejected, but by neither factor alone", to_rgba(ORANGE, 0.35), rejected),
            ("Rejected, and by one alone", to_rgba(BLUE, 0.2), rejected & (first | second)),
            ("Rejected, and by each alone", to_rgba(BLUE, 0.5), rejected & first & second),
            ("Falsified by a balance test", to_rgba("0.9"), combined.isna().to_numpy()),
        ]
        shown = np.max([k * where for k, (_, _, where) in enumerate(kinds)], axis=0)
        colours = ListedColormap([colour for _, colour, _ in kinds])
        ax.imshow(shown, colours, vmin=0, vmax=len(kinds) - 1, origin="lower", aspect="auto")
        _label(ax, combined, alpha)
        present = [kinds[k] for k in np.unique(shown)]
        keys = [Patch(fc=colour, ec="0.7", label=label) for label, colour, _ in present]
        ax.legend(handles=keys, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        return ax


def _label(ax: Axes, pvalues: Any, alpha: float) -> None:
    for axis, values, factor in [
        (ax.xaxis, pvalues.columns, "Treated against the first control group"),
        (ax.yaxis, pvalues.index, "Both against the second group"),
    ]:
        places = range(0, len(values), math.ceil(len(values) / _MOST_LABELS))
        axis.set_ticks(places, [f"{values[place]:.3g}" for place in places])
        axis.set_label_text(f"{factor}: {_SYMBOLS.get(values.name, values.name)}")
    if max(pvalues.shape) <= _MOST_LABELS:
        for (row, column), p in np.ndenumerate(pvalues.to_numpy()):
            if not math.isnan(p):
                text = pvalue_figure(p, alpha)
                ax.text(column, row, text, ha="center", va="center", fontsize="small")
