"""Validators and converters for the attrs fields of plug-ins."""

import copy
import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from toolkit.errors import suggest

__all__ = [
    "as_copy",
    "as_names",
    "as_seed",
    "at_least_one",
    "count",
    "finite",
    "one_of",
    "probability",
]


def check_number(name: str, value: Any, accept: Callable[[Any], bool], wanted: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not accept(value):
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")


def check_gamma(name: str, value: Any) -> None:
    wanted = "a finite number of at least 1 (1 means no hidden bias)"
    check_number(name, value, lambda x: 1 <= x < math.inf, wanted)


def check_probability(name: str, value: Any) -> None:
    check_number(name, value, lambda x: 0 < x < 1, "a number strictly between 0 and 1")


def check_count(name: str, value: Any, least: int = 1) -> None:
    wanted = f"a whole number of at least {least}"
    check_number(name, value, lambda x: isinstance(x, Integral) and int(x) >= least, wanted)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        hint = suggest(value, choices)
        hint = f" {hint}" if hint.endswith("?") else ""
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.{hint}")


def at_least_one(instance: object, attribute: Any, value: Any) -> None:
    """Validate a bound on bias, such as gamma."""
    check_gamma(attribute.name, value)


def probability(instance: object, attribute: Any, value: Any) -> None:
    """Validate a number strictly between 0 and 1, such as a level."""
    check_probability(attribute.name, value)


def finite(instance: object, attribute: Any, value: Any) -> None:
    """Validate a finite number, such as an effect."""
    check_number(attribute.name, value, math.isfinite, "a finite number")


def count(instance: object, attribute: Any, value: Any) -> None:
    """Validate a whole number of at least 1."""
    check_count(attribute.name, value)


def one_of(*choices: str) -> Callable[[object, Any, Any], None]:
    """Make a validator for an option that is one of a few words."""
    return lambda instance, attribute, value: check_choice(attribute.alias, value, choices)


def as_copy(value: Any) -> Any:
    """Copy what the caller passed, so that later changes to it cannot reach a frozen object.

    Arrays, lists, estimators and callable objects are copied throughout. A function is kept as it
    is, and so is a callable that cannot be copied, such as one that holds an open file.

    Examples
    --------
    >>> weights = [1.0, 2.0]
    >>> kept = as_copy(weights)
    >>> weights[0] = 9.0
    >>> kept
    [1.0, 2.0]
    """
    try:
        return copy.deepcopy(value)
    except TypeError:
        if callable(value):
            return value
        raise


def as_names(names: Any) -> tuple[str, ...]:
    """Convert one column name, or several, to a tuple."""
    if names is None:
        return ()
    return (names,) if isinstance(names, str) else tuple(names)


def as_seed(rng: int | np.random.Generator | None) -> int:
    """Fix a seed now, so that a frozen object gives the same answer every time it is asked."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**31))
    check_count("rng", rng, least=0)
    return int(rng)
