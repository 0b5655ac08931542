"""Short descriptions of settings."""

from collections.abc import Collection
from typing import Any

import attrs


def brief_repr(settings: Any, always: Collection[str]) -> str:
    """Like attrs' own repr, but leave out the options that are at their defaults."""
    shown = [
        f"{field.alias}={getattr(value, '__name__', None) or repr(value)}"
        for field in attrs.fields(type(settings))
        if (value := getattr(settings, field.name)) != field.default or field.name in always
    ]
    return f"{type(settings).__name__}({', '.join(shown)})"
