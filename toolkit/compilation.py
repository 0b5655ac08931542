"""Compilation of numerical kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a kernel with numba on its first call, and cache it on disk where possible.

    Use it for a loop that numpy cannot vectorise, as in a model's oracle. Decorating imports numba,
    so keep kernels in a module that is imported when first needed. Division by zero gives infinity
    or nan, as in numpy.

    numba renews its cache only when the kernel's own file changes. It does not notice a change to a
    global that the kernel reads, or to a function in another file that the kernel calls, and goes
    on using the old ones. So pass such values as arguments, and keep kernels that call each other
    in one file. Otherwise delete the ``.nbi`` and ``.nbc`` files in ``__pycache__`` after a change.

    Parameters
    ----------
    function : callable
        A function of numbers and arrays that numba can compile without Python objects.

    Examples
    --------
    >>> import numpy as np
    >>> from toolkit import compiled
    >>> @compiled
    ... def affordable(costs, budget):
    ...     taken = 0
    ...     while taken < len(costs) and costs[taken] <= budget:
    ...         budget -= costs[taken]
    ...         taken += 1
    ...     return taken
    >>> affordable(np.array([1.0, 2.0, 4.0]), 3.5)
    2
    """
    return _compile(function, fastmath=False)


def vectorised(function: _Function) -> _Function:
    """As `compiled`, but free to add terms in any order, which long sums need to be fast."""
    return _compile(function, fastmath={"reassoc"})


def _compile(function: _Function, fastmath: bool | set[str]) -> _Function:
    import numba

    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": fastmath}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        # Neither the installation nor the user's cache folder is writable.
        return numba.njit(function, **options)
