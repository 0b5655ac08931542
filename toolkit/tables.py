"""Text and tables that read well in a terminal and a notebook, and paste into a paper."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import attrs
import numpy as np

from toolkit.markup import Cells, Html, Latex, Markdown, Markup, Plain, one_line
from toolkit.rounding import (
    DOWN,
    NEAREST,
    UP,
    Figure,
    decimals_for,
    fixed,
    pvalue_figure,
    significant,
)

Row = Mapping[str, Any]

_MOST_PRINTED = 200  # Rows. A longer table prints its ends, and says how long it is.


class Style(NamedTuple):
    """A column's heading in a paper, or None to leave it out, and how its numbers are rounded."""

    heading: str | None
    direction: str = NEAREST
    figure: Callable[[float], Figure] | None = None


def as_given(value: float) -> Figure:
    """Write a number that the user chose, such as a gamma or a level."""
    return Figure(f"{value:,.7g}")


def _share(value: float) -> Figure:
    return fixed(value, 3)


_STYLES = {
    "gamma": Style("Gamma", figure=as_given),
    "gamma_bar": Style("Gamma bar", figure=as_given),
    **{name: Style("p-value", UP, pvalue_figure) for name in ("pvalue", "p-value")},
    **{f"sensitivity{gap}value": Style("Sensitivity value", DOWN) for gap in " _"},
    **{name: Style("Lower limit", DOWN) for name in ("low", "lower_limit")},
    "high": Style("Upper limit", UP),
    "deviate": Style("Deviate", figure=partial(fixed, decimals=2)),
    **{name: Style(name.title(), figure=_share) for name in ("power", "falsified")},
    **{name: Style(name.title(), figure=as_given) for name in ("level", "quantile")},
    "power_se": Style("Standard error", figure=_share),
    "conditional_pvalue": Style(None, UP),
    **{name: Style(None) for name in ("squared_deviate", "gap", "unconstrained_deviate")},
}


def style_of(column: str) -> Style:
    """Find a column's style by its name, which may speak of one analysis among several."""
    if column in _STYLES:
        return _STYLES[column]
    for name, suffix in [
        (column.removeprefix("unconstrained_"), ", no constraint"),
        (column.removesuffix("_1"), " 1"),
        (column.removesuffix("_2"), " 2"),
    ]:
        if name in _STYLES:
            return _STYLES[name]._replace(heading=f"{_STYLES[name].heading}{suffix}")
    return Style(column[:1].upper() + column[1:].replace("_", " "))


def readable(rows: Sequence[Row], style: Callable[[str], Style] = style_of) -> Cells:
    """Give a table's headings and its rounded cells."""
    styles = {name: style(name) for row in rows for name in row}
    styles = {name: each for name, each in styles.items() if each.heading is not None}
    return [
        [str(each.heading) for each in styles.values()],
        *([_cell(row.get(name), each) for name, each in styles.items()] for row in rows),
    ]


def _cell(value: Any, style: Style) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return Figure(f"{value:,}")
    if not isinstance(value, Real):
        return "" if value is None else str(value)
    if style.figure is None or not math.isfinite(value):
        return significant(float(value), 3, style.direction)
    return style.figure(float(value))


def data_frame(rows: Sequence[Row]) -> Any:
    import pandas as pd

    return pd.DataFrame(list(rows))


def html_table(frame: Any, style: Callable[[str], Style] = style_of) -> str:
    table = _shown(frame, style).to_html(index=False, border=0, float_format="{:.4g}".format)
    return Html().document([table])


def text_table(frame: Any, style: Callable[[str], Style] = style_of) -> str:
    return _shown(frame, style).to_string(
        index=False,
        float_format="{:.4g}".format,
        max_rows=_MOST_PRINTED,
        show_dimensions=len(frame) > _MOST_PRINTED,
    )


def _shown(frame: Any, style: Callable[[str], Style]) -> Any:
    """Keep the columns' own names, and round bounds to four digits in their safe direction."""

    def cell(value: Any, direction: str) -> Any:
        if isinstance(value, float) and math.isfinite(value) and direction != NEAREST:
            return fixed(value, decimals_for(value, 4), direction).value
        return one_line(value) if isinstance(value, str) else value

    return frame.apply(lambda column: column.map(partial(cell, direction=style(column.name)[1])))


class Document(ABC):
    """Blocks of text and tables, which can be written in each markup."""

    @abstractmethod
    def _blocks(self, markup: Markup) -> list[str]: ...

    def to_markdown(self) -> str:
        """Write it all as Markdown, with rounded tables. Names and labels stay text."""
        return self._written(Markdown())

    def to_latex(self) -> str:
        """Write it all as LaTeX, to go in a document that loads ``booktabs``."""
        return self._written(Latex())

    def __repr__(self) -> str:
        return self._written(Plain())

    def _repr_html_(self) -> str:
        return self._written(Html())

    def _written(self, markup: Markup) -> str:
        return markup.document(self._blocks(markup))


@attrs.frozen(eq=False, repr=False)
class Summary(Document):
    """A report of facts, tables and sentences: ``print`` it, or let a notebook display it.

    The ``summary`` methods, `Analysis.check` and `Analysis.closed_testing` return one. Its wording
    may change between releases, so programs should read `to_frame`.

    Examples
    --------
    >>> from toolkit import Study
    >>> print(Study.from_matrix([[5, 3, 2], [4, 1], [2, 6]]).summary())
    Study
    =====
    Design         one-to-many
    Rows used      7 (3 treated, 4 controls)
    Rows left out  none
    Sets           3, of 2 to 3 units
    <BLANKLINE>
     treated  controls  sets
           1         1     2
           1         2     1
    """

    _title: str
    _facts: Mapping[str, str]
    _tables: Sequence[Sequence[Row]]
    _paragraphs: Sequence[str] = ()

    def to_frame(self) -> Any:
        """The report's main table, as a pandas data frame.

        Examples
        --------
        >>> from toolkit import Study
        >>> Study.from_differences([1.9, -0.4, 1.6]).summary().to_frame()
           treated  controls  sets
        0        1         1     3
        """
        return data_frame(self._tables[0])

    def _blocks(self, markup: Markup) -> list[str]:
        def table(rows: Sequence[Row]) -> str:
            if isinstance(markup, Markdown | Latex):
                return markup.table(readable(rows))
            return (html_table if isinstance(markup, Html) else text_table)(data_frame(rows))

        # In a terminal the facts stand directly under the title.
        gap = "\n" if isinstance(markup, Plain) else "\n\n"
        return [
            markup.heading(self._title) + gap + markup.facts(self._facts),
            *map(table, self._tables),
            *map(markup.paragraph, self._paragraphs),
        ]


@attrs.frozen(eq=False, repr=False)
class Tabular:
    """Rows that print as a table, and paste into a paper with readable headings.

    Iterating gives the rows, and ``table["name"]`` a column. Curves and frontiers are such tables,
    and a plug-in can return one too, or a subclass that adds a plot.

    Parameters
    ----------
    rows : list of dict
        Each row's cells, by the names of their columns. In text, the columns ``pvalue`` and
        ``high`` are rounded up, and ``low``, ``lower_limit`` and ``sensitivity_value`` down.

    Examples
    --------
    >>> from toolkit import Tabular
    >>> print(Tabular([{"site": "north_1", "pvalue": 0.04321, "low": 1.239}]).to_markdown())
    | Site    | p-value | Lower limit |
    | ------- | ------: | ----------: |
    | north_1 |   0.044 |        1.23 |
    """

    _rows: Sequence[Row] = attrs.field()

    @_rows.validator
    def _check_rows(self, attribute: object, rows: Sequence[Row]) -> None:
        if not (isinstance(rows, Sequence) and all(isinstance(row, Mapping) for row in rows)):
            raise TypeError(
                'rows must be a list of dicts, such as frame.to_dict("records") gives; got '
                f"{rows!r:.80}."
            )
        if not rows:
            raise ValueError(f"A {type(self).__name__} needs at least one value to tabulate.")

    def to_frame(self) -> Any:
        """The table as a pandas data frame, unrounded."""
        return data_frame(self._rows)

    def to_markdown(self) -> str:
        """The table in Markdown, with readable headings and rounded numbers."""
        return Markdown().table(self._cells())

    def to_latex(self) -> str:
        """The same as a LaTeX ``tabular``, for a document that loads ``booktabs``."""
        return Latex().table(self._cells())

    def _cells(self) -> Cells:
        return readable(self._rows, self._style)

    def _style(self, column: str) -> Style:
        return style_of(column)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Row]:
        return map(dict, self._rows)

    def __getitem__(self, column: str) -> Any:
        return self.to_frame()[column].to_numpy()

    def __repr__(self) -> str:
        return text_table(self.to_frame(), self._style)

    def _repr_html_(self) -> str:
        return html_table(self.to_frame(), self._style)
