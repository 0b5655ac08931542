"""A method that a subclass overrides must be one that the analysis calls."""

import inspect
from collections.abc import Callable
from typing import TypeVar

from toolkit.conformance.verdicts import require
from toolkit.interfaces.overrides import watched

_PlugIn = TypeVar("_PlugIn")


def check_overrides(plug_in: _PlugIn, use: Callable[[_PlugIn], object]) -> None:
    """Check the methods that define a plug-in, the abstract ones, where it has replaced them."""
    kind = type(plug_in)
    abstract = {
        name for parent in kind.__mro__ for name in getattr(parent, "__abstractmethods__", ())
    }
    for name in sorted(abstract):
        versions = [vars(parent)[name] for parent in kind.__mro__ if name in vars(parent)]
        written = [v for v in versions if not getattr(v, "__isabstractmethod__", False)]
        if len(written) > 1 and inspect.isfunction(written[0]):
            spy, calls = watched(plug_in, [name])
            use(spy)
            require(
                calls,
                f"{kind.__name__} overrides {name}, but the methods that it inherits never call "
                "it, so the override has no effect. Override the method that does the work.",
            )
