"""A balance table as rounded text, laid out so that many rows and long labels stay legible."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest

from toolkit.markup import Cells, Html, Latex, Markdown, Markup, one_line
from toolkit.rounding import decimals_for, fixed
from toolkit.tables import Row

_WHEN = ("before", "after")
_HEADINGS = ("Treated", "Controls", "Std. diff.", "Var. ratio")
_LABEL_WIDTH, _LATEX_LABEL_WIDTH = 32, 24  # Characters.
_LINES_A_PAGE = 40


def laid_out(rows: Sequence[Row], markup: Markup) -> list[Cells]:
    """The tables to write. A browser wraps the text itself, so there a covariate takes one row."""
    if isinstance(markup, Html | Markdown):
        headings = ["Covariate", *(f"{name} {when}" for when in _WHEN for name in _HEADINGS)]
        body = ([str(r["covariate"]), *figures(r, "before"), *figures(r, "after")] for r in rows)
        return [[headings, *body]]
    headings = ["Covariate", "When", *_HEADINGS]
    pages, is_latex = [[headings]], isinstance(markup, Latex)
    for row in rows:
        labels = wrapped(row, _LATEX_LABEL_WIDTH if is_latex else _LABEL_WIDTH)
        numbers = [[when, *figures(row, when)] for when in _WHEN]
        lines = [
            [label or "", *(cells or [""] * 5)] for label, cells in zip_longest(labels, numbers)
        ]
        # LaTeX cannot break a tabular across pages.
        if is_latex and len(pages[-1]) + len(lines) > _LINES_A_PAGE:
            pages.append([headings])
        pages[-1] += lines
    return [page for page in pages if len(page) > 1]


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


def wrapped(row: Row, width: int) -> list[str]:
    """The lines of a row's label, which is never cut short: labels often differ only at the end."""
    label = one_line(str(row["covariate"]))
    return textwrap.wrap(label, width, subsequent_indent="  ") or [label]


def in_words(sizes: Mapping[str, float]) -> str:
    treated, controls, pairs = (
        fixed(sizes[key], 1).removesuffix(".0") for key in ("treated", "controls", "pairs")
    )
    return f"{treated} treated and {controls} controls, worth {pairs} pairs"
