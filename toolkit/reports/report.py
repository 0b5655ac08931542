"""The report of an analysis: what a paper needs, in every markup."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from toolkit.errors import ApproximationWarning, warn
from toolkit.inference.tester import Tester
from toolkit.markup import Cells, Markup
from toolkit.reports import caveats, narrative
from toolkit.reports.benchmarks import Benchmarks
from toolkit.reports.curves import parameter_style
from toolkit.reports.findings import Findings, Point, find
from toolkit.reports.grids import Grid
from toolkit.reports.narrative import parameter_figure
from toolkit.reports.plan import Plan
from toolkit.reports.ranges import decimals_of, estimates_figure, set_figure
from toolkit.reports.report_plot import plot_report
from toolkit.rounding import pvalue_figure
from toolkit.tables import Document, as_given, data_frame
from toolkit.version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class Report(Document):
    """What a paper needs, from `Analysis.report`: ``print`` it, or let a notebook display it.

    Its text rounds p-values up, the sensitivity value down and intervals outwards. The wording may
    change between releases, so programs should read `to_frame`.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(0.5, 1, 200))
    >>> report = Analysis(study, Rosenbaum(1)).report([1, 2, 3])
    >>> print(report.to_markdown().split("\\n\\n")[2])
    | Gamma | p-value |     Estimate |  95% interval |
    | ----: | ------: | -----------: | ------------: |
    |     1 | <0.0001 |         0.52 |  0.38 to 0.65 |
    |     2 |  0.0027 | 0.24 to 0.79 |  0.09 to 0.94 |
    |     3 |    0.29 | 0.08 to 0.94 | -0.09 to 1.11 |
    """

    _plan: Plan
    _values: Sequence[float]
    _found: Sequence[Findings]  # This analysis, and then any conventional one.
    _benchmarks: Benchmarks | None = None

    def to_frame(self) -> Any:
        """The results unrounded, as a pandas data frame with one row for each gamma.

        The columns are the parameter, ``pvalue``, ``status``, ``estimate_low``, ``estimate_high``,
        ``low``, ``high``, ``pieces`` and ``sensitivity_value``. A confidence set of several
        ``pieces`` lies between ``low`` and ``high``. What the null does not have is nan. With a
        constraint, columns that start with ``unconstrained_`` give the conventional analysis.
        """
        name = self._found[0].parameter
        rows: list[dict[Any, Any]] = [{name: float(value)} for value in self._values] or [{}]
        for prefix, found in zip(("", "unconstrained_"), self._found, strict=False):
            for row, point in zip(rows, found.points, strict=True):
                cells = _numbers(point) | {"sensitivity_value": float(found.value)}
                row |= {prefix + column: cell for column, cell in cells.items()}
        return data_frame(rows)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the estimates and intervals against gamma or, if the null has none, the p-values.

        A dashed line marks the sensitivity value, and an arrow a number that is off the plot.
        """
        return plot_report(self._plan, self._found, self.to_frame(), self._benchmarks, ax)

    def _blocks(self, markup: Markup) -> list[str]:
        notes = caveats.approximations(self._plan, self._values, self._found)
        return [
            markup.heading("Sensitivity analysis"),
            markup.facts(self._facts()),
            markup.table(self._cells()),
            *map(markup.paragraph, self._paragraphs()),
            *self._on_benchmarks(markup),
            markup.heading("Approximations", 2),
            markup.bullets(notes) if notes else markup.paragraph("None were made."),
        ]

    def _on_benchmarks(self, markup: Markup) -> list[str]:
        if self._benchmarks is None:
            return []
        verdict, meaning = self._benchmarks.in_words(self._found[0].value)
        table = markup.table(self._benchmarks._cells())
        return [
            markup.heading("Benchmarks", 2),
            markup.paragraph(verdict),
            table,
            markup.paragraph(meaning),
        ]

    def _facts(self) -> dict[str, str]:
        facts, seeds = self._plan.facts(), self._plan.seeds()
        if len(self._values) > 1:
            facts["Model"] += f", and at each {self._found[0].parameter} in the table"
        facts["Software"] = f"matched-sensitivity {__version__}"
        return facts | {"Seeds": ", ".join(seeds) or "none in the analysis of these sets"}

    def _cells(self) -> Cells:
        """A row for each value and analysis, less the columns that would be blank throughout."""
        plan, name = self._plan, self._found[0].parameter
        effects = [point.effects for found in self._found for point in found.points]
        decimals = decimals_of(effects, plan.null.domain.integer)
        labels = ("constrained", "conventional") if plan.balance else ("",)
        heading = str(parameter_style(name or "").heading)
        rows = [[heading, "Analysis", "p-value", "Estimate", f"{plan.confidence} interval"]]
        for k, value in enumerate([*map(as_given, self._values)] or [""]):
            for label, found in zip(labels, self._found, strict=True):
                point = found.points[k]
                pvalue = pvalue_figure(point.result.pvalue, plan.alpha)
                ranges = (show(point.effects, decimals) for show in (estimates_figure, set_figure))
                rows.append([value, label, "falsified" if point.is_falsified else pvalue, *ranges])
        filled = [column for column in zip(*rows, strict=True) if any(column[1:])]
        return list(zip(*filled, strict=True))

    def _paragraphs(self) -> Iterator[str]:
        plan, (found, *plain) = self._plan, self._found
        yield narrative.meaning(found, plan)
        for each in plain:
            shown = parameter_figure(each.value).replace("inf", "infinite")
            value = (
                f"Its sensitivity value is {shown}." if shown else "It has no sensitivity value."
            )
            opening = "The conventional analysis uses all the sets and no constraint."
            yield f"{opening} {value} {self._binding()}".strip()
        if any(falsified := [point.is_falsified for point in found.points]):
            where = caveats.at_values(self._values, found, falsified)
            yield narrative.on_falsification(found, where)
        yield from caveats.omissions(self._values, self._found)
        if plan.null.members():
            yield "Analysis.closed_testing() says which of the nulls are false."
        yield from narrative.on_balance(plan)

    def _binding(self) -> str:
        found = self._found[0]
        if all(point.is_falsified for point in found.points):
            return ""
        names = [[test.name for test in p.result.constraints if test.binding] for p in found.points]
        if not any(names):
            return "No balance constraint binds in the table."
        tests = "; ".join(dict.fromkeys(name for each in names for name in each))
        where = caveats.at_values(self._values, found, names)
        return f"The balance of {tests} holds back the constrained worst case{where}."


def make_report(
    plan: Plan, grid: Grid, runs: Sequence[Sequence[Tester]], benchmarks: Benchmarks | None
) -> Report:
    """`runs` holds the testers of this analysis, and then of any conventional one."""
    if isinstance(benchmarks, Benchmarks):
        benchmarks.require_comparable(plan.null.study, grid.parameter)
    elif benchmarks is not None:
        raise TypeError(
            "benchmarks must be what gamma_benchmarks(frame, treatment, covariates) returns; got "
            f"{type(benchmarks).__name__}."
        )
    found = [find(testers, grid.models, plan.null, plan.alpha, grid.parameter) for testers in runs]
    doubts = (doubt for each in found for point in each.points for doubt in point.effects.warnings)
    for doubt in dict.fromkeys(doubts):
        warn(doubt, ApproximationWarning)
    return Report(attrs.evolve(plan, model=grid.models[0]), grid.values, found, benchmarks)


def _numbers(point: Point) -> dict[str, Any]:
    pieces = point.effects.pieces
    low, high = point.effects.estimates or (math.nan, math.nan)
    return {
        "pvalue": point.result.pvalue,
        "status": point.result.status.value,
        "estimate_low": low,
        "estimate_high": high,
        "low": pieces[0].low if pieces else math.nan,
        "high": pieces[-1].high if pieces else math.nan,
        "pieces": math.nan if pieces is None else len(pieces),
    }
