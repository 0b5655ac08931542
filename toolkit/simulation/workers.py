"""Calling a function on a joblib worker as the caller would have called it."""

import os
import pickle
import threading
import traceback
import uuid
from collections.abc import Callable
from contextlib import nullcontext
from contextvars import copy_context
from typing import Any

import attrs
import numpy as np

from toolkit.compilation import always_compile
from toolkit.errors import Filters, ToolkitWarning, filters_in_force, held_back, lent
from toolkit.progress_bars import hidden
from toolkit.simulation.filters import borrowed, repaired
from toolkit.simulation.interrupts import interruptible

_INTERPRETER = uuid.uuid4()  # Process numbers recur from one machine to the next.


def _process() -> tuple[uuid.UUID, int]:
    return _INTERPRETER, os.getpid()


def _strict_filters() -> Filters:
    """The filters in force, or none if they raise no warning and so can change no answer."""
    filters = filters_in_force()
    return filters if any(action == "error" for action, *_ in filters) else ()


@attrs.frozen(eq=False)  # Dask hashes each task's function.
class Errand:
    """A function, with the caller's settings that decide whether a warning in it is an error."""

    function: Callable[[Any], Any]
    return_errors: bool
    process: tuple[uuid.UUID, int] = attrs.field(factory=_process)
    thread: int = attrs.field(factory=threading.get_ident)
    filters: Filters = attrs.field(factory=_strict_filters)
    silenced: tuple[type[ToolkitWarning], ...] = attrs.field(factory=held_back.get)
    floating_point: Any = attrs.field(factory=lambda: {**np.geterr(), "call": np.geterrcall()})

    def __call__(self, item: Any) -> Any:
        return copy_context().run(self._call, item)

    def _call(self, item: Any) -> Any:
        is_away = self.process != _process()
        is_worker = is_away or self.thread != threading.get_ident()
        held_back.set(self.silenced)
        always_compile.set(True)  # Every worker must give the same digits.
        if is_worker:
            hidden.set(True)
            lent.set(self.filters)
        try:
            with (
                interruptible(),
                repaired() if is_worker else nullcontext(),
                borrowed(self.filters) if is_away else nullcontext(),
                np.errstate(**self.floating_point),
            ):
                return self.function(item)
        except Exception as error:
            portable = _portable(error) if is_away else error
            if self.return_errors:
                return portable
            if portable is error:
                raise
            raise portable from error


@attrs.frozen(eq=False)
class Parcel:
    """Anything, lambdas too, in a form that the standard pickle can send."""

    content: Any

    def __reduce__(self) -> tuple[Any, ...]:
        from joblib import wrap_non_picklable_objects

        return Parcel, (wrap_non_picklable_objects(self.content, keep_wrapper=False),)


def open_and_call(parcel: Parcel) -> Parcel:
    """The answer, an error and its traceback. Raising would kill the pool, which can deadlock."""
    errand, item = parcel.content
    try:
        return Parcel((errand(item), None, ""))
    except (Exception, KeyboardInterrupt) as error:
        return Parcel((None, error, traceback.format_exc()))


def _portable(error: Exception) -> Exception:
    """The error or, if it would break the pool of workers on its way back, one that reads alike."""
    try:
        with interruptible():
            if str(pickle.loads(pickle.dumps(Parcel(error))).content) == str(error):
                return error
    except Exception:
        pass
    return type(type(error).__name__, (RuntimeError,), {})(str(error))
