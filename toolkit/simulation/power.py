"""Power over a grid of sizes and values of a model's parameter."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from toolkit.analysis import Analysis
from toolkit.interfaces.parameters import choose
from toolkit.reports.curves import PowerCurve
from toolkit.simulation.interrupts import interruptible
from toolkit.simulation.runner import simulate
from toolkit.simulation.runs import check_functions, require_analysis, stream
from toolkit.validators import as_seed, check_count, check_number

_TRIALS = 10  # Runs in which to find an example of each analysis, as some runs may fail.


def power_curve(
    generator: Callable[..., Any],
    analyses: Mapping[str, Callable[[Any], Analysis]],
    gammas: Iterable[float],
    *,
    sizes: Iterable[int] | None = None,
    runs: int,
    parameter: str | None = None,
    alpha: float = 0.05,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_key: str | None = None,
    progress: bool = True,
) -> PowerCurve:
    """Tabulate the chance that a sensitivity analysis rejects, by gamma and by the study's size.

    It calls `simulate` once for each size. All gammas see the same studies, and share their
    balance scores.

    Parameters
    ----------
    generator : callable
        ``generator(rng)`` as in `simulate` or, if there are `sizes`, ``generator(rng, size)``.
    analyses : dict
        Named functions from a study to an `Analysis`, at any value of the parameter.
    gammas : list of float
        The values of `parameter`.
    sizes : list of int, optional
        In whatever the generator counts, such as pairs or units.
    runs : int
        For each size.
    parameter : str, optional
        The field to vary; by default the models' first.
    checkpoint : path, optional
        A folder, which holds one checkpoint for each size. Sizes and runs may be added later.
    alpha, rng, n_jobs, checkpoint_key, progress
        As in `simulate`.

    Returns
    -------
    table
        With ``to_frame()`` and ``plot(ax=None, against=None)``; ``against="size"`` plots against
        the size. The columns are ``analysis``; ``size``, if sizes were given; the parameter;
        ``power``, the share of runs that reject, with its standard error ``power_se``; the share
        ``falsified``; and the number ``failed``. A run that is falsified or fails is no rejection.

    See Also
    --------
    design_sensitivity : The gamma at which the power falls from 1 to 0 in a very large study.

    References
    ----------
    Rosenbaum (2010), "Design of Observational Studies".

    Examples
    --------
    >>> from toolkit import Analysis, Study
    >>> from toolkit.simulation import power_curve
    >>> from toolkit_models import Rosenbaum
    >>> def pairs(rng, size):
    ...     return Study.from_differences(rng.normal(0.5, 1, size))
    >>> analyses = {"mean": lambda study: Analysis(study, Rosenbaum(1))}
    >>> power_curve(pairs, analyses, [1.5, 5], sizes=[1000], runs=20)
    analysis  size  gamma  power  power_se  falsified  failed
        mean  1000    1.5      1         0          0       0
        mean  1000      5      0         0          0       0
    """
    check_functions(generator, analyses)
    check_count("runs", runs)
    seed, values = as_seed(rng), _grid("gammas", gammas)
    grid = [None] if sizes is None else _grid("sizes", sizes)
    for size in grid if sizes is not None else ():
        check_count("Each size", size)
    if checkpoint is not None and Path(checkpoint).is_file():
        raise ValueError(
            f"checkpoint must be a folder, with a file a size; {checkpoint} is a file."
        )
    sources = {size: partial(_draw, generator, size) for size in grid}
    parameter = _checked_parameter(sources[grid[0]], analyses, parameter, values, seed)
    if parameter == "size" and sizes is not None:
        raise ValueError("The table has a column for the study's size, so rename the parameter.")
    cells = [(name, value) for name in analyses for value in values]
    varied = {
        f"{name}, {parameter} {float(value)}": partial(_at, name, analyses[name], parameter, value)
        for name, value in cells
    }
    rows = []
    for size, source in sources.items():
        file = "power.jsonl" if size is None else f"size-{size}.jsonl"
        table = simulate(
            source,
            varied,
            runs=runs,
            alpha=alpha,
            rng=seed,
            n_jobs=n_jobs,
            checkpoint=None if checkpoint is None else Path(checkpoint) / file,
            checkpoint_key=checkpoint_key,
            progress=progress,
        )
        sized = {} if size is None else {"size": size}
        rows += [
            {"analysis": name, **sized, parameter: float(value)}
            | {"power": found.rejected, "power_se": found.rejected_se}
            | {"falsified": found.falsified, "failed": found.failed}
            for (name, value), found in zip(cells, table.itertuples(), strict=True)
        ]
    return PowerCurve(rows, parameter)


@attrs.frozen
class _Draw:
    """A study, and the analyses made of it so far, whose balance scores serve every gamma."""

    study: Any
    made: dict[str, Analysis] = attrs.field(factory=dict)


def _draw(generator: Callable[..., Any], size: int | None, rng: np.random.Generator) -> _Draw:
    return _Draw(generator(rng) if size is None else generator(rng, size))


def _at(
    name: str, analyse: Callable[[Any], Analysis], parameter: str, value: float, draw: _Draw
) -> Analysis:
    if name not in draw.made:
        draw.made[name] = require_analysis(name, analyse(draw.study))
    return draw.made[name].at(**{parameter: value})


def _grid(name: str, given: Any) -> list[Any]:
    values = list(given) if np.iterable(given) else []
    for value in values:
        check_number(f"Each of {name}", value, np.isfinite, "a finite number")
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} must list one or more different numbers; got {given!r:.80}.")
    return values


def _checked_parameter(
    source: Callable[[np.random.Generator], _Draw],
    analyses: Mapping[str, Callable[[Any], Analysis]],
    parameter: str | None,
    values: list[float],
    seed: int,
) -> str:
    """Raise at once for a mistake that would fail every run, and so pass for a power of 0."""
    chosen = {}
    for name, answer in _examples(source, analyses, seed).items():
        analysis = require_analysis(name, answer)
        chosen[name] = choose(analysis.model, parameter)
        for value in values:
            analysis.at(**{chosen[name]: value})
    common, *others = set(chosen.values())
    if others:
        raise ValueError(
            f"One grid cannot serve different parameters: {chosen}. Name one that all the models "
            "have, with parameter=, or make a curve for each."
        )
    return common


def _examples(
    source: Callable[[np.random.Generator], _Draw],
    analyses: Mapping[str, Callable[[Any], Analysis]],
    seed: int,
) -> dict[str, Any]:
    for run in range(_TRIALS):
        try:
            with interruptible():
                study = source(stream(seed, run)).study
                return {name: analyse(study) for name, analyse in analyses.items()}
        except Exception as error:
            failure = error
    failure.add_note(
        f"The first {_TRIALS} runs all failed. power_curve calls generator(rng, size) if it is "
        "given sizes, and otherwise generator(rng)."
    )
    raise failure
