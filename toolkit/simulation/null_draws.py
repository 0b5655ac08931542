"""Studies in which the sharp null holds, and treatment follows known probabilities."""

import copy
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import DataError, UnsupportedError
from toolkit.interfaces.model import SensitivityModel
from toolkit.nulls.sharp import SharpNull
from toolkit.program.program import Program
from toolkit.program.statistics import one_per_unit, standardize
from toolkit.solvers.separable import Separable
from toolkit.study.designs.clusters import assigned, totalled
from toolkit.study.study import Study


@attrs.frozen
class WorstCase:
    """The chances of treatment, one a unit, at which a model makes a score's mean largest.

    Parameters
    ----------
    model : SensitivityModel
        One with an oracle.
    score : str, optional
        A column. By default the outcome, which puts the truth where the test's size is largest.

    Examples
    --------
    At gamma 3, the larger outcome of a pair is treated three times in four:

    >>> from toolkit import Study
    >>> from toolkit.simulation import WorstCase
    >>> from toolkit_models import Rosenbaum
    >>> WorstCase(Rosenbaum(3))(Study.from_differences([2, -1])).round(2).tolist()
    [0.75, 0.25, 0.25, 0.75]
    """

    model: SensitivityModel
    score: str | None = None

    def __call__(self, study: Study) -> Floats:
        values = study.outcome if self.score is None else study.column(self.score)
        seen = SharpNull().bind(study, "greater").study_for(self.model)
        region = self.model.region(seen, standardize(seen, totalled(study, values))[None])
        worst = Separable().solve(Program(region, np.zeros(0), two_sided=False)).allocation
        assert worst is not None
        chances = region.probabilities(worst.point)
        return chances[study.clusters.index] if study.clusters else chances


def _copied_if_values(probabilities: Any) -> Any:
    return probabilities if callable(probabilities) else copy.deepcopy(probabilities)


@attrs.frozen
class NullDraws:
    """Call it with a seed or a Generator to redraw each matched set's treatments.

    Outcomes, covariates and the number treated in each set stay as they are, so the treatment
    has no effect on anyone. The new treatments are `Study.treatment`; no column changes. With
    clusters, each unit has its cluster's chance.

    Parameters
    ----------
    source : Study or generator of studies
        It gives the sets, the covariates and the outcomes.
    probabilities : str, array or callable
        The true chance of treatment: a column; one value for each row of the frame, such as
        `Result.probabilities`; or a function from the study to one value a unit, such as
        `WorstCase`. Values are copied at once.

    Examples
    --------
    The size of a test whose gamma is too small:

    >>> import numpy as np
    >>> from toolkit import Analysis, Study
    >>> from toolkit.simulation import NullDraws, WorstCase, simulate
    >>> from toolkit_models import Rosenbaum
    >>> study = Study.from_differences(np.random.default_rng(0).normal(size=300))
    >>> biased = NullDraws(study, WorstCase(Rosenbaum(3)))
    >>> table = simulate(biased, {"no bias": lambda s: Analysis(s, Rosenbaum(1))}, runs=20)
    >>> table["rejected"].tolist()
    [1.0]
    """

    source: Study | Callable[[np.random.Generator], Study]
    probabilities: Any = attrs.field(converter=_copied_if_values)

    def __call__(self, rng: int | np.random.Generator) -> Study:
        rng = np.random.default_rng(rng)
        study = self.source if isinstance(self.source, Study) else self.source(rng)
        whole, study, clusters = study, assigned(study), study.clusters
        if not study.assignment_design.two_armed:
            raise UnsupportedError(
                f"NullDraws needs chances of treatment, which do not describe the design "
                f"{study.design}. Use lambda rng: study.redrawn(rng, odds) as the generator."
            )
        study.require_matched("NullDraws", "Write a generator of your own for strata.")
        given, sets = self.probabilities, study.sets
        chances = given(whole) if callable(given) else study.column(given)
        if clusters and callable(given):
            chances = clusters.mean(one_per_unit(chances, len(whole), "probabilities"))
        p = study.chance_of_treatment(one_per_unit(chances, len(study), "probabilities"))
        if p.min() < -1e-9 or np.abs(sets.sum(p) - 1).max() > 1e-5:
            raise DataError(
                "probabilities must lie between 0 and 1, and add up in each set to its number of "
                "treated units."
            )
        # The design inverts the odds of a set that singles out its control.
        odds = p.clip(min=1e-300) ** study.signs
        return whole.redrawn(rng, odds[clusters.index] if clusters else odds)
