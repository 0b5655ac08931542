"""Running a kernel's own source in Python, for as long as that is quicker than compiling it."""

import time
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np

_MOST_ELEMENTS = 200_000  # Larger inputs are not worth a try, nor the copy that would undo it.
_LOOPS_A_LOOK = 64  # The clock is read only so often.

ABANDONED = object()


def interpret(kernel: Any, arguments: tuple[Any, ...], seconds: float) -> Any:
    """Give what the compiled kernel would, or `ABANDONED` with the arguments as they were.

    The attempt is abandoned after so many `seconds` of computing, or at any error: Python raises
    where compiled code overflows or divides by zero, and only the compiled code's answer counts.
    """
    arrays = list(_arrays(arguments))
    if sum(array.size for array in arrays) > _MOST_ELEMENTS:
        return ABANDONED
    originals = [(array, array.copy()) for array in arrays if array.flags.writeable]
    deadline, loops = time.thread_time() + seconds, 0

    def timed_range(*limits: int) -> range:
        nonlocal loops
        if not loops % _LOOPS_A_LOOK and time.thread_time() >= deadline:
            raise TimeoutError
        loops += 1
        return range(*limits)

    # Each function gets its own globals, so threads and the compiler never see these stand-ins.
    twins = {each: _twin(each.py_func, range=timed_range) for each in family(kernel)}
    for each, twin in twins.items():
        twin.__globals__.update({name: twins[callee] for name, callee in _callees(each).items()})
    try:
        with np.errstate(all="ignore"):
            return _boxed(twins[kernel](*arguments))
    except Exception:
        for array, original in originals:
            array[...] = original
        return ABANDONED


def family(kernel: Any) -> list[Any]:
    """The kernel, and those that it calls, directly or not."""
    members = [kernel]
    for member in members:
        members += [callee for callee in _callees(member).values() if callee not in members]
    return members


def _callees(kernel: Any) -> dict[str, Any]:
    names = kernel.py_func.__globals__
    used = kernel.py_func.__code__.co_names
    return {name: names[name] for name in used if isinstance(names.get(name), type(kernel))}


def _twin(function: FunctionType, **stand_ins: Any) -> FunctionType:
    names = function.__globals__ | stand_ins
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def _arrays(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _arrays(part)


def _boxed(value: Any) -> Any:
    """Compiled code returns Python's numbers, and never numpy's."""
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(_boxed, value))
    return value.item() if isinstance(value, np.generic) else value
