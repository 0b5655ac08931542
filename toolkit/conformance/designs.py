"""What an assignment design must satisfy."""

import numpy as np

from toolkit.conformance.rewriting import redrawn, reordered
from toolkit.conformance.verdicts import POSITIONAL, require
from toolkit.errors import DataError
from toolkit.study.study import Study


def check_design(study: Study) -> None:
    """Its assignments must be the same whichever was observed, and whatever the outcomes."""
    design, rows = study.assignment_design, np.random.default_rng(0).normal(size=(2, len(study)))
    name = type(design).__name__

    def is_alike(other: Study, order: slice | np.ndarray = slice(None)) -> bool:
        try:
            first, second = design.moments(study, rows), design.moments(other, rows[:, order])
        except DataError:  # The design no longer allows what was assigned.
            return False
        means = (
            rows @ study.exposure - first.excess,
            rows[:, order] @ other.exposure - second.excess,
        )
        return np.allclose(first.covariance, second.covariance) and np.allclose(*means)

    require(
        is_alike(study.redrawn(1)) and is_alike(redrawn(study)),
        f"The assignments of {name} depend on the outcomes, or on which of them was "
        "observed, so its p-values are invalid. List what could have been assigned beforehand.",
    )
    require(is_alike(*reordered(study)), f"The assignments of {name} {POSITIONAL}")
