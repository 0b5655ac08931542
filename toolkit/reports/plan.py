"""What was analysed and how, as the facts at the head of a summary or a report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Booleans
from toolkit.errors import DataError
from toolkit.interfaces.balance import BalanceConstraint
from toolkit.interfaces.model import SensitivityModel
from toolkit.interfaces.null import BoundNull
from toolkit.study.study import Study

_ALTERNATIVES = {"greater": "one-sided: a greater effect", "less": "one-sided: a lesser effect"}
_SEEDS = ("rng", "seed", "random_state")
_DEEPEST = 8  # Settings may hold themselves.


@attrs.frozen(eq=False)
class Plan:
    """An analysis's settings. `options` holds those others that are not at their defaults."""

    model: SensitivityModel
    balance: Sequence[BalanceConstraint]
    null: BoundNull
    options: Mapping[str, Any]
    alpha: float

    @property
    def confidence(self) -> str:
        return f"{100 * (1 - self.alpha):.10g}%"

    def facts(self) -> dict[str, str]:
        null, study = self.null, self.null.study
        words = null.null.in_words()
        if words and study.assignment_design.doses(study) is not None:
            words += " Effects are for each unit of dose, after any transform."
        options = [f"{k}={v!r}" for k, v in self.options.items() if k != "alternative"]
        facts = {
            **_study_facts(study),
            "Hypothesis": words,
            "Alternative": _ALTERNATIVES.get(null.alternative, null.alternative),
            "Test": repr(null.null),
            "Model": repr(self.model),
            "Balance": ", ".join(map(repr, self.balance)) or "none",
            "Options": ", ".join(options),
        }
        return {name: fact for name, fact in facts.items() if fact}

    def seeds(self) -> list[str]:
        return list(dict.fromkeys(_seeds([self.null.null, self.model, *self.balance])))


def _study_facts(study: Study) -> dict[str, str]:
    facts = dict(study.summary()._facts)
    columns = {role: name for name, role in study._roles.items()}
    named = [f"{r} {columns[r]!r}" for r in ("treatment", "outcome") if columns.get(r, r) != r]
    if study.lacks_concordant_pairs:
        facts["Rows left out"] = "the concordant pairs, which were not given"
    if found := _treated_label(study, columns.get("treatment")):
        label, is_treated = found
        if isinstance(label, str) or label == 0:
            named.append(f"with {label!r} as treated")
        lost = sum(study.left_out.values())
        # With frequencies or padding, rows are not units.
        if lost and lost + len(study) == lost + len(set(study.rows.tolist())) == len(is_treated):
            facts["Rows left out"] += (
                f" ({is_treated.sum() - study.treatment.sum():,} of all these were treated)"
            )
    return {"Columns": ", ".join(named), **facts}


def _treated_label(study: Study, column: str | None) -> tuple[Any, Booleans] | None:
    """Give the treated arm's label and the table's rows that have it, if the column shows them."""
    if column is None or study.assignment_design.doses(study) is not None:
        return None
    try:
        codes, labels = study._table.labels(column, np.arange(len(study._table)))
    except DataError:
        return None
    code = codes[study.rows[study.treatment.argmax()]]
    is_shown = np.array_equal(codes[study.rows] == code, study.treatment)
    return (labels.tolist()[code], codes == code) if is_shown else None


def _seeds(settings: Any, depth: int = 0) -> Iterator[str]:
    """Find the seeds among plug-ins' fields, and those of the learners that they hold."""
    for name, value in _fields(settings).items() if depth < _DEEPEST else ():
        if name not in _SEEDS:
            yield from _seeds(value, depth + 1)
        elif value is not None:
            yield f"{type(settings).__name__} {name}={value}"


def _fields(settings: Any) -> Mapping[Any, Any]:
    if isinstance(settings, list | tuple):
        return dict(enumerate(settings))
    if isinstance(settings, type | Study):
        return {}
    if attrs.has(type(settings)):
        return {f.alias: getattr(settings, f.name, None) for f in attrs.fields(type(settings))}
    return getattr(settings, "__dict__", {})
