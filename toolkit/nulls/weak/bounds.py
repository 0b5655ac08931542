"""The range of an outcome, which limits the effects that a sample could have missed."""

import math
from numbers import Real
from typing import Any

import numpy as np

from toolkit.errors import DataError
from toolkit.study.study import Study

Bounds = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)


def as_bounds(bounds: Any) -> Bounds | None:
    if bounds is None:
        return None
    ends = list(bounds) if np.iterable(bounds) else []
    if not (len(ends) == 2 and all(isinstance(end, Real) for end in ends) and ends[0] < ends[1]):
        raise ValueError(
            f"bounds must be the outcome's least and greatest possible values, such as (0, 100); "
            f"got {bounds!r}."
        )
    return float(ends[0]), float(ends[1])


def is_binary(study: Study) -> bool:
    """Whether the outcome is 0 or 1, or holds the pair differences of such an outcome."""
    y = np.abs(2 * study.outcome) if _holds_differences(study) else study.outcome
    return bool(np.all((y == 0) | (y == 1)))


def outcome_range(study: Study, bounds: Bounds | None) -> float:
    """The most by which two outcomes could differ. Refuses an outcome outside the bounds."""
    if bounds is None:
        return 1.0 if is_binary(study) else math.inf
    (low, high), y = bounds, study.outcome
    if _holds_differences(study):
        outside, what = np.abs(2 * y) > high - low, "a pair difference of"
        y = np.repeat(2 * y[study.treatment], 2)
    else:
        outside, what = (y < low) | (y > high), "an outcome of"
    if outside.any():
        first = int(outside.argmax())
        raise DataError(
            f"Set {study.sets.labels.tolist()[study.sets.index[first]]!r} has {what} {y[first]:g}, "
            f"which bounds=({low:g}, {high:g}) do not allow. Correct the data or widen the bounds."
        )
    return high - low


def _holds_differences(study: Study) -> bool:
    """`Study.from_differences` stores plus and minus half of each difference."""
    y = study.outcome
    return len(y) == 2 * len(study.sets) and np.array_equal(y[::2], -y[1::2])
