"""Checking propensity scores, and turning them into odds."""

import numpy as np
from numpy.typing import ArrayLike

from toolkit.arrays import Floats
from toolkit.errors import DataError

_CLIP = 1e-6  # Forests often predict exactly 0 or 1, whose odds would be zero or infinite.


def as_propensities(values: ArrayLike) -> Floats:
    scores = np.asarray(values, dtype=float)
    if not 0 <= scores.min() <= scores.max() <= 1:
        raise DataError(
            "Propensity scores must lie between 0 and 1; these run from "
            f"{scores.min():g} to {scores.max():g}."
        )
    return scores


def propensity_odds(propensity: ArrayLike) -> Floats:
    """The odds $e / (1 - e)$ of propensity scores $e$, for a model or a balance score.

    Scores are kept at least 1e-6 from 0 and from 1, and any outside those ends raise `DataError`.

    Examples
    --------
    >>> from toolkit import propensity_odds
    >>> propensity_odds([0.2, 0.5, 0.75]).tolist()
    [0.25, 1.0, 3.0]
    """
    scores = as_propensities(propensity).clip(_CLIP, 1 - _CLIP)
    return scores / (1 - scores)
