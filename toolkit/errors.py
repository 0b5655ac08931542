"""Errors and filterable warnings."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

PACKAGES = ("toolkit", "toolkit_balance", "toolkit_models")


class DataError(ValueError):
    """The data cannot be analysed as they stand. The message names the column, rows and remedy.

    Examples
    --------
    >>> from toolkit import DataError, Study
    >>> try:
    ...     Study.from_arrays(["drug", "none"], [4, 2], [1, 1])
    ... except DataError as error:
    ...     print(error)
    Column 'treatment' has the labels 'drug', 'none'. Say which is the treatment with treated=.
    """


class UnsupportedError(ValueError):
    """This design, model, null and solver do not combine. The message names what does.

    Examples
    --------
    >>> from toolkit import Analysis, Study, UnsupportedError
    >>> from toolkit_models import Rosenbaum
    >>> stratum = Study.from_arrays([1, 1, 0, 0], [4, 3, 2, 1], [1, 1, 1, 1])
    >>> try:
    ...     Analysis(stratum, Rosenbaum(2)).test()
    ... except UnsupportedError as error:
    ...     print(str(error).split(",")[0])
    Rosenbaum needs matched sets
    """


class PluginError(ValueError):
    """A model, balance constraint, null or callable returned something that it must not.

    Examples
    --------
    >>> from toolkit import PluginError, SharpNull, Study
    >>> try:
    ...     SharpNull(scores=lambda y: y[:1]).statistic(Study.from_differences([2, 1]))
    ... except PluginError as error:
    ...     print(error)
    The scores callable must give one number for each unit, shape (4,); got shape (1,).
    """


class ConformanceError(AssertionError):
    """A plug-in failed one of the checks. The message says which, and what that usually means.

    `Analysis.check` and the functions of `toolkit.testing` raise it.

    Examples
    --------
    >>> from toolkit import Analysis, ConformanceError, SharpNull, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([1.9, -0.4, 1.6, 0.8])
    >>> try:
    ...     Analysis(study, Rosenbaum(2), null=SharpNull(scores=lambda y: -y)).check()
    ... except ConformanceError as error:
    ...     print(str(error).split(". ")[-1])
    Reverse the scores' sign.
    """


class SolverError(RuntimeError):
    """A solver failed. A failure is never reported as a p-value or as falsification.

    The message says which solver stopped, and what to try.

    Examples
    --------
    >>> from toolkit import Analysis, Conic, SolverError, Study
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences([1.9, -0.4, 1.6, 0.8] * 20)
    >>> try:
    ...     Analysis(study, Rosenbaum(2), solver=Conic(options={"max_iter": 1})).test()
    ... except SolverError:
    ...     print("One iteration was too few.")
    One iteration was too few.
    """


class LevelError(ValueError):
    """The levels that a p-value pays for leave no room below alpha."""


class ToolkitWarning(UserWarning):
    """The base class of every warning that the toolkit issues, so that one filter covers them all.

    Examples
    --------
    Make a script stop at any of them:

    >>> import warnings
    >>> from toolkit import Study, ToolkitWarning
    >>> with warnings.catch_warnings(action="error", category=ToolkitWarning):
    ...     Study.from_arrays([1, 0, 0], [4, 2, 3], [1, 1, None])
    Traceback (most recent call last):
    toolkit.errors.DataWarning: Left out 1 of 3 rows: 1 with no set label.
    """


class DataWarning(ToolkitWarning):
    """Rows, constraints or simulation runs were left out, or the data look mislabelled.

    Examples
    --------
    If unmatched rows are expected, silence it. The study still counts them:

    >>> import warnings
    >>> from toolkit import DataWarning, Study
    >>> with warnings.catch_warnings(action="ignore", category=DataWarning):
    ...     study = Study.from_arrays([1, 0, 0], [4, 2, 3], [1, 1, None])
    >>> study.left_out
    {'with no set label': 1}
    """


class ApproximationWarning(ToolkitWarning):
    """A p-value or an interval may mislead on these data. The message says why, and what to use.

    Examples
    --------
    Five discordant pairs are too few for a normal tail. The exact p-value is 1/32, or 0.031.

    >>> import warnings
    >>> from toolkit import Analysis, SharpNull, Study
    >>> from toolkit_models import Rosenbaum
    >>> study, null = Study.from_counts(discordant=(5, 0)), SharpNull(tail="normal")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = Analysis(study, Rosenbaum(1), null=null, alternative="greater").test()
    >>> round(result.pvalue, 3), "ApproximationWarning" in [w.category.__name__ for w in caught]
    (0.013, True)
    """


Filters = tuple[tuple[str, Any, frozenset[str], Any, int], ...]
"""As in ``warnings.filters``, with categories by name, since a worker may lack their modules."""

held_back: ContextVar[tuple[type[ToolkitWarning], ...]] = ContextVar("held_back", default=())
"""The categories that `silenced` holds back in this thread."""

lent: ContextVar[Filters] = ContextVar("lent", default=())
"""The filters of the caller for whom this thread is a worker."""

_listener: ContextVar[tuple[list[str], int] | None] = ContextVar("listener", default=None)


class Lent(type):
    """The type of a filter's category that covers no warning outside the threads it is lent to."""

    names: frozenset[str]
    filters: Filters

    def __subclasscheck__(cls, category: type) -> bool:
        return lent.get() == cls.filters and not cls.names.isdisjoint(_names(category.__mro__))


@contextmanager
def silenced(category: type[ToolkitWarning] = ToolkitWarning) -> Iterator[None]:
    """Hold back the toolkit's warnings in this thread, as about studies that a plug-in makes up.

    Unlike ``warnings.catch_warnings``, it leaves the filters alone, which all threads share.

    Parameters
    ----------
    category : class
        The warnings to hold back.

    Examples
    --------
    >>> from toolkit import DataWarning, Study, silenced
    >>> with silenced(DataWarning):
    ...     study = Study.from_arrays([1, 0, 0], [4, 2, 3], [1, 1, None])
    >>> study.left_out
    {'with no set label': 1}
    """
    token = held_back.set((*held_back.get(), category))
    try:
        yield
    finally:
        held_back.reset(token)


@contextmanager
def overheard() -> Iterator[list[str]]:
    """List the approximations that are warned of, unless `silenced` within this block."""
    heard: list[str] = []
    token = _listener.set((heard, len(held_back.get())))
    try:
        yield heard
    finally:
        _listener.reset(token)


def warn(message: str, category: type[ToolkitWarning]) -> None:
    """Warn as the built-in plug-ins do: at the caller's own line, and not within `silenced`.

    Parameters
    ----------
    message : str
    category : class
        `DataWarning` or `ApproximationWarning`.

    Examples
    --------
    >>> import warnings
    >>> from toolkit import DataWarning, warn
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     warn("Three rows look odd.", DataWarning)
    >>> str(caught[0].message)
    'Three rows look odd.'
    """
    heard, outside = _listener.get() or ([], 0)
    if category is ApproximationWarning and not issubclass(category, held_back.get()[outside:]):
        heard.append(message)
    if issubclass(category, held_back.get()):
        return
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and _is_internal(frame.f_globals.get("__name__", "attr")):
        frame = frame.f_back
        depth += 1
    # On a worker, a library in another thread may have emptied the shared filters for a moment.
    action = _action(message, category, frame) if lent.get() and frame else None
    if action == "error":
        raise category(message)
    if action != "ignore":
        warnings.warn(message, category, stacklevel=depth)


def filters_in_force() -> Filters:
    """This thread's filters: on a worker, those that its task has added and then the caller's."""
    own, callers = [], lent.get()
    for action, message, category, module, line in list(warnings.filters):
        if not isinstance(category, Lent):
            own.append((action, message, _names(category), module, line))
        elif getattr(category, "filters", None) == callers:
            return (*own, *callers)
    return (*(each for each in own if each not in callers), *callers)


def _action(message: str, category: type, frame: FrameType) -> str | None:
    """What the first filter that matches says, by Python's own rules."""
    names, module = _names(category.__mro__), frame.f_globals["__name__"]
    for action, text, covered, place, line in filters_in_force():
        is_here = _matches(place, module) and line in (0, frame.f_lineno)
        if is_here and covered & names and _matches(text, message):
            return action
    return None


def _matches(pattern: Any, text: str) -> bool:
    return pattern == text if isinstance(pattern, str) else not pattern or bool(pattern.match(text))


def _names(categories: Any) -> frozenset[str]:
    # A script's module has another name in a spawned process.
    return frozenset(
        f"{each.__module__.replace('__mp_main__', '__main__')}.{each.__name__}"
        for each in (categories if isinstance(categories, tuple) else [categories])
    )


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
