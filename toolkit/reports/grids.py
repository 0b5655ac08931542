"""Tests and searches over a grid of a model's parameter, as the rows of a table."""

from collections.abc import Iterable, Mapping, Sequence

from toolkit.inference.evaluation import evaluate
from toolkit.inference.result import as_row
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import vary
from toolkit.progress_bars import tracked
from toolkit.search.intervals import confidence_interval
from toolkit.search.sensitivity import sensitivity_value
from toolkit.tables import Row


def curve_rows(
    runs: Mapping[str, Sequence[Tester]],
    model: SensitivityModel,
    null: BoundNull,
    values: Iterable[float],
    parameter: str,
    confidence_level: float | None,
) -> list[Row]:
    """`runs` holds the testers of each analysis, by the prefix of its columns."""
    rows: list[Row] = []
    for value in tracked(values, "Curve"):
        there, row = vary(model, **{parameter: value}), {parameter: float(value)}
        for prefix, testers in runs.items():
            cells = as_row(evaluate(testers, there, null))
            if prefix:
                cells = {"pvalue": cells["pvalue"], "deviate": cells["deviate"]}
            if confidence_level is not None:
                cells |= confidence_interval(testers, there, null, confidence_level)._asdict()
            row |= {prefix + name: cell for name, cell in cells.items()}
        rows.append(row)
    return rows


def frontier_rows(
    testers: Sequence[Tester],
    model: SensitivityModel,
    null: BoundNull,
    values: Iterable[float],
    alpha: float,
    first: str,
    second: str,
) -> list[Row]:
    rows: list[Row] = []
    for value in tracked(values, "Frontier"):
        edge = sensitivity_value(testers, vary(model, **{first: value}), null, alpha, second)
        rows.append({first: float(value), second: edge})
    return rows
