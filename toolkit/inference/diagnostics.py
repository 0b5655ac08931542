"""Warning when the normal approximation is doubtful."""

import numpy as np

from toolkit.arrays import Floats
from toolkit.data.study import Study
from toolkit.errors import ApproximationWarning, warn
from toolkit.program.statistics import set_variances

_FEWEST_SETS = 15
_LARGEST_SHARE = 0.5


def check_approximation(study: Study, scores: Floats) -> None:
    """Warn if the total of these standardized scores has few terms, or one dominant term."""
    shares = set_variances(study, scores)
    if not shares.any():
        return
    # A stratum counts for as many matched sets as its smaller arm has units.
    terms = np.minimum(study.treated_counts, study.sets.sizes - study.treated_counts)
    informative = int(terms[shares > 1e-20].sum())
    if not study.is_matched.all():
        squares = scores**2
        largest_unit = study.sets.max(squares) / np.maximum(study.sets.sum(squares), 1e-300)
        shares = np.where(study.is_matched, shares, shares * largest_unit)
    if informative < _FEWEST_SETS:
        problem = f"the outcome varies in too few sets (the equivalent of {informative})"
    elif shares.max() > _LARGEST_SHARE:
        label = study.sets.labels.tolist()[int(shares.argmax())]
        problem = (
            f"set {label!r} gives {shares.max():.0%} of the variance "
            "(Huber or rank scores would limit it)"
        )
    else:
        return
    warn(
        f"The normal approximation is doubtful: {problem}. The p-value may be too small.",
        ApproximationWarning,
    )
