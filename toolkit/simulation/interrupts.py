"""Making sure that Ctrl-C stops a simulation, whatever the code that it lands in makes of it."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """Raise KeyboardInterrupt on leaving, if one arose inside and was disguised or swallowed.

    A compiled kernel turns it into a SystemError, and some learners catch it and return a partial
    fit. The function that this gives raises it sooner, as before an answer is stored.
    """
    heard: list[KeyboardInterrupt] = []
    previous, earlier = signal.getsignal(signal.SIGINT), sys.exception()

    def listen(number: int, frame: FrameType | None) -> None:
        try:
            if callable(previous):
                previous(number, frame)
        except KeyboardInterrupt as interrupt:
            heard.append(interrupt)
            raise

    def check() -> None:
        if heard:
            raise KeyboardInterrupt

    try:
        # Only the main thread receives signals.
        if callable(previous) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, listen)
        yield check
    except Exception as error:
        if heard or _stems_from_interrupt(error, {id(earlier)}):
            raise KeyboardInterrupt from error
        raise
    finally:
        if signal.getsignal(signal.SIGINT) is listen:
            signal.signal(signal.SIGINT, previous)
    check()


def _stems_from_interrupt(error: BaseException | None, passed: set[int]) -> bool:
    """`passed` starts with the exception that the caller was handling, which is old news."""
    if error is None or id(error) in passed:
        return False
    passed.add(id(error))
    members = error.exceptions if isinstance(error, BaseExceptionGroup) else ()
    return isinstance(error, KeyboardInterrupt) or any(
        _stems_from_interrupt(each, passed)
        for each in (error.__cause__, error.__context__, *members)
    )
