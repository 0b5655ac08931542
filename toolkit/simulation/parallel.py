"""Spreading calls over joblib's workers, with the same answers under every back end."""

import time
from collections.abc import Callable, Generator, Iterable
from typing import Any

from toolkit.simulation.interrupts import interruptible
from toolkit.simulation.workers import Errand, Parcel, open_and_call

_BATCH_SECONDS = 1.0  # Batches grow until they take this long, as workers idle between them.


def in_parallel(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    *,
    n_jobs: int | None = None,
    on_answer: Callable[[Any], object] | None = None,
    return_errors: bool = False,
) -> list[Any]:
    """Call a function on each item as `simulate` makes its runs, for a plug-in's own simulation.

    It works under every joblib back end. A warning that the caller has turned into an error is one
    on the workers too. Ctrl-C stops it, even where the function catches the interrupt.

    Parameters
    ----------
    function : callable
        From an item to its answer.
    items : iterable
    n_jobs : int, optional
        As in joblib.
    on_answer : callable, optional
        Called in the caller's thread with each answer, in order, as they arrive.
    return_errors : bool
        If a call raises an exception, take that as its answer and go on.

    Returns
    -------
    list
        The answers, in the order of the items.

    Examples
    --------
    >>> from toolkit.simulation import in_parallel
    >>> in_parallel(lambda x: 1 / x, [2, 0, 4], return_errors=True)
    [0.5, ZeroDivisionError('division by zero'), 0.25]
    """
    answers = []
    with interruptible() as check:
        coming = _answers(Errand(function, return_errors), list(items), n_jobs)
        try:
            for answer in coming:
                check()
                answers.append(answer)
                if on_answer is not None:
                    on_answer(answer)
        except BaseException as error:
            # This stops the workers at once. Closing would too, but joblib would warn of it.
            coming.throw(error)
    return answers


def _answers(errand: Errand, items: list[Any], n_jobs: int | None) -> Generator[Any, None, None]:
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # If n_jobs is at fault, and not the back end, this raises again.
        yield from _in_batches(Parallel(n_jobs), errand, items)
    else:
        yield from parallel(map(delayed(errand), items))


def _in_batches(parallel: Any, errand: Errand, items: list[Any]) -> Generator[Any, None, None]:
    """Serve "multiprocessing", which gives no answer until it has all, and pickles no lambda."""
    from joblib import delayed, effective_n_jobs

    done, size = 0, 2 * effective_n_jobs(parallel.n_jobs)
    with parallel:
        while batch := items[done : done + size]:
            start = time.monotonic()
            parcels = parallel(delayed(open_and_call)(Parcel((errand, item))) for item in batch)
            done += size
            if time.monotonic() - start < _BATCH_SECONDS:
                size *= 2
            for answer, error, trace in (parcel.content for parcel in parcels):
                if error is not None:
                    raise error from RuntimeError(f"On the worker:\n{trace}")
                yield answer
