"""Declaring the fields of a model that searches may vary, and varying them."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import attrs

from toolkit.errors import UnsupportedError, silenced, suggest
from toolkit.validators import check_gamma, check_number

_Settings = TypeVar("_Settings")
_KEY = "toolkit.parameter"
HOW_TO_DECLARE = "declare it in an attrs class, as in `{}: float = parameter(low=0)`"


class Range(NamedTuple):
    """The values that a parameter may take, ends included."""

    low: float = 1.0
    high: float = math.inf
    integer: bool = False

    def check(self, name: str, value: Any) -> None:
        if self == Range():
            return check_gamma(name, value)
        kind = "a whole number" if self.integer else "a finite number"
        span = f"from {self.low:g} to {self.high:g}"
        span = span if self.high < math.inf else f"of at least {self.low:g}"
        return check_number(name, value, self._holds, f"{kind} {span}")

    def _holds(self, value: Any) -> bool:
        is_kind = isinstance(value, Integral) or not self.integer
        return is_kind and math.isfinite(value) and self.low <= value <= self.high


def parameter(
    *, low: float = 0, high: float = math.inf, integer: bool = False, default: Any = attrs.NOTHING
) -> Any:
    """Declare a field that searches may vary: a model's parameter, or a null's ``effect``.

    The field is validated. A model must grow with it. Sensitivity values, curves, summaries and
    plots use a model's first parameter unless they are given another's name. Intervals and
    estimates stay within the domain of a null's effect.

    Parameters
    ----------
    low, high : float
        The least and greatest values, at which the model must work too. Searches start at `low`,
        which only an effect may have at minus infinity.
    integer : bool
        Whether it takes whole numbers only.
    default : float, optional
        Without one, the model must be given a value.

    Examples
    --------
    >>> import attrs
    >>> from toolkit import SensitivityModel, parameter
    >>> @attrs.frozen
    ... class Band(SensitivityModel):
    ...     width: float = parameter(low=0, high=0.5)
    ...     def constraints(self, p, study):
    ...         return [p <= 0.5 + self.width]
    >>> Band(0.7)
    Traceback (most recent call last):
    ValueError: width must be a finite number from 0 to 0.5; got 0.7.
    """
    if low != -math.inf:
        check_number(
            "low", low, lambda x: math.isfinite(x) and not (integer and x % 1), _end(integer)
        )
    check_number("high", high, lambda x: x > low, f"above low={low:g}")
    allowed = Range(low, math.floor(high) if integer and high < math.inf else high, integer)
    if default is not attrs.NOTHING:
        allowed.check("default", default)
    return attrs.field(
        default=default,
        validator=lambda instance, attribute, value: allowed.check(attribute.name, value),
        metadata={_KEY: allowed},
    )


def _end(integer: bool) -> str:
    return "a whole number" if integer else "a finite number"


def declared(model: Any) -> dict[str, Range]:
    """A model's parameters, in order. A plain field named gamma counts, and comes first."""
    own = getattr(model, "declared_parameters", None)
    return declared_fields(model) if own is None or isinstance(model, type) else own()


def declared_fields(model: Any) -> dict[str, Range]:
    fields = getattr(model, "__attrs_attrs__", ())
    found = {field.alias: field.metadata[_KEY] for field in fields if _KEY in field.metadata}
    plain_gamma = "gamma" in field_names(model) and "gamma" not in found
    return {"gamma": Range()} | found if plain_gamma else found


def choose(model: Any, name: str | None, position: int = 0) -> str:
    """The given name, or else that of the model's parameter at this position."""
    names = list(declared(model))
    if name is None and position and "gamma_bar" in field_names(model):
        return "gamma_bar"  # By convention, as a plain field named gamma comes first.
    if name is not None or position < len(names):
        return name or names[position]
    kind, spare = type(model).__name__, [n for n in field_names(model) if n not in names]
    raise UnsupportedError(
        f"{kind} has no {'second ' if position else ''}parameter to vary. If it grows with a "
        f"field, {HOW_TO_DECLARE.format(spare[0] if spare else 'radius')}."
    )


def field_names(settings: Any) -> list[str]:
    return [field.alias for field in getattr(settings, "__attrs_attrs__", ())]


def vary(settings: _Settings, **values: Any) -> _Settings:
    """Copy a model or a null with some fields changed. Its options were warned of already."""
    if not values:
        return settings
    with silenced():
        own = getattr(settings, "with_values", None)
        return vary_fields(settings, values) if own is None else own(**values)


def vary_fields(settings: _Settings, values: Mapping[str, Any]) -> _Settings:
    known = field_names(settings)
    for name in values.keys() - known:
        hint = suggest(name, known) if known else "Make it an attrs class with that field."
        raise UnsupportedError(f"{type(settings).__name__} has no field {name!r} to vary. {hint}")
    return attrs.evolve(settings, **values)  # type: ignore[misc]
