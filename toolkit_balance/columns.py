"""What a constraint accepts as a score: a column's name, an array, or a function of the study."""

from typing import Any

from toolkit import Study, validators


def as_scores(scores: Any) -> tuple[Any, ...]:
    """Copies of several scores, or of one."""
    several = not (isinstance(scores, str) or callable(scores))
    return tuple(map(validators.as_copy, scores if several else [scores]))


def name_of(score: Any) -> str:
    if isinstance(score, str):
        return score
    if callable(score):
        return getattr(score, "__name__", type(score).__name__)
    return str(getattr(score, "name", None) or "array")


def columns_of(score: Any, study: Study, *, fill: bool) -> dict[str, Any]:
    """The score itself or, for a column of labels, their indicators, by name.

    `fill` says whether a column may have missing values.
    """
    name = name_of(score)
    found = {None: score(study)} if callable(score) else study.balance_scores(score, fill=fill)
    return {name if label is None else f"{name} = {label}": x for label, x in found.items()}
