"""The sets to which a null hypothesis is confined."""

import numpy as np

from toolkit.arrays import Booleans
from toolkit.errors import DataError
from toolkit.study.study import Study


def in_subgroup(study: Study, column: str) -> Booleans:
    """Whether each unit is in the subgroup, which must be made of whole sets."""
    study.require_covariate(column)
    flags = study.column(column)
    if not np.isin(flags, (0, 1)).all():
        raise DataError(
            f"The subgroup {column!r} must hold True and False, or 1 and 0, but has "
            f"{flags[~np.isin(flags, (0, 1))][0]:g}. Make a column such as frame[{column!r}] == 2."
        )
    if not flags.any():
        raise DataError(f"The subgroup {column!r} is empty: it is false in every set analysed.")
    split = np.flatnonzero(study.sets.sum(flags) % study.sets.sizes)
    if len(split):
        raise DataError(
            f"The subgroup {column!r} splits {len(split)} of the sets, such as "
            f"{study.sets.labels.tolist()[split[0]]!r}, and a subgroup must be made of whole sets. "
            f"Match exactly on it, or keep the sets that lie wholly inside it with a column such "
            f'as frame.groupby(sets)[{column!r}].transform("all").'
        )
    return flags > 0
