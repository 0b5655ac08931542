"""Running many analyses on many simulated studies."""

import math
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from toolkit import progress_bars
from toolkit.errors import DataWarning, warn
from toolkit.simulation.checkpoint import Checkpoint
from toolkit.simulation.parallel import in_parallel
from toolkit.simulation.replay import resume
from toolkit.simulation.runs import Analyses, Experiment, Generator, Run, check_functions
from toolkit.tables import data_frame
from toolkit.validators import as_seed, check_count, check_probability

_Answer = TypeVar("_Answer")


def simulate(
    generator: Generator,
    analyses: Analyses,
    *,
    runs: int,
    alpha: float = 0.05,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_key: str | None = None,
    progress: bool = True,
) -> Any:
    """Measure how often each analysis rejects, and how often it falsifies its gamma.

    Parameters
    ----------
    generator : callable
        From a numpy Generator to a study, or to whatever the analyses take.
    analyses : dict
        Named functions from a study to an `Analysis`, a `Result` or a p-value. All see the same
        studies.
    runs : int
        How many studies to draw.
    alpha : float
        A p-value below this is a rejection.
    rng : int or Generator
        Run ``i`` depends on this seed and on ``i`` alone, never on the workers.
    n_jobs : int, optional
        As in joblib, whose ``parallel_config`` chooses the back end, such as a Dask cluster.
    checkpoint : path, optional
        Keep finished runs in this file, and skip those that it already holds. Its first runs
        are made again, and it is refused if they differ; `runs` alone may change.
    checkpoint_key : str, optional
        Your own name for what a replay may not show, such as the version of your code. A
        checkpoint made with another key is refused.
    progress : bool
        Show a progress bar in a terminal or a notebook.

    Returns
    -------
    pandas.DataFrame
        One row an analysis: ``runs``; the shares ``rejected``, ``falsified`` and
        ``rejected_or_falsified``, each with its Monte Carlo standard error under ``_se``; the
        number ``failed``; and the ``first_error``. Failed runs stay in the denominators, and
        draw a warning.

    Examples
    --------
    >>> from toolkit.simulation import simulate
    >>> table = simulate(lambda rng: rng.random(), {"uniform": lambda u: u}, runs=200, alpha=0.5)
    >>> bool(0.4 < table.loc[0, "rejected"] < 0.6)
    True
    """
    check_count("runs", runs)
    check_probability("alpha", alpha)
    check_functions(generator, analyses)
    if checkpoint_key is not None and (checkpoint is None or not isinstance(checkpoint_key, str)):
        raise ValueError(
            "checkpoint_key must be text, and needs a checkpoint too, as in "
            f'checkpoint="runs.jsonl", checkpoint_key="v2"; got {checkpoint_key!r:.80}.'
        )
    experiment = Experiment(generator, analyses, float(alpha), as_seed(rng))

    def perform(
        numbers: Iterable[int], with_evidence: int, keep: Callable[[Run], None] | None = None
    ) -> list[Run]:
        # In order, so that a checkpoint never holds later runs without those that it replays.
        tasks = [(run, run < with_evidence) for run in numbers]
        return run_tasks(experiment, tasks, "Simulating", n_jobs, progress, keep)

    store = None if checkpoint is None else Checkpoint(Path(checkpoint))
    settings = {
        "analyses": list(analyses),
        "alpha": experiment.alpha,
        "rng": experiment.seed,
        "checkpoint_key": checkpoint_key,
    }
    finished, with_evidence = resume(store, settings, perform) if store else ({}, 0)
    missing = [run for run in range(runs) if run not in finished]
    made = perform(missing, with_evidence, store.record if store else None)
    finished |= {run.run: run for run in made}
    return _tabulate(analyses, [finished[run] for run in range(runs)])


def read_checkpoint(checkpoint: str | PathLike[str]) -> Any:
    """The table of `simulate` for the runs that a checkpoint holds so far.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from toolkit.simulation import read_checkpoint, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "runs.jsonl"
    ...     _ = simulate(lambda rng: rng.random(), {"u": lambda u: u}, runs=8, checkpoint=path)
    ...     read_checkpoint(path)["runs"].tolist()
    [8]
    """
    header, finished = Checkpoint(Path(checkpoint)).read()
    if not finished:
        raise ValueError(f"{checkpoint} holds no finished run yet. Run simulate with it first.")
    return _tabulate(header["analyses"], [finished[run] for run in sorted(finished)])


def run_tasks(
    function: Callable[..., _Answer],
    tasks: Sequence[tuple[Any, ...]],
    title: str,
    n_jobs: int | None,
    progress: bool,
    keep: Callable[[_Answer], None] | None = None,
) -> list[_Answer]:
    """Call the function on each tuple of arguments, with a bar. `keep` gets each answer in turn."""
    bar = progress_bars.progress(title, len(tasks))
    with bar if progress else progress_bars.without_progress() as advance:

        def receive(answer: _Answer) -> None:
            if keep is not None:
                keep(answer)
            advance()

        return in_parallel(lambda task: function(*task), tasks, n_jobs=n_jobs, on_answer=receive)


def _tabulate(names: Iterable[str], runs: list[Run]) -> Any:
    rows = []
    for name in names:
        outcomes = [run.outcomes[name] for run in runs]
        rejected, falsified = outcomes.count("rejected"), outcomes.count("falsified")
        row: dict[str, Any] = {"analysis": name, "runs": len(runs)}
        counts = {
            "rejected": rejected,
            "falsified": falsified,
            "rejected_or_falsified": rejected + falsified,
        }
        for column, count in counts.items():
            share = row[column] = count / len(runs)
            row[f"{column}_se"] = math.sqrt(share * (1 - share) / len(runs))
        errors = [text.removeprefix("failed: ") for text in outcomes if text.startswith("failed")]
        if errors:
            warn(
                f"{name!r} failed in {len(errors)} of {len(runs)} runs; first in {errors[0]}",
                DataWarning,
            )
        rows.append(row | {"failed": len(errors), "first_error": errors[0] if errors else ""})
    return data_frame(rows)
