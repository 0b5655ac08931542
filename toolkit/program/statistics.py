"""Scores as solvers see them: checked, centred within sets and scaled to unit variance."""

from typing import Any

import numpy as np

from toolkit.arrays import Floats
from toolkit.data.study import Study
from toolkit.errors import NonFiniteError, PluginError

ROUNDING = 8 * float(np.finfo(float).eps)
"""Relative differences below this size are rounding error."""


def one_per_unit(values: Any, units: int, source: str) -> Floats:
    """Check what a plug-in returned, and blame it by name."""
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise PluginError(f"{source} must give numbers; got {type(values).__name__}.") from error
    if numbers.shape != (units,):
        raise PluginError(
            f"{source} must give one number for each unit, shape ({units},); "
            f"got shape {numbers.shape}."
        )
    if not np.isfinite(numbers).all():
        raise NonFiniteError(f"{source} gave missing or infinite values.")
    return numbers


def standardize(study: Study, scores: Floats) -> Floats:
    """Centre within sets, and scale so that the treated total has variance 1 under randomization.

    A score that is constant within every set, up to rounding, becomes zero.
    """
    centred = study.sets.centre(scores)
    spread = np.abs(centred)
    if (spread <= ROUNDING * np.abs(scores)).all():
        return np.zeros(len(study))
    centred /= spread.max()  # Squares of very large or small scores would leave the float range.
    return centred / np.sqrt(set_variances(study, centred).sum())


def set_variances(study: Study, centred: Floats) -> Floats:
    """Each set's contribution to the variance of the treated total under randomization."""
    n, m = study.sets.sizes, study.treated_counts
    return m * (n - m) / (n * (n - 1)) * study.sets.sum(centred**2)
