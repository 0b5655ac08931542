"""Studies in which the sharp null holds, and whose sets were formed after treatment."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import DataError
from toolkit.reading.columns.table import describe
from toolkit.study.propensities import as_propensities
from toolkit.study.rematching import Match, rematch
from toolkit.study.study import Study
from toolkit.validators import as_copy


@attrs.frozen
class Rematched:
    """Call it with a seed or a Generator to redraw every row's treatment, and match again.

    Row $j$ of the study's frame, matched or not, is treated with the chance $e_j$, its propensity,
    independently of the others. Only the treatment's column changes, so the new treatment has no
    effect on anyone. The new sets are `Study.sets`. `NullDraws` keeps the sets, and so assumes
    them independent; this measures the size of the whole pipeline, matching included.

    Parameters
    ----------
    source : Study or generator of studies
        Its frame is the table before matching. It need not be matched: ``sets=None`` will do.
    match : callable
        From a pandas copy of that frame, with the new treatments in the treatment's column, to one
        set label a row, or nan. Unmatched rows draw no warning; `Study.left_out` counts them.
    propensity : str, array or callable
        A column; one value for each row of the frame; or a function from the frame to those.
        Values are copied at once.

    Examples
    --------
    >>> from toolkit import Study
    >>> from toolkit.matching import pair_match
    >>> from toolkit.simulation import Rematched
    >>> frame = {"z": [1, 0] * 20, "y": range(40), "age": range(40), "e": [0.25] * 40}
    >>> study = Study.from_frame(frame, "z", "y", sets=None)
    >>> draw = Rematched(study, lambda frame: pair_match(frame, "z", ["age"]), "e")
    >>> draw(rng=0)
    Study(18 units, 9 sets, pairs)
    """

    source: Study | Callable[[np.random.Generator], Study]
    match: Match
    propensity: Any = attrs.field(converter=as_copy)

    def __attrs_post_init__(self) -> None:
        if not (isinstance(self.source, Study) or callable(self.source)):
            raise TypeError(
                "source must be a Study, such as Study.from_frame(frame, treatment, outcome, "
                f"sets=None), or a generator of studies; got {type(self.source).__name__}."
            )
        if not callable(self.match):
            raise TypeError(
                "match must be a function from a frame to set labels, such as lambda frame: "
                f'full_match(frame, "z", covariates); got {self.match!r:.80}.'
            )
        if isinstance(self.source, Study) and not callable(self.propensity):
            self._propensities(self.source)

    def __call__(self, rng: int | np.random.Generator) -> Study:
        rng = np.random.default_rng(rng)
        study = self.source if isinstance(self.source, Study) else self.source(rng)
        if not isinstance(study, Study):
            raise TypeError(
                "source must draw a Study, such as Study.from_frame(frame, treatment, outcome, "
                f"sets=None); got {type(study).__name__}."
            )
        propensities = self._propensities(study)
        # A stream of its own: with the seed that made the data, it could repeat their treatments.
        chance = np.random.default_rng(rng.integers(2**63)).random(len(propensities))
        return rematch(study, chance < propensities, self.match)

    def _propensities(self, study: Study) -> Floats:
        given = self.propensity(study.to_frame()) if callable(self.propensity) else self.propensity
        if given is None or isinstance(given, float):
            raise TypeError(
                "propensity must give one value for each row of the frame, as "
                f"numpy.full(len(frame), 0.3) does; got {given!r}."
            )
        table, rows = study._table, np.arange(len(study._table))
        if (absent := table.missing(given, rows)).any():
            raise DataError(
                f"{describe(given)} is missing in {table.name_rows(rows[absent])}. Every row's "
                "treatment is redrawn, so the unmatched rows need propensities too."
            )
        study.require_covariate(given)
        return as_propensities(table.numbers(given, rows))
