"""The design sensitivity: the sensitivity value of a study that grows without end."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from toolkit.analysis import Analysis
from toolkit.errors import ApproximationWarning, PluginError, warn
from toolkit.interfaces.parameters import choose
from toolkit.simulation.limit import Limit, limit_of
from toolkit.simulation.pooling import pool
from toolkit.simulation.runner import run_tasks
from toolkit.simulation.runs import Generator, check_functions, require_analysis, stream
from toolkit.simulation.sections import SECTIONS, Sectioned
from toolkit.study.study import Study
from toolkit.tables import data_frame
from toolkit.validators import as_seed, check_count


def design_sensitivity(
    generator: Callable[[np.random.Generator], Study],
    analyses: Mapping[str, Callable[[Study], Analysis]],
    *,
    runs: int,
    parameter: str | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Any:
    r"""The gamma below which power tends to 1, and above which to 0, as ever more sets are added.

    It is the largest value of the model's parameter at which the outcome's statistic exceeds its
    mean under every allocation that makes each balance statistic equal its own. For pair
    differences $Y$ and mean scores, with no constraint, that is $E \max(Y, 0) / E \max(-Y, 0)$.
    Neither alpha nor a balance test's level plays a part.

    The runs are pooled into one study, which gives the value. Its error comes from solving 20
    disjoint sections of the runs.

    Parameters
    ----------
    generator : callable
        From a numpy Generator to a `Study`. If it matches, the limit is that of many matches of
        its own size, which are less close than one large match.
    analyses : dict
        Named functions from a study to an `Analysis`, at any value of the parameter. They are
        given pooled studies, so they should name columns and not hold arrays.
    runs : int
        At least 20. Aim for 20,000 or more sets in all, not counting those with tied outcomes.
    parameter : str, optional
        The field to vary; by default each model's first.
    rng, n_jobs, progress
        As in `simulate`, which draws the same studies.

    Returns
    -------
    pandas.DataFrame
        One row an analysis: the ``design_sensitivity``, its standard error ``se``, and a 95%
        interval from ``low`` to ``high``; ``falsified_below``, under which the balance tests
        falsify the model and power tends to 0, with ``falsified_se``; and a ``status``. That is
        "settled"; "absent" if no value is rejected; "infinite" if all are, up to the parameter's
        greatest; or "unsettled", with a warning, if the value still depends on the study's size.

    See Also
    --------
    power_curve : Power at the sizes that you could afford.

    Notes
    -----
    The limit under a balance constraint is ours, and is not peer reviewed.

    References
    ----------
    Rosenbaum (2010), "Design of Observational Studies". Rosenbaum (2013), "Impact of multiple
    matched controls on design sensitivity in observational studies", Biometrics 69.

    Examples
    --------
    The formula above gives 3.53:

    >>> from toolkit import Analysis, Study
    >>> from toolkit.simulation import design_sensitivity
    >>> from toolkit_models import Rosenbaum
    >>> def pairs(rng):
    ...     return Study.from_differences(rng.normal(0.5, 1, 1000))
    >>> analyses = {"mean": lambda study: Analysis(study, Rosenbaum(1))}
    >>> found = design_sensitivity(pairs, analyses, runs=50).iloc[0]
    >>> print(f"{found.low:.1f} to {found.high:.1f}, {found.status}")
    3.4 to 3.6, settled
    """
    check_functions(generator, analyses)
    check_count("runs", runs, least=SECTIONS)
    seed, groups = as_seed(rng), np.array_split(np.arange(runs), SECTIONS)
    draws = [(generator, seed, group.tolist()) for group in groups]
    sections = run_tasks(_draw, draws, "Drawing", n_jobs, progress)
    studies = [pool(sections), *sections]
    searches = [(*named, parameter, study) for named in analyses.items() for study in studies]
    limits = run_tasks(_limit, searches, "Design sensitivity", n_jobs, progress)
    shares, rows = np.array([len(group) for group in groups]) / runs, []
    for name, start in zip(analyses, range(0, len(limits), len(studies)), strict=True):
        whole, *parts = limits[start : start + len(studies)]
        row, doubt = Sectioned(whole, parts, shares).appraise()
        if doubt:
            warn(f"The design sensitivity of {name!r} is unsettled: {doubt}", ApproximationWarning)
        rows.append({"analysis": name} | row)
    return data_frame(rows)


def _draw(generator: Generator, seed: int, runs: Iterable[int]) -> Study:
    studies = [generator(stream(seed, run)) for run in runs]
    for study in studies:
        if not isinstance(study, Study):
            raise PluginError(
                f"The generator must return a Study, so that the runs can be pooled; got "
                f"{type(study).__name__}. Do any matching in the generator, and put what else the "
                "analyses need in the study's columns."
            )
    return pool(studies)


def _limit(
    name: str, analyse: Callable[[Study], Analysis], parameter: str | None, study: Study
) -> Limit:
    try:
        analysis = require_analysis(name, analyse(study))
        return limit_of(analysis, choose(analysis.model, parameter))
    except Exception as error:
        error.add_note(f"This arose in {name!r}, on several runs pooled into one {study!r}.")
        raise
