"""Errors and filterable warnings."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

PACKAGES = ("toolkit", "toolkit_balance", "toolkit_models")


class DataError(ValueError):
    """The data cannot be analysed as they stand."""


class UnsupportedError(ValueError):
    """This design, model, null and solver do not combine. The message names what does."""


class PluginError(ValueError):
    """A model, balance constraint, null or callable broke its contract."""


class ConformanceError(AssertionError):
    """A plug-in broke a property. The message says which, and what that usually means."""


class SolverError(RuntimeError):
    """A solver failed. A failure is never reported as a p-value or as falsification."""


class NonFiniteError(PluginError):
    """A callable returned nan or infinity, as an effect model may far outside its range."""


class LevelError(ValueError):
    """The levels that a p-value pays for leave no room below alpha."""


class ToolkitWarning(UserWarning):
    """Base class of every warning that the toolkit issues."""


class DataWarning(ToolkitWarning):
    """Rows, constraints or simulation runs were left out."""


class ApproximationWarning(ToolkitWarning):
    """A p-value or an interval may mislead on these data."""


def warn(message: str, category: type[ToolkitWarning]) -> None:
    """Warn at the first line outside the library, however deep the call."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and _is_internal(frame.f_globals.get("__name__", "attr")):
        frame = frame.f_back
        depth += 1
    warnings.warn(message, category, stacklevel=depth)


def _is_internal(module: str) -> bool:
    package = module.partition(".")[0]
    return package in PACKAGES or package in ("attr", "functools")


def suggest(word: object, known: Iterable[object]) -> str:
    """Name the nearest known word or, when none is near, list them."""
    names = {str(name).lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"The choices are {first_few(names.values(), 12)}."


def first_few(items: Iterable[object], most: int = 5) -> str:
    """Quote the start of what may be a long list."""
    listed = list(items)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(map(repr, listed[:most])) + rest
