"""Varying the fields of a model or a null."""

from typing import Any, TypeVar

import attrs

from toolkit.errors import UnsupportedError, suggest

_Settings = TypeVar("_Settings")


def field_names(settings: Any) -> list[str]:
    return [field.alias for field in getattr(settings, "__attrs_attrs__", ())]


def vary(settings: _Settings, **values: Any) -> _Settings:
    """Copy a model or a null with some fields changed."""
    if not values:
        return settings
    known = field_names(settings)
    for name in values.keys() - known:
        hint = suggest(name, known) if known else "Make it an attrs class with that field."
        raise UnsupportedError(f"{type(settings).__name__} has no field {name!r} to vary. {hint}")
    return attrs.evolve(settings, **values)  # type: ignore[misc]
