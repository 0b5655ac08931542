"""Tests and searches over a grid of a model's parameter, as the rows of a table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from toolkit.inference.evaluation import evaluate
from toolkit.inference.result import as_row
from toolkit.inference.tester import Tester
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.interfaces.parameters import choose, declared, vary
from toolkit.progress_bars import tracked
from toolkit.search.intervals import confidence_interval
from toolkit.search.sensitivity import sensitivity_value
from toolkit.tables import Row


class Grid(NamedTuple):
    """A parameter's values, and the model at each. A model with no parameter stands alone."""

    parameter: str | None
    values: Sequence[float]
    models: Sequence[SensitivityModel]

    @classmethod
    def of(
        cls, model: SensitivityModel, values: float | Iterable[float] | None, parameter: str | None
    ) -> "Grid":
        if values is None and parameter is None and not declared(model):
            return cls(None, [], [model])
        name = choose(model, parameter)
        if values is None:
            own = {getattr(m, name) for m in (model, *model.component_models()) if hasattr(m, name)}
            if len(own) != 1:
                raise ValueError(f"List the values of {name} to report, as in report([1, 1.5, 2]).")
            return cls(name, [*own], [model])
        if not (listed := as_list(values)):
            raise ValueError(f"A report needs at least one value of {name}.")
        return cls(name, listed, [vary(model, **{name: value}) for value in listed])


def as_list(values: float | Iterable[float]) -> list[float]:
    listed = values if isinstance(values, Iterable) else [values]
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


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
