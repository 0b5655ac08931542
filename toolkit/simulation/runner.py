"""Running many analyses on many simulated studies."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from toolkit.analysis import Analysis
from toolkit.errors import DataWarning, PluginError, warn
from toolkit.inference.result import Result
from toolkit.inference.tester import Decision
from toolkit.program.program import Status
from toolkit.reports.summary import data_frame
from toolkit.simulation.checkpoint import Checkpoint, Outcomes
from toolkit.simulation.fingerprint import fingerprint
from toolkit.validators import as_seed, check_count, check_probability

Generator = Callable[[np.random.Generator], Any]
Analyses = Mapping[str, Callable[[Any], Analysis | Result | float]]


def simulate(
    generator: Generator,
    analyses: Analyses,
    *,
    runs: int,
    alpha: float = 0.05,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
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
    alpha : float
    rng : int or Generator
        Run ``i`` depends on this seed and on ``i`` alone, never on the workers.
    n_jobs : int, optional
        As in joblib, whose ``parallel_config`` can also send the runs to a Dask cluster.
    checkpoint : path, optional
        Keep finished runs in this file, and skip those that it already holds. A file made with
        other settings is refused; `runs` alone may change.
    progress : bool
        Show a progress bar.

    Returns
    -------
    pandas.DataFrame
        One row an analysis: ``runs``; the shares ``rejected``, ``falsified`` and
        ``rejected_or_falsified``, each with its Monte Carlo standard error under ``_se``; the
        number ``failed``; and the ``first_error``. Failed runs stay in the denominators, and
        draw a warning.
    """
    from joblib import Parallel, delayed
    from tqdm.auto import tqdm

    check_count("runs", runs)
    check_probability("alpha", alpha)
    if not callable(generator):
        raise TypeError(
            f"generator must be a function of a numpy Generator; got {generator!r:.80}."
        )
    if (
        not isinstance(analyses, Mapping)
        or not analyses
        or not all(
            isinstance(name, str) and callable(analysis) for name, analysis in analyses.items()
        )
    ):
        raise TypeError(
            'analyses must map names to functions of a study, as in {"plain": lambda study: '
            "Analysis(study, Rosenbaum(2))}."
        )
    seed, finished = as_seed(rng), {}
    store = None if checkpoint is None else Checkpoint(Path(checkpoint))
    if store:
        finished = store.resume(fingerprint([generator, analyses, alpha, seed]), list(analyses))
    waiting = [run for run in range(runs) if run not in finished]
    tasks = (delayed(_run)(generator, analyses, alpha, seed, run) for run in waiting)
    with tqdm(total=runs, initial=runs - len(waiting), unit="run", disable=not progress) as bar:
        for run, outcomes in Parallel(n_jobs, return_as="generator_unordered")(tasks):
            finished[run] = outcomes
            if store:
                store.record(run, outcomes)
            bar.update()
    return _tabulate(analyses, [finished[run] for run in range(runs)])


def read_checkpoint(checkpoint: str | PathLike[str]) -> Any:
    """The table of `simulate` for the runs that a checkpoint holds so far."""
    header, finished = Checkpoint(Path(checkpoint)).read()
    if not finished:
        raise ValueError(f"{checkpoint} holds no finished run yet.")
    return _tabulate(header["analyses"], [finished[run] for run in sorted(finished)])


def _run(
    generator: Generator, analyses: Analyses, alpha: float, seed: int, run: int
) -> tuple[int, Outcomes]:
    try:
        study = generator(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run,))))
    except Exception as error:
        return run, dict.fromkeys(analyses, f"failed: run {run}, in the generator: {error!r}")
    outcomes = {}
    for name, analyse in analyses.items():
        try:
            outcomes[name] = _decide(analyse(study), alpha).value
        except Exception as error:
            outcomes[name] = f"failed: run {run}: {error!r}"
    return run, outcomes


def _decide(answer: Any, alpha: float) -> Decision:
    if isinstance(answer, Analysis):
        return answer.decide(alpha)
    if isinstance(answer, Result):
        if answer.status is Status.FALSIFIED:
            return Decision.FALSIFIED
        answer = answer.pvalue
    if isinstance(answer, bool) or not isinstance(answer, Real) or not 0 <= float(answer) <= 1:
        raise PluginError(f"Expected an Analysis, a Result or a p-value; got {answer!r:.80}.")
    return Decision.REJECTED if answer < alpha else Decision.RETAINED


def _tabulate(names: Iterable[str], runs: list[Outcomes]) -> Any:
    rows = []
    for name in names:
        outcomes = [run[name] for run in runs]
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
