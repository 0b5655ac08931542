"""Scores as solvers see them: checked, centred within sets and scaled to unit variance."""

from typing import Any

import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import PluginError
from toolkit.study.designs.cumulants import Cumulants
from toolkit.study.study import Study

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
    if np.count_nonzero(np.isfinite(numbers)) < units:  # Twice as quick as `all` in a small study.
        raise PluginError(f"{source} gave missing or infinite values.")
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
    variance = set_variances(study, centred).sum()
    # Scores can vary within a set in a way that none of the design's assignments feels.
    return centred / np.sqrt(variance) if variance > ROUNDING**1.5 else np.zeros(len(study))


def set_variances(study: Study, centred: Floats) -> Floats:
    """Each set's contribution to the variance of the treated total under randomization."""
    return study.assignment_design.draws(study, centred).variances()


def cumulants_of(study: Study, standardized: Floats, finest_step: float = 0.05) -> Cumulants:
    """Measure how far the treated total is from normal under randomization."""
    return study.assignment_design.draws(study, standardized).cumulants(None, finest_step)


def has_no_origin(study: Study) -> bool:
    """Whether every set's outcomes add up to 0, so that only their differences have meaning."""
    return not study.sets.sum(study.outcome).any()


def is_binary(study: Study) -> bool:
    """Whether the outcome is 0 or 1, or is such an outcome with its sets' means taken away."""
    y, sets = study.outcome, study.sets
    y = y + sets.max(-y)[sets.index] if has_no_origin(study) else y
    return bool(np.all((y == 0) | (y == 1)))


def mean_differences(study: Study, values: Floats) -> Floats:
    """Each set's mean among the treated, less that among the controls."""
    n, m = study.sets.sizes, study.treated_counts
    return study.sets.sum(study.sets.centre(values) * study.treatment) * n / (m * (n - m))
