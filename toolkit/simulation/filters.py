"""Python's warning filters, which all threads of a process share and other processes lack.

This is the only module that may write to them. It adds only filters that are inert outside our own
workers' threads, and otherwise only puts back what another library has spoilt.
"""

import threading
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import Any

from toolkit.errors import Filters, Lent

# What ``warnings.catch_warnings`` swaps on entry and puts back on exit.
_SWAPPED = ("filters", "showwarning", "_showwarnmsg_impl")

_open: dict[Hashable, tuple[ExitStack, int]] = {}
_lock = threading.Lock()


def repaired() -> AbstractContextManager[None]:
    """Undo, once our last thread has finished, what other libraries did to the filters from them.

    pandas, scikit-learn and numba use ``catch_warnings``. Threads that overlap in it can leave a
    temporary filter in place for good, or wipe out the caller's.
    """
    return _shared(None, _repair)


def borrowed(filters: Filters) -> AbstractContextManager[None]:
    """In a worker's process, put these filters first for the threads to which they are lent."""
    return _shared(filters, partial(_borrow, filters))


@contextmanager
def _shared(key: Hashable, make: Callable[[], AbstractContextManager[None]]) -> Iterator[None]:
    """The first thread to come enters the context, and the last to go leaves it."""
    with _lock:
        stack, users = _open.get(key, (ExitStack(), 0))
        if not users:
            stack.enter_context(make())
        _open[key] = stack, users + 1
    try:
        yield
    finally:
        with _lock:
            if users := _open.pop(key)[1] - 1:
                _open[key] = stack, users
            else:
                stack.close()


@contextmanager
def _repair() -> Iterator[None]:
    state = vars(warnings)
    saved, before = {name: state[name] for name in _SWAPPED if name in state}, state["filters"][:]
    yield
    now = state["filters"]
    if now is saved["filters"]:  # An import, or one of the user's threads, may add filters.
        is_sound = [each for each in now if each in before] == before
    else:  # One of the user's threads may have left a block that it was in when we began.
        is_sound = bool(now) and now == before[-len(now) :]
    if not is_sound:
        state.update(saved)
        warnings.resetwarnings()
        state["filters"][:] = before


@contextmanager
def _borrow(filters: Filters) -> Iterator[None]:
    entries: list[Any] = [
        (action, message, Lent("Lent", (Warning,), {"names": names, "filters": filters}), *rest)
        for action, message, names, *rest in filters
    ]
    state = vars(warnings)
    if entries:
        # This call makes Python forget which warnings it has shown, and would pass over in future.
        warnings.simplefilter("default", entries[0][2])
        state["filters"][:1] = entries
    yield
    if entries:
        state["filters"][:] = [each for each in state["filters"] if each not in entries]
