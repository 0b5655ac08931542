"""Progress bars for long work: shown in a terminal or a notebook, and never in a log.

There is one bar, for the outermost work, and it names the stages within that are under way. A
thread keeps it moving through steps that take long, such as a compilation or a back end's solve.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import attrs

_Item = TypeVar("_Item")
_Arguments = ParamSpec("_Arguments")

_PATIENCE = 2.0  # Seconds of work before a bar appears.
_REFRESH = 0.2  # Seconds between the thread's redrawings.
_wanted = True

hidden: ContextVar[bool] = ContextVar("hidden", default=False)


def show_progress(wanted: bool) -> None:
    """Turn every progress bar off, or on again, in this process.

    Bars are on at first, but appear only in a terminal or a notebook, and never in a log. Workers
    show none.

    Parameters
    ----------
    wanted : bool
        False hides every bar.

    Examples
    --------
    >>> from toolkit import show_progress
    >>> show_progress(False)
    >>> show_progress(True)
    """
    global _wanted
    if not isinstance(wanted, bool):
        raise TypeError(f"show_progress takes True or False; got {wanted!r}.")
    _wanted = wanted


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., object]]:
    """Show the progress of a plug-in's slow work, as the built-in ones do.

    It gives a function to call after each step, or with a number of steps. A bar appears once the
    work has taken two seconds, and is cleared when it ends. Its clock runs even during a step.
    Within other work that has a bar, it is named on that one. It obeys `show_progress`.

    Parameters
    ----------
    description : str
        The words in front of the bar.
    total : int, optional
        The number of steps, if it is known.

    Examples
    --------
    >>> from toolkit import progress
    >>> with progress("Fitting", total=3) as advance:
    ...     for fold in range(3):
    ...         _ = advance()
    """
    if not _is_watched():
        yield lambda steps=1: None
        return
    stage = _Stage(description, total)
    try:
        _line.open(stage)
        yield stage.advance
    finally:
        _line.close(stage)


def with_progress(
    description: str,
) -> Callable[[Callable[_Arguments, _Item]], Callable[_Arguments, _Item]]:
    """Show the time that a function has taken, where it has no steps to count."""

    def decorate(function: Callable[_Arguments, _Item]) -> Callable[_Arguments, _Item]:
        # `progress` could decorate too, but warnings would then be attributed to contextlib.
        @wraps(function)
        def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Item:
            with progress(description):
                return function(*arguments, **options)

        return call

    return decorate


@contextmanager
def without_progress() -> Iterator[Callable[..., object]]:
    """Stand in for `progress`, and hide the bars of the work within."""
    token = hidden.set(True)
    try:
        yield lambda steps=1: None
    finally:
        hidden.reset(token)


def tracked(items: Iterable[_Item], description: str) -> Iterator[_Item]:
    """Go through the items with a progress bar."""
    with progress(description, len(items) if isinstance(items, Sized) else None) as advance:
        for item in items:
            yield item
            advance()


@contextmanager
def counted(function: Callable[..., _Item], description: str) -> Iterator[Callable[..., _Item]]:
    """Give a function whose calls a progress bar counts."""
    with progress(description) as advance:

        def call(*arguments: object) -> _Item:
            answer = function(*arguments)
            advance()
            return answer

        yield call


@attrs.define(eq=False)
class _Stage:
    description: str
    total: int | None
    done: int = 0
    start: float = attrs.field(factory=time.monotonic)
    thread: int = attrs.field(factory=threading.get_ident)

    def advance(self, steps: int = 1) -> None:
        self.done += steps

    def __str__(self) -> str:
        if self.total:
            return f"{self.description} {self.done}/{self.total}"
        return f"{self.description}, step {self.done + 1}" if self.done else self.description


class _Line:
    """The stages under way, outermost first, and the bar that shows them."""

    def __init__(self) -> None:
        self._stages: list[_Stage] = []
        self._bar: Any = None
        self._drawn = 0.0
        self._is_ticking, self._lock = False, threading.RLock()

    def open(self, stage: _Stage) -> None:
        with self._lock:
            self._stages.append(stage)
            self._draw()
            if not self._is_ticking:
                threading.Thread(target=self._tick, name="progress", daemon=True).start()
                self._is_ticking = True

    def close(self, stage: _Stage) -> None:
        with self._lock:
            is_outermost = self._stages[:1] == [stage]
            self._stages = [each for each in self._stages if each is not stage]
            if is_outermost and self._bar is not None:
                bar, self._bar = self._bar, None
                bar.close()

    def _tick(self) -> None:
        """Outlive quick calls, so that a loop of them starts one thread and not one each."""
        while True:
            time.sleep(_REFRESH)
            with self._lock:
                if not self._stages:
                    self._is_ticking = False
                    return
                self._draw()

    def _draw(self) -> None:
        outer, now = self._stages[0], time.monotonic()
        if now - outer.start < _PATIENCE or now - self._drawn < _PATIENCE / 20:
            return
        self._drawn = now
        from tqdm.auto import tqdm

        if self._bar is None:
            layout = None if outer.total else "{desc} [{elapsed}{postfix}]"
            self._bar = tqdm(
                desc=outer.description, total=outer.total, leave=False, bar_format=layout
            )
            self._bar.start_t = time.time() - (now - outer.start)
        if self._bar.disable:  # By tqdm's own environment variable.
            return
        own = [each for each in self._stages[1:] if each.thread == outer.thread]
        lasting = [each for each in own if now - each.start >= _PATIENCE / 4]
        named = [str(each) for each in lasting if each.total or each is lasting[-1]]
        self._bar.n = outer.done
        self._bar.set_description_str(outer.description if outer.total else str(outer), False)
        self._bar.set_postfix_str(", ".join(named))


_line, _process = _Line(), os.getpid()


def _is_watched() -> bool:
    """Whether bars are wanted, and reach a person as they are written."""
    if not _wanted or hidden.get():
        return False
    in_notebook = type(sys.stderr).__module__.partition(".")[0] == "ipykernel"
    return (in_notebook or bool(getattr(sys.stderr, "isatty", bool)())) and not _is_worker()


def _is_worker() -> bool:
    """A worker process shares its parent's terminal, whether it was forked or spawned."""
    multiprocessing = sys.modules.get("multiprocessing")
    return os.getpid() != _process or bool(multiprocessing and multiprocessing.parent_process())
