"""Pimentel and Huang's model, which allows for the bias that inexact matching leaves."""

from typing import Any

import attrs
import numpy as np

from toolkit import DataError, Study, parameter, validators
from toolkit_models.odds_bounds import Floats, OddsBounds

_CLIP = 1e-6  # Forests often predict exactly 0 or 1, whose odds would be zero or infinite.


@attrs.frozen
class CovariateAdaptive(OddsBounds):
    """A unit's odds of treatment lie between ``o`` and ``gamma o``, for propensity odds ``o``.

    Here gamma bounds hidden bias alone, where in `Rosenbaum` it covers overt bias too.

    Parameters
    ----------
    gamma : float
    propensity : str or array
        The propensity scores, which are taken as known: their error counts as hidden bias. Scores
        of exactly 0 or 1 are moved inwards by 1e-6.

    References
    ----------
    Pimentel and Huang, "Covariate-adaptive randomization inference in matched designs".

    Examples
    --------
    >>> frame = {"z": [1, 0], "y": [5, 3], "set": [1, 1], "e": [0.75, 0.5]}
    >>> study = Study.from_frame(frame, "z", "y", "set")
    >>> analysis = Analysis(study, CovariateAdaptive(1, propensity="e"), alternative="greater")
    >>> round(analysis.test().pvalue, 6)
    0.75
    """

    gamma: float = parameter(low=1)
    propensity: Any = attrs.field(  # type: ignore[misc]
        converter=validators.as_copy,
        repr=lambda column: repr(column) if isinstance(column, str) else "array",
    )

    def bounds(self, study: Study) -> tuple[Floats, Floats]:
        study.require_covariate(self.propensity)
        scores = study.column(self.propensity)
        if scores.min() < 0 or scores.max() > 1:
            raise DataError(
                "Propensity scores must lie between 0 and 1; these run from "
                f"{scores.min():g} to {scores.max():g}."
            )
        scores = np.clip(scores, _CLIP, 1 - _CLIP)
        odds = scores / (1 - scores)
        return odds, self.gamma * odds
