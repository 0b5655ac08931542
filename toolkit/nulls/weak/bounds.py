"""The range of an outcome, which limits the effects that a sample could have missed."""

import math
from numbers import Real
from typing import Any

import numpy as np

from toolkit.errors import DataError
from toolkit.nulls.weak.clusters import arm_differences
from toolkit.program.statistics import has_no_origin, is_binary
from toolkit.study.study import Study

Bounds = tuple[float, float]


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


def outcome_bounds(study: Study, bounds: Bounds | None) -> Bounds | None:
    """The outcome's least and greatest values, if both are known. Refuses one outside them."""
    if bounds is None:
        return (0.0, 1.0) if is_binary(study) else None
    (low, high), y, sets = bounds, study.outcome, study.sets
    if has_no_origin(study):  # As pair differences have none, only the range can be checked.
        outside, what = (y + sets.max(-y)[sets.index] > high - low), "a pair difference of"
        y = arm_differences(study, y)[sets.index]
    else:
        outside, what = (y < low) | (y > high), "an outcome of"
    if outside.any():
        first = int(outside.argmax())
        raise DataError(
            f"Set {sets.labels.tolist()[sets.index[first]]!r} has {what} {y[first]:g}, "
            f"which bounds=({low:g}, {high:g}) do not allow. Correct the data or widen the bounds."
        )
    return (low, high) if math.isfinite(high - low) else None
