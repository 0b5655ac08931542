"""Compilation of numerical kernels, which small studies need not wait for.

Until one of our own kernels is compiled or cached, its source is interpreted. Once that has taken
about half as long as compiling would, over all processes, it is compiled for good. The two modes
agree to rounding. So a kernel must also be right as Python, where the sum of two of numpy's
booleans is a boolean, and its long loops must call ``range``, which watches the clock.
"""

import inspect
import os
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from toolkit.errors import PACKAGES
from toolkit.interpretation import ABANDONED, family, interpret
from toolkit.progress_bars import progress

_Function = TypeVar("_Function", bound=Callable[..., Any])

# A kernel may be interpreted for this long, and for longer the more bytecode it has.
_SECONDS, _SECONDS_A_BYTE = 0.4, 1 / 3000
_TICK = 0.02  # The seconds that one byte of a tally stands for.

always_compile: ContextVar[bool] = ContextVar("always_compile", default=False)


def compiled(function: _Function) -> _Function:
    """Compile a kernel with numba on its first call, and cache it on disk where possible.

    Use it for a loop that numpy cannot vectorise, as in a model's oracle. Decorating imports numba,
    so keep kernels in a module that is imported when first needed. Division by zero gives infinity
    or nan, as in numpy.

    numba renews its cache only when the kernel's own file changes. It does not notice a change to a
    global that the kernel reads, or to a function in another file that the kernel calls, and goes
    on using the old ones. So pass such values as arguments, and keep kernels that call each other
    in one file. Otherwise delete the ``.nbi`` and ``.nbc`` files in ``__pycache__`` after a change.

    The toolkit's own kernels run as plain Python in a new installation, until that has cost about
    half as much as compiling them. The last digits of an answer can differ meanwhile; set the
    environment variable ``TOOLKIT_ALWAYS_COMPILE=1`` to prevent it. Your kernels are always
    compiled, because Python and numba do not give all code the same meaning.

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
        kernel = numba.njit(function, cache=True, **options)
    except RuntimeError:
        # Neither the installation nor the user's cache folder is writable.
        kernel = numba.njit(function, **options)
    # numba calls this method only if it has no code for the arguments, so other calls pay nothing.
    if hasattr(kernel, "_compile_for_args"):
        kernel._compile_for_args = _Deferral(kernel)
    return kernel


class _Deferral:
    """Stands before a kernel's compiler, and gives numba the function that answers one call."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._compile = kernel, kernel._compile_for_args
        module, folder = kernel.py_func.__module__ or "", kernel.stats.cache_path
        # Rounding breaks the ties between blocks, and a design must not depend on the mode.
        self._is_open = module.partition(".")[0] in PACKAGES and ".matching." not in module
        self._tally = _Tally(folder and Path(folder, f"{module}.{kernel.__name__}.spent"))

    def __call__(self, *arguments: Any) -> Callable[..., Any]:
        if (seconds := self._seconds_left()) > 0:
            start = time.thread_time()
            answer = interpret(self._kernel, _as_given(self._kernel, arguments), seconds)
            self._tally.add(time.thread_time() - start)
            if answer is not ABANDONED:
                return lambda *_: answer
            self._is_open = False
        with progress("Compiling"):
            code = self._compile(*arguments)
        self._tally.clear()
        return code

    def _seconds_left(self) -> float:
        is_wanted = always_compile.get() or os.environ.get("TOOLKIT_ALWAYS_COMPILE") == "1"
        if is_wanted or not self._is_open or self._kernel.signatures or _is_cached(self._kernel):
            return 0.0
        size = sum(len(member.py_func.__code__.co_code) for member in family(self._kernel))
        return _SECONDS + _SECONDS_A_BYTE * size - self._tally.seconds()


class _Tally:
    """The time spent interpreting a kernel. Processes share it, as the length of a file.

    Otherwise a short script would never earn its compilation, however often it was run.
    """

    def __init__(self, path: Path | None) -> None:
        self._path, self._unwritten = path, 0.0

    def seconds(self) -> float:
        with suppress(OSError):
            if self._path:
                return self._unwritten + _TICK * self._path.stat().st_size
        return self._unwritten

    def add(self, seconds: float) -> None:
        self._unwritten += seconds
        if self._path and (ticks := int(self._unwritten / _TICK)) > 0:
            with suppress(OSError), self._path.open("ab", buffering=0) as file:
                self._unwritten -= _TICK * file.write(b"." * ticks)

    def clear(self) -> None:
        with suppress(OSError):
            if self._path:
                self._path.unlink()


def _is_cached(kernel: Any) -> bool:
    """Whether the disk holds current code. If that cannot be told, it is left to numba."""
    try:
        return bool(kernel.stats.cache_path and kernel._cache._cache_file._load_index())
    except (AttributeError, OSError):
        return True


def _as_given(kernel: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """numba has wrapped the defaults, and gathered any ``*arguments`` in a tuple."""
    if kernel.py_func.__code__.co_flags & inspect.CO_VARARGS:
        arguments = (*arguments[:-1], *arguments[-1])
    return tuple(each.value if type(each).__name__ == "OmittedArg" else each for each in arguments)
