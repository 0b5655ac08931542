"""A balance table as rounded text, laid out so that many rows and long labels stay legible."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest

from toolkit.markup import Cells, Html, Latex, Markdown, Markup, wrapped
from toolkit.rounding import decimals_for, fixed
from toolkit.tables import Row

_WHEN = ("before", "after")
_HEADINGS = ("Treated", "Controls", "Std. diff.", "Var. ratio")
_LABEL_WIDTH = 32  # Characters.
_LINES_A_PAGE = 34


def written(rows: Sequence[Row], markup: Markup) -> list[str]:
    """The table, in one piece or several. A browser wraps text, so there a covariate is one row."""
    if isinstance(markup, Html | Markdown):
        headings = ["Covariate", *(f"{name} {when}" for when in _WHEN for name in _HEADINGS)]
        body = ([str(r["covariate"]), *figures(r, "before"), *figures(r, "after")] for r in rows)
        return [markup.table([headings, *body])]
    if not isinstance(markup, Latex):
        return [markup.table(page) for page in _stacked(rows, math.inf)]
    # LaTeX cannot break a tabular across pages, and drops the indent of a label's later lines.
    pages = map(markup.table, _stacked(rows, _LINES_A_PAGE))
    return [re.sub(r"(?<=\\\n)(?=.* & before )", r"\\addlinespace\n", page) for page in pages]


def _stacked(rows: Sequence[Row], most_lines: float) -> Sequence[Cells]:
    """Pages on which each covariate has a line for before, one for after, and more if it wraps."""
    headings = ["Covariate", "When", *_HEADINGS]
    pages = [[headings]]
    for row in rows:
        numbers = [[when, *figures(row, when)] for when in _WHEN]
        parts = zip_longest(wrapped(str(row["covariate"]), _LABEL_WIDTH), numbers)
        lines = [[label or "", *(cells or [""] * 5)] for label, cells in parts]
        if len(pages[-1]) > 1 and len(pages[-1]) + len(lines) > most_lines:
            pages.append([headings])
        pages[-1] += lines
    return pages


def figures(row: Row, when: str) -> list[str]:
    """The two means, rounded by their standard deviation, then the difference and the ratio."""
    keys = f"treated_{when}", f"control_{when}", when, f"variance_ratio_{when}"
    treated, control, difference, ratio = (row.get(key, math.nan) for key in keys)
    scale = row.get("sd") or row.get("treated_before", 0) or 1
    decimals = max(decimals_for(1.5 * scale, 3), 0)  # Scales on both sides of 1 then round alike.
    return [
        fixed(treated, decimals),
        fixed(control, decimals),
        fixed(difference, 2),
        fixed(ratio, 2),
    ]


def in_words(sizes: Mapping[str, float]) -> str:
    treated, controls, pairs = (
        fixed(sizes[key], 1).removesuffix(".0") for key in ("treated", "controls", "pairs")
    )
    return f"{treated} treated and {controls} controls, worth {pairs} pairs"
