"""The attrs fields that several constraints share."""

from collections.abc import Callable
from typing import Any

import attrs

from toolkit import validators
from toolkit_balance.columns import as_scores, name_of


def level_field() -> Any:
    return attrs.field(default=0.005, validator=validators.probability)


def alternative_field() -> Any:
    sides = validators.one_of("two-sided", "greater", "less")
    return attrs.field(default="two-sided", validator=sides, kw_only=True)


def scores_field(converter: Callable[[Any], tuple[Any, ...]] = as_scores) -> Any:
    return attrs.field(
        converter=converter,
        validator=attrs.validators.min_len(1),
        repr=lambda scores: repr([name_of(score) for score in scores]),
    )


def other_options(constraint: Any, *shown: str) -> str:
    """Continue a repr with the fields that it has not `shown`, less those at their defaults."""
    text = ""
    for field in attrs.fields(type(constraint)):
        value = getattr(constraint, field.name)
        is_default = type(value) is type(field.default) and value == field.default
        if field.repr and not (field.name in shown or is_default):
            is_data = hasattr(value, "shape") or (isinstance(value, list) and len(value) > 20)
            is_named = is_data or hasattr(value, "__name__")
            text += f", {field.alias}={name_of(value) if is_named else repr(value)}"
    return text
